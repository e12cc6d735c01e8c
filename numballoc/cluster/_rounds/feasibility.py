"""Whether rounds can follow given shares."""

from __future__ import annotations

import numpy as np

from ..._input.problem import Problem
from .._problem import first_exceeded, most_held, team_usage
from .queueing.packing import room_beside_guarantees
from .tracking import SHARE_ROUNDING


def check_shares(problem: Problem, X: np.ndarray) -> None:
    """Refuses an X that is infeasible, or that has a share which no round could hold."""
    demands, labels, limits = problem.jobs.demands, problem.labels, problem.all_limits()
    too_large = (X > 0) & (demands > most_held(problem))
    if too_large.any():
        i, j = map(int, np.argwhere(too_large)[0])
        binding = _tightest(problem, i, j)
        raise ValueError(
            f"{labels.job(i)} has a share of {labels.resource(j)}, but its demand of "
            f"{demands[i, j]:.15g} is above {binding}, so it can never run there; set its "
            "throughput there to 0 and solve again"
        )
    time = X.sum(axis=1)
    if time.max(initial=0) > 1 + SHARE_ROUNDING:
        i = int(time.argmax())
        raise ValueError(f"the shares of {labels.job(i)} add up to {time[i]:g}; the most is 1")
    usage = limits.totals(team_usage(problem, X))
    for k in np.flatnonzero(usage > limits.supply * (1 + SHARE_ROUNDING))[:1].tolist():
        (node, j), used, amount = divmod(k, limits.m), usage[k], limits.supply[k]
        if k >= limits.first_budget:
            cause = f"uses {used:g} of {problem.name_of_limit(k)}, above its amount"
            arguments = "budgets"
        elif node:
            cause = f"gives {labels.team(node - 1)} {used:g} of {labels.resource(j)}, above its cap"
            arguments = "teams and caps"
        else:
            cause = f"uses {used:g} of {labels.resource(j)}, above its limit"
            arguments = "R and demands"
        raise ValueError(f"X {cause} of {amount:g}; pass the {arguments} that X was solved for")


def _tightest(problem: Problem, row: int, j: int) -> str:
    """The highest limit that this job's demand exceeds, in words."""
    k, most = first_exceeded(problem, row, j)
    node = k // len(problem.limits)
    if node > len(problem.caps):
        return f"the {most:.15g} that {problem.name_of_limit(k)} allows"
    if node:
        return f"the cap of {problem.labels.team(node - 1)}, {most:.15g}"
    return f"the whole limit of {most:.15g}"


def first_crowded_out(problem: Problem, X: np.ndarray) -> str | None:
    """Words on the first share for which the other teams' guarantees leave no room, if any."""
    if problem.guarantees is None:
        return None
    room = room_beside_guarantees(problem, X)
    demands = problem.jobs.demands
    is_too_wide = (X > 0) & (demands > room)
    if not is_too_wide.any():
        return None
    i, j = map(int, np.argwhere(is_too_wide)[0])
    return (
        f"{problem.labels.job(i)} has a share of {problem.labels.resource(j)} and needs "
        f"{demands[i, j]:g}, but what is guaranteed to other teams leaves {room[i, j]:g}"
    )
