"""Whether rounds can follow given shares."""

from __future__ import annotations

import numpy as np

from ..._input.problem import Problem
from .._problem import most_held, team_usage
from .queueing.packing import room_beside_guarantees
from .tracking import SHARE_ROUNDING


def check_shares(problem: Problem, X: np.ndarray) -> None:
    """Refuses an X that is infeasible, or that has a share which no round could hold."""
    demands, teams = problem.jobs.demands, problem.jobs.teams
    limits, caps, labels = problem.limits, problem.caps, problem.labels
    too_large = (X > 0) & (demands > most_held(problem))
    if too_large.any():
        i, j = map(int, np.argwhere(too_large)[0])
        binding = f"the whole limit of {limits[j]:.15g}"
        if demands[i, j] <= limits[j]:
            binding = f"the cap of {labels.team(teams[i])}, {caps[teams[i], j]:.15g}"
        raise ValueError(
            f"{labels.job(i)} has a share of {labels.resource(j)}, but its demand of "
            f"{demands[i, j]:.15g} is above {binding}, so it can never run there; set its "
            "throughput there to 0 and solve again"
        )
    time = X.sum(axis=1)
    if time.max(initial=0) > 1 + SHARE_ROUNDING:
        i = int(time.argmax())
        raise ValueError(f"the shares of {labels.job(i)} add up to {time[i]:g}; the most is 1")
    usage = (X * demands).sum(axis=0)
    over = usage > limits * (1 + SHARE_ROUNDING)
    if over.any():
        j = int(over.argmax())
        raise ValueError(
            f"X uses {usage[j]:g} of {labels.resource(j)}, above its limit of {limits[j]:g}; "
            "pass the R and demands that X was solved for"
        )
    if np.isfinite(caps).any():
        held = team_usage(problem, X)
        over = held > caps * (1 + SHARE_ROUNDING)
        if over.any():
            k, j = np.argwhere(over)[0]
            raise ValueError(
                f"X gives {labels.team(k)} {held[k, j]:g} of {labels.resource(j)}, above its cap "
                f"of {caps[k, j]:g}; pass the teams and caps that X was solved for"
            )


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
