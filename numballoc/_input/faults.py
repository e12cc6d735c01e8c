"""Says what is wrong with a job that a kernel has found to be invalid."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from .._errors import InfeasibleError, OutOfRange
from .._kernels.layout import LARGEST_INPUT
from .arrays import position
from .jobs import Jobs, Part
from .problem import Problem


def explain_fault(problem: Problem, row: int, job: Jobs, real: np.dtype) -> NoReturn:
    """Raises the error for the `job` in `row`."""
    _check_values(problem, row, job)
    who = problem.labels.job(row)
    team = int(job.teams[0])
    floor = float(job.floors[0])
    top = float(job.A[0][problem.is_open[team]].max(initial=0))
    is_barred = top < job.A[0][problem.limits > 0].max(initial=0)
    teams, caveat = _barred_by(problem, team) if is_barred else ([], "")
    if top < floor:
        raise InfeasibleError(
            f"{who} has a floor of {floor:.9g}, but its best throughput on the resources at hand"
            f"{caveat} is {top:.9g}, {top / floor:.1%} of it; lower the floor",
            jobs=[row],
            teams=teams,
        )
    if top == 0 and not job.evaluate("value", np.zeros(1))[0] > -np.inf:
        raise InfeasibleError(
            f"{who} can run nowhere: its throughput is 0 on every resource with a limit above 0"
            f"{caveat}, and its utility needs t > 0; drop the job, or use a utility that is finite "
            "at 0",
            jobs=[row],
            teams=teams,
        )
    largest = LARGEST_INPUT[real]
    raise OutOfRange(
        f"{who} has a throughput, demand, cost, weight, floor, count or parameter of extreme "
        f"size; rescale the input to lie between {1 / largest:g} and {largest:g}, or be 0"
    )


def _barred_by(problem: Problem, team: int) -> tuple[list[int], str]:
    """The teams at or above this one that have a cap of 0, and words on what closes resources."""
    path, budgets = problem.tree.path(1 + team), problem.budgets
    teams = [node - 1 for node in path[1:] if not problem.caps[node - 1].all()]
    causes = [f"caps of 0 keep {problem.labels.team(k)} off the rest" for k in teams]
    empty = np.flatnonzero(np.isin(budgets.nodes, path) & (budgets.amounts == 0)).tolist()
    causes += [f"{problem.labels.budget(k)} is 0" for k in empty]
    return teams, f" ({', and '.join(causes)})"


def _check_values(problem: Problem, row: int, job: Jobs) -> None:
    def require(name: str, values: np.ndarray, valid: Any, mend: str, given: Any) -> None:
        """`values` are the job's own, from the whole array `given`."""
        valid = np.atleast_1d(valid & np.isfinite(values))
        if valid.all():
            return
        j = int(valid.argmin())
        index = [row, j] if name == "A" or valid.size > 1 else [row]
        where = name if given.shape[0] < len(problem.jobs) else position(name, index)
        if problem.labels.jobs is not None and where != name:
            resource = f" on {problem.labels.resource(j)}" if len(index) == 2 else ""
            where += f", {problem.labels.job(row)}{resource},"
        raise ValueError(f"{where} is {np.atleast_1d(values)[j]}; {mend}")

    whole = problem.jobs
    finite = "must be finite and"
    a = job.A[0]
    d = job.demands[0]
    w = job.weights[0]
    f = job.floors[0]
    g = job.group[0]
    require("A", a, a >= 0, f"throughputs {finite} 0 or more (0: it cannot run there)", whole.A)
    require("demands", d, d >= 0, f"demands {finite} 0 or more", whole.demands)
    require("costs", job.costs[0], job.costs[0] >= 0, f"costs {finite} 0 or more", whole.costs)
    require("weights", w, w > 0, f"weights {finite} positive", whole.weights)
    require("floors", f, f >= 0, f"floors {finite} 0 or more (0: no floor)", whole.floors)
    groups = len(job.parts)
    require("group", g, g in range(groups), f"it must be 0 to {groups - 1}", whole.group)
    part = job.parts[int(g)]
    accepted = np.all(part.form.accepts(part.padded_params()))
    for name, (value,) in part.params.items():
        alone = Part(part.form, dict.fromkeys(part.params, value))  # tells which one is at fault
        valid = accepted or part.form.accepts(alone.padded_params())
        mend = f"{name} must be finite" if accepted else f"{name} {finite} {part.form.domain}"
        require(name, value, valid, mend, whole.parts[int(g)].params[name])
