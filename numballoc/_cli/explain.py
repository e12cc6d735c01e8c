"""What the command says about causes: ``--explain``, and the note on idle supply."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._files.tables.model import FileError, JobTable, key, listed, quoted
from .._input.arrays import to_numpy
from .._results.explanation import Explanation
from .._results.result import Result
from .._text import figure, finite

_NOTICEABLE = 1e-3  # relative: less than this is the solver's tolerance, not idleness
_NAMED = 5  # resources, in the note


def rows_to_explain(jobs: JobTable, asked: list[str]) -> list[int]:
    """Jobs go by name, or by number if they have none. An exact spelling comes first."""
    names = [str(jobs.name(i)) for i in range(len(jobs.throughputs))] if asked else []
    rows = []
    for job in asked:
        found = [i for i, name in enumerate(names) if name == job]
        found = found or [i for i, name in enumerate(names) if key(name) == key(job)]
        if not found:
            raise FileError(
                f"{jobs.source}: --explain names {quoted(job)}, which is not among the jobs to "
                f"solve for: {listed(names, 5)}"
            )
        rows += found
    return rows


def explanations(result: Result, jobs: JobTable, rows: list[int]) -> list[Explanation]:
    return [result._explain(row, jobs.name(row)) for row in rows]


def as_data(explanation: Explanation) -> dict[str, Any]:
    columns = explanation._columns()
    resources = {
        resource: {name: finite(column[j]) for name, column in columns.items()}
        | {"reason": explanation.reasons[j]}
        for j, resource in enumerate(explanation.resources)
    }
    return {"job": explanation.job, "resources": resources, "notes": explanation.notes}


def idle_supply(result: Result, has_replicas: bool) -> dict[str, Any] | None:
    """What is idle because the jobs that could use it already run all the time, and a note.

    That is a resource with usage < R, where every job with a throughput there and room under its
    other limits has sum(x) = its replicas.
    """
    problem = result._problem
    is_idle = np.isfinite(problem.limits) & (result.usage < problem.limits * (1 - _NOTICEABLE))
    if not is_idle.any():
        return None
    has_time = to_numpy(result.X).sum(axis=1) < problem.replicas * (1 - _NOTICEABLE)
    limits = problem.all_limits()
    has_room = limits.least_by_cell(
        result._usage_of_limits() < limits.supply * (1 - _NOTICEABLE), True
    )
    A = to_numpy(problem.jobs.A)
    teams = problem.jobs.teams
    amounts = {}
    for j, name in enumerate(problem.labels.resources or ()):
        could_use = (A[:, j] > 0) & has_room[teams, j]
        if is_idle[j] and could_use.any() and not has_time[could_use].any():
            amounts[name] = float(problem.limits[j] - result.usage[j])
    return {"amounts": amounts, "note": _note(amounts, has_replicas)} if amounts else None


def _note(amounts: dict[str, float], has_replicas: bool) -> str:
    parts = [f"{figure(amount)} of {quoted(name)}" for name, amount in amounts.items()]
    more = f" and {len(parts) - _NAMED:,} more" if len(parts) > _NAMED else ""
    idle = ", ".join(parts[:_NAMED]) + more
    cause = f"supply is idle ({idle}), since the jobs that could use it already run all"
    if has_replicas:
        return f"{cause} the replicas that --replicas-column allows"
    return f"{cause} the time; if a job can run several times at once, give --replicas-column"
