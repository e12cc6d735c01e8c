"""A scheduler's state, once it is told what really runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from .fair_share import charged
from .jobs import of_jobs, with_progress, with_rows
from .planning import is_unstoppable
from .state import State
from .values import NO_TEAM, Name, read_mapping, read_name, resource_index

Array = np.ndarray


def read_running(running: Any, state: State) -> Array:
    """Each job's resource, or -1."""
    jobs = state.jobs
    places = np.full(len(jobs.names), -1, np.intp)
    throughputs = jobs.records["throughputs"]
    for job, resource in read_mapping(running, "running", "job").items():
        if job not in jobs.rows:
            raise ValueError(f"job {job!r} is running, but is unknown; add it first")
        what = f"the place of job {job!r}"
        j = resource_index(read_name(resource, what), what, state.settings.resources)
        if not throughputs[jobs.rows[job], j]:
            raise ValueError(
                f"job {job!r} is running on {resource!r}, where it has no throughput; update it"
            )
        places[jobs.rows[job]] = j
    return places


def after_observing(state: State, places: Array) -> State:
    """A job that is not where it was thought to be begins a new run there, or waits."""
    is_elsewhere = places != state.jobs.records["resource"]
    if not is_elsewhere.any():
        return state
    was_unstoppable = is_unstoppable(state.settings, state.jobs.records)
    rows = np.flatnonzero(is_elsewhere & state.jobs.records["is_correctable"])
    state = _with_last_round_corrected(state, rows, places[rows]) if len(rows) else state

    rounds = state.jobs.records["rounds"] * ~is_elsewhere
    records = state.jobs.records | {"resource": places, "rounds": rounds}
    is_outdated = (is_elsewhere & (was_unstoppable | is_unstoppable(state.settings, records))).any()
    # A plan that has only been looked at is dropped, so that a look changes no later answer.
    is_kept = state.planned is not None and state.planned.is_followed and not is_outdated
    jobs = state.jobs.with_records(records)
    return state._replace(jobs=jobs, planned=state.planned if is_kept else None)


def _with_last_round_corrected(state: State, rows: Array, places: Array) -> State:
    """As if these jobs had been given these places."""
    old = of_jobs(state.jobs.records, rows)
    resources = np.arange(len(state.settings.resources))
    ran = places[:, None] == resources
    more = ran * 1.0 - (old["resource"][:, None] == resources)  # rounds, by resource
    units = more * old["demands"]

    new = with_progress(old, places)
    new["owed"] = old["owed"] - more
    new["held"] = np.maximum(old["held"] + units.sum(axis=1), 0)
    if state.settings.half_life is not None:
        # Its planned share counts only if it ran, or waited, as the step said.
        really = (ran * old["demands"]).sum(axis=1)
        new["last_used"] = np.where((places >= 0) == old["was_placed"], old["last_planned"], really)
        new["used"] = np.maximum(old["used"] - old["last_used"], 0) + new["last_used"]
    records = with_rows(state.jobs.records, rows, new)

    teams = [NO_TEAM if (team := state.jobs.teams[i]) is None else team for i in rows.tolist()]
    used: dict[Name, float] = dict.fromkeys(teams, 0)
    for team, change in zip(teams, (new["last_used"] - old["last_used"]).tolist(), strict=True):
        used[team] += change
    lags, last = state.team_lags, state.ledger.last
    assert last is not None
    owed, held = lags.values.copy(), last.own.copy()
    classes = _positions(lags.priorities, old["priority"].tolist())
    np.subtract.at(owed, (_positions(lags.names, teams), classes), units)
    np.add.at(held, _positions(last.teams, teams), units)
    return state._replace(
        jobs=state.jobs.with_records(records),
        team_lags=lags._replace(values=owed),
        team_usage=charged(state.team_usage, 1, used),
        ledger=state.ledger._replace(last=last._replace(own=np.maximum(held, 0))),
    )


def _positions(names: list[Any], wanted: list[Any]) -> list[int]:
    position = {name: k for k, name in enumerate(names)}
    return [position[name] for name in wanted]
