"""A scheduler's state after one more round."""

from __future__ import annotations

import warnings

import numpy as np

from ..._errors import ConvergenceWarning
from ..._input.jobs import row_maxima
from .._rounds.queueing.fluid import Fluid, Running, quotient
from .._rounds.queueing.lags import Lags
from .._rounds.queueing.next_round import next_round
from .fair_share import Usage, charged, decay
from .jobs import Records, with_progress
from .ledger import Holdings
from .planning import Planned, is_outdated
from .state import State, TeamLags
from .values import NO_TEAM, Name

Array = np.ndarray

_FORGOTTEN = 1e-6  # of a resource for one round: a team without jobs and with less lag is dropped


def after_step(state: State) -> State:
    state, planned = _with_plan_to_follow(state)
    fluid, inherited = planned.fluid, state.inherited()
    records = state.jobs.records
    A = records["throughputs"]
    best = row_maxima(A)
    rates = np.divide(planned.plan.throughputs, best, out=np.zeros(len(A)), where=best > 0)

    # A lead is spread over the shares: lag = -x * ahead / rate. The team's lag has it already.
    owed = records["owed"]
    if inherited.ahead.any():
        # A job that has no shares for now has its lead on its fastest resource.
        fastest = np.arange(A.shape[1]) == A.argmax(axis=1)[:, None]
        per_work = np.where(rates[:, None] > 0, quotient(fluid.X, rates[:, None]), fastest)
        owed = owed - per_work * inherited.ahead[:, None]
    teams = fluid.problem.labels.teams or [NO_TEAM]
    present, absent = _split(_in_classes(state.team_lags, fluid.classes.tolist()), teams)
    running = Running(records["resource"], records["rounds"])
    lags, running = next_round(fluid, Lags(owed, present.reshape(fluid.table_shape)), running)

    units = fluid.demands.take(running.entries(A.shape[1])) * (running.resource >= 0)
    kept = decay(state.settings)
    last_used = np.einsum("ij,ij->i", fluid.X, fluid.demands) if kept else np.zeros(len(A))
    records = _one_round_on(records, running) | {
        "owed": lags.jobs,
        "rate": rates,
        "held": records["held"] + units,
        "used": kept * (records["used"] + inherited.used) + last_used,
        "was_placed": running.resource >= 0,
        "last_planned": last_used,
        "last_used": last_used,
    }
    by_team = np.bincount(fluid.problem.jobs.teams, last_used, len(teams)).tolist()
    used = charged(state.team_usage, kept, dict(zip(teams, by_team, strict=True)))

    is_stale = is_outdated(planned, state.settings, records, Usage(records["used"], used))
    return state._replace(
        jobs=state.jobs.with_records(records),
        round=state.round + 1,
        team_lags=_joined(teams, lags.teams.reshape(present.shape), absent, fluid),
        team_usage=used,
        ledger=state.ledger.then(Holdings.of(fluid.problem, running.resource, units)),
        leads=inherited.leads,
        warm=planned.classes.prices,
        planned=None if is_stale else planned._replace(is_followed=True),
    )


def after_idle_rounds(state: State, rounds: int) -> State:
    """The last round was idle, and so are these. Only time passes."""
    if not rounds:
        return state
    state, planned = state.with_plan()
    kept = decay(state.settings) ** rounds
    records = _later(state.jobs.records, rounds) | {"used": state.jobs.records["used"] * kept}
    faded = state.team_lags.values * (1 - 1 / planned.fluid.horizon) ** rounds
    return state._replace(
        jobs=state.jobs.with_records(records),
        round=state.round + rounds,
        team_lags=state.team_lags._replace(values=faded),
        team_usage=charged(state.team_usage, kept, {}),
        ledger=state.ledger.closed(rounds)._replace(last=state.ledger.last),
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
        warnings.warn(message, ConvergenceWarning, stacklevel=5)
    return state, planned


def _later(records: Records, rounds: int) -> Records:
    deadline = np.maximum(records["deadline"] - rounds, 0)
    return records | {"elapsed": records["elapsed"] + rounds, "deadline": deadline}


def _one_round_on(records: Records, running: Running) -> Records:
    n = len(running.resource)
    before_any_work = _later(records, 1) | {
        "resource": running.resource,
        "rounds": running.rounds,
        "is_correctable": np.ones(n, bool),
        "last_done": np.zeros(n),
        "work_before": records["work"],
    }
    return with_progress(before_any_work, running.resource)


def _in_classes(lags: TeamLags, priorities: list[int]) -> TeamLags:
    """A new class has no lags, and one that has no jobs left loses its own."""
    if priorities == lags.priorities:
        return lags
    columns = {priority: k for k, priority in enumerate(lags.priorities)}
    with_zeros = np.pad(lags.values, ((0, 0), (0, 1), (0, 0)))
    return TeamLags(lags.names, priorities, with_zeros[:, [columns.get(p, -1) for p in priorities]])


def _split(lags: TeamLags, teams: list[Name]) -> tuple[Array, TeamLags]:
    """The rows of these teams, which are 0 for a new one; and the lags of the other teams."""
    rows = {name: k for k, name in enumerate(lags.names)}
    with_zeros = np.concatenate([lags.values, np.zeros((1, *lags.values.shape[1:]))])
    present = with_zeros[[rows.pop(team, -1) for team in teams]]
    return present, lags._replace(names=list(rows), values=lags.values[list(rows.values())])


def _joined(teams: list[Name], present: Array, absent: TeamLags, fluid: Fluid) -> TeamLags:
    """A team without jobs keeps its lag for a while, in case it comes back."""
    faded = absent.values * (1 - 1 / fluid.horizon)
    is_kept = np.abs(faded).max(axis=(1, 2), initial=0) > _FORGOTTEN
    names = [name for name, kept in zip(absent.names, is_kept.tolist(), strict=True) if kept]
    return absent._replace(names=[*teams, *names], values=np.concatenate([present, faded[is_kept]]))
