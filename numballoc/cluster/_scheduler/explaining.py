"""Why a job is running in this round, or is not."""

from __future__ import annotations

import math

import numpy as np

from ..._input.guarantees import promised
from ..._input.limits import PLAN_ROUNDING
from .._problem import team_usage
from .._rounds.queueing.fluid import Fluid, Running
from .._rounds.queueing.turns import next_turns
from .planning import Planned
from .state import State

Array = np.ndarray

_HOLDERS = (
    "jobs that are never stopped",
    "other teams within their guarantees",
    "a higher class of priority",
    "jobs within their minimum runs",
    "jobs that have their turns",
)


def explain_round(state: State, planned: Planned, row: int) -> str:
    """A line that says where the job is, and then a line for each reason."""
    fluid, records = planned.fluid, state.jobs.records
    running = Running(records["resource"], records["rounds"])
    job, j = f"Job {state.jobs.names[row]!r}", int(running.resource[row])
    if j >= 0:
        head = f"{job} is running on {fluid.problem.labels.resource(j)}."
        return "\n".join([head, *_why_it_runs(state, fluid, running, row)])

    lines = [f"{job} is waiting."]
    if row in planned.plan._left_out:
        return "\n".join([*lines, f"It can run nowhere: {planned.plan._left_out[row]}."])
    if not records["elapsed"][row]:
        lines.append("It has been added since the last step.")
    for j in np.flatnonzero(fluid.problem.jobs.A[row]).tolist():
        lines.append(f"On {fluid.problem.labels.resource(j)}, {_obstacle(fluid, running, row, j)}.")
    if not state.settings.policy.plans_one_round:
        lines.append(_next_turn(fluid, records["owed"], row))
    return "\n".join(lines)


def _why_it_runs(state: State, fluid: Fluid, running: Running, row: int) -> list[str]:
    j = running.resource[row]
    if fluid.is_held[row] and not fluid.is_stoppable[row]:
        return ["It is never stopped or moved, since its min_run is inf."]
    share = fluid.claimed[row, j]
    if not fluid.problem.jobs.A[row, j]:
        return ["It no longer fits there, so the next step stops or moves it."]
    if state.settings.policy.plans_one_round:
        lines = ["There was room when its place in the queue came."]
    elif share >= 1 - PLAN_ROUNDING:
        lines = ["The plan runs it there all the time."]
    elif share > 0:
        lines = [f"This is its turn: the plan runs it there {_percent(share)} of the time."]
    else:
        lines = ["The plan has no share for it there, so it gives way to any job that is due."]
    if _is_guaranteed(fluid, running)[row]:
        lines.append("Its team holds no more there than its guarantee.")
    if 0 < (left := fluid.min_runs[row] - running.rounds[row]) < math.inf:
        lines.append(f"Its minimum run lasts for {_rounds(left)} more.")
    return lines


def _obstacle(fluid: Fluid, running: Running, row: int, j: int) -> str:
    """The innermost limit that has no room for the job there, and who holds that."""
    problem, limits = fluid.problem, fluid.problem.all_limits()
    jobs = np.flatnonzero(running.resource >= 0)
    places = running.resource[jobs]
    limit, holder, rate = limits.entries(problem.jobs.teams[jobs], places)
    held = rate * fluid.demands[jobs, places][holder]
    room = limits.supply - np.bincount(limit, held, len(limits))

    own, _, rates = limits.entries(problem.jobs.teams[[row]], np.array([j]))
    full = own[fluid.demands[row, j] * rates > room[own] + PLAN_ROUNDING * limits.supply[own]]
    if not len(full):
        return (
            "there is room, but it has been freed since the last step or is kept for another job"
            if fluid.backfill
            else "there is room, but the plan did not put it there, and backfill is off"
        )
    k = int(full[0])
    what = "the supply" if k < limits.m else problem.name_of_limit(k)
    holders = _kinds_of_holders(fluid, running, row)[jobs[holder[limit == k]]]
    amounts = np.bincount(holders, held[limit == k], len(_HOLDERS))
    parts = [
        f"{amount:g} to {who}" for amount, who in zip(amounts, _HOLDERS, strict=True) if amount
    ]
    return f"{what} is {limits.supply[k]:g}, and gives {', '.join(parts)}"


def _kinds_of_holders(fluid: Fluid, running: Running, row: int) -> Array:
    """For each running job, the first of the `_HOLDERS` that it is among, as this job sees it."""
    teams = fluid.problem.jobs.teams
    kinds = [
        ~fluid.is_stoppable,
        _is_guaranteed(fluid, running) & (teams != teams[row]),
        fluid.ranks < fluid.ranks[row],
        (running.rounds <= fluid.min_runs) & (fluid.min_runs > 1),
        np.ones(len(teams), bool),
    ]
    return np.argmax(kinds, axis=0)


def _is_guaranteed(fluid: Fluid, running: Running) -> Array:
    """Whether each running job's team, or one above, holds no more there than its guarantee."""
    problem = fluid.problem
    if problem.guarantees is None:
        return np.zeros(len(fluid.X), bool)
    held = problem.tree.below(team_usage(problem, running.as_table(fluid.X.shape[1])))
    is_within = held <= promised(problem.guarantees, problem.tree) * (1 + PLAN_ROUNDING)
    is_within[1:] &= problem.guarantees > 0
    is_within[0] = False
    return problem.tree.down(is_within, np.maximum)[1 + problem.jobs.teams, running.resource]


def _next_turn(fluid: Fluid, lag: Array, row: int) -> str:
    x = fluid.claimed[row]
    if not x.any():
        may_backfill = fluid.backfill and fluid.is_stoppable[row]
        then = ", so it runs only in room that would be idle" if may_backfill else ""
        return f"The plan gives it no share{then}."
    turns = next_turns(fluid.over_ties(lag)[row], x, 0, 1, np.zeros(1), fluid.turns[[row]])
    wait = math.ceil(turns.due.min() - PLAN_ROUNDING)
    when = f"in {_rounds(wait + 1)}" if wait > 0 else "at the next step"
    share = _percent(fluid.X[row].sum())
    return f"The plan runs it {share} of the time, and its turn is due {when}."


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _rounds(count: float) -> str:
    return f"{count:,.0f} round{'' if count == 1 else 's'}"
