"""Reads the arguments of a policy that a user calls. A scheduler has checked its own already."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...._input.arrays import on_host, per_job, per_resource
from ...._input.labels import in_pandas, is_instance, labelled_items
from ...._input.parents import refuse_likely_misspelling
from ...._input.problem import Organisation, Problem
from ..._problem import read_problem, require, zero_where_too_wide


def read_throughputs(A: Any, R: Any, demands: Any, organisation: Organisation) -> Problem:
    """With a throughput of 0 wherever no round could hold the job."""
    return zero_where_too_wide(read_problem(A, "A", R, demands, organisation))


def read_column(
    problem: Problem, value: Any, name: str, *, zero: bool = False, inf: bool = False
) -> np.ndarray:
    """A positive number for each job; `zero` and `inf` admit those too."""
    n = len(problem.jobs)
    array = per_job(on_host(problem.labels.by_job(value, name), name), name, n)
    valid = ((array >= 0) if zero else (array > 0)) & (np.isfinite(array) | inf)
    sign = "0 or more" if zero else "positive"
    require(valid, array, name, sign if inf else f"finite and {sign}", problem.labels)
    return np.broadcast_to(array, n)


def read_costs(problem: Problem, costs: Any) -> np.ndarray:
    costs = problem.labels.by_resource(costs, "costs")
    return per_resource(costs, "costs", len(problem.limits), finite=True)


def read_per_team(problem: Problem, value: Any, name: str, default: Any) -> list[Any]:
    """An item for each team: by label, by number or one for all. Idle ones may lack it.

    Of nested teams, any may lack it.
    """
    names = problem.labels.teams or []
    value = in_pandas(value, name)
    if (pairs := labelled_items(value, name)) is not None:
        items = {team: _lone(item) for team, item in pairs}
        mend = "add it"
        if len(items) < len(pairs):
            raise ValueError(f"{name} repeats a team; keep one entry for each")
    elif isinstance(value, str) or not np.iterable(value):
        items = dict.fromkeys(names, value)
        mend = ""
    else:
        items = dict(enumerate(value))
        mend = "a list is for teams 0, 1, ..., so add it or pass a mapping by label"
    if problem.tree.is_flat:
        for k in np.unique(problem.jobs.teams):
            if names[k] not in items:
                raise ValueError(f"{name} has nothing for {problem.labels.team(k)}; {mend}")
    else:
        refuse_likely_misspelling(name, items, set(names))
    return [items.get(team, default) for team in names]


def read_team_weights(problem: Problem, given: Any) -> np.ndarray:
    if problem.labels.teams is None:
        raise TypeError("team_weights are per team, so give teams too: a label for each job")
    weights = on_host(read_per_team(problem, given, "team_weights", 1), "team_weights")
    if weights.ndim != 1:
        raise ValueError("team_weights must have one number for each team")
    is_valid = (weights > 0) & np.isfinite(weights)
    if not is_valid.all():
        k = int(is_valid.argmin())
        mend = "it must be finite and positive"
        raise ValueError(f"team_weights has {weights[k]} for {problem.labels.team(k)}; {mend}")
    return weights if len(weights) else np.ones(1)  # with no teams, the problem has one


def _lone(item: Any) -> Any:
    """A table's row of one column as its value."""
    is_row = isinstance(item, Mapping) or is_instance(item, "pandas", "Series")
    return next(iter(dict(item).values())) if is_row and len(item) == 1 else item
