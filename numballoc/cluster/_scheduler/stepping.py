"""A scheduler's state after one more round."""

from __future__ import annotations

import warnings

import numpy as np

from ..._errors import ConvergenceWarning
from ..._input.jobs import row_maxima
from .._rounds.queueing.fluid import Fluid, Running
from .._rounds.queueing.lags import Lags
from .._rounds.queueing.next_round import next_round
from .jobs import copy_of
from .leads import hand_over
from .planning import Planned
from .state import State, TeamLags
from .values import NO_TEAM, Name

Array = np.ndarray

_ROUNDING = 1e-9  # of the work done: if no more than this is left, nothing is
_FORGOTTEN = 1e-6  # of a resource for one round: a team without jobs and with less lag is dropped


def after_step(state: State) -> State:
    state, planned = _with_plan_to_follow(state)
    fluid = planned.fluid
    records = state.jobs.records
    A = records["throughputs"]
    best = row_maxima(A)
    rates = np.divide(planned.plan.throughputs, best, out=np.zeros(len(A)), where=best > 0)

    ahead, leads = _leads_of_new_jobs(state)
    # A lead is spread over the shares: lag = -x * ahead / rate. The team's lag has it already.
    shares_per_work = np.divide(fluid.X.T, rates, out=np.zeros(A.T.shape), where=rates > 0).T
    owed = records["owed"] - shares_per_work * ahead[:, None]
    teams = fluid.problem.labels.teams or [NO_TEAM]
    present, absent = _split(state.team_lags, teams)
    running = Running(records["resource"].copy(), records["rounds"].copy())
    lags, running = next_round(fluid, Lags(owed, present), running)

    records = _with_progress(records, running)
    records["owed"] = lags.jobs
    records["rate"] = rates
    return state._replace(
        jobs=state.jobs.with_records(records),
        round=state.round + 1,
        team_lags=_joined(TeamLags(teams, lags.teams), absent, fluid),
        leads=leads,
        warm=planned.plan._prices,
        planned=planned._replace(is_followed=True),
    )


def _with_plan_to_follow(state: State) -> tuple[State, Planned]:
    """A plan whose solve stopped early serves for one round, with a warning."""
    if state.planned and state.planned.is_followed and state.planned.stopped_early:
        state = state._replace(planned=None)
    state, planned = state.with_plan()
    if planned.stopped_early:
        message = (
            f"round {state.round + 1} follows a plan whose solve stopped early, so the next step "
            "solves again; if this goes on, raise max_iter or time_limit"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return state, planned


def _leads_of_new_jobs(state: State) -> tuple[Array, Array]:
    """The work by which each job starts ahead, if it is new; and the leads that are kept."""
    jobs = state.jobs
    ahead = np.zeros(len(jobs.names))
    if not len(state.leads):
        return ahead, state.leads
    rows = np.flatnonzero(jobs.records["elapsed"] == 0).tolist()
    newcomers = [(jobs.names[i], jobs.teams[i], jobs.records[i]) for i in rows]
    ahead[rows], leads = hand_over(state.leads, newcomers, state.round)
    return ahead, leads


def _with_progress(records: Array, running: Running) -> Array:
    records = copy_of(records)
    throughputs = records["throughputs"][np.arange(len(records)), running.resource]
    progress = np.where(running.resource >= 0, throughputs, 0)
    records["resource"], records["rounds"] = running
    records["done"] += progress
    records["elapsed"] += 1
    work = records["work"] - progress
    records["work"] = np.where(work > _ROUNDING * records["done"], work, 0)
    records["deadline"] = np.maximum(records["deadline"] - 1, 0)
    return records


def _split(lags: TeamLags, teams: list[Name]) -> tuple[Array, TeamLags]:
    """The rows of these teams, which are 0 for a new one; and the lags of the other teams."""
    rows = {name: k for k, name in enumerate(lags.names)}
    with_zeros = np.vstack([lags.values, np.zeros(lags.values.shape[1])])
    present = with_zeros[[rows.pop(team, -1) for team in teams]]
    return present, TeamLags(list(rows), lags.values[list(rows.values())])


def _joined(present: TeamLags, absent: TeamLags, fluid: Fluid) -> TeamLags:
    """A team without jobs keeps its lag for a while, in case it comes back."""
    faded = absent.values * (1 - 1 / fluid.horizon)
    is_kept = np.abs(faded).max(axis=1, initial=0) > _FORGOTTEN
    names = [name for name, kept in zip(absent.names, is_kept.tolist(), strict=True) if kept]
    return TeamLags([*present.names, *names], np.vstack([present.values, faded[is_kept]]))
