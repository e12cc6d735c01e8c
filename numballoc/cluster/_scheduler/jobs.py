"""A scheduler's jobs: what the caller said of each, and how far it has come."""

from __future__ import annotations

import copy
import math
import numbers
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._rounds.rounds import check_min_run
from .settings import Settings
from .values import (
    Name,
    by_resource,
    is_mapping,
    read_name,
    read_number,
    read_priority,
    with_more_resources,
)

Array = np.ndarray
Records = dict[str, Array]  # a column for each field of `record_type`. None is changed in place

_ROUNDING = 1e-9  # of the work done: if no more than this is left, nothing is


@cache
def record_type(m: int) -> np.dtype:
    return np.dtype(
        [
            ("throughputs", float, (m,)),
            ("demands", float, (m,)),
            ("weight", float),
            ("priority", np.int64),
            ("min_run", float),  # 0 for the scheduler's
            ("floor", float),
            ("load", float),
            ("work", float),  # that is left
            ("deadline", float),  # the rounds that are left
            ("done", float),  # work
            ("elapsed", float),  # rounds
            ("owed", float, (m,)),  # its lag
            ("rate", float),  # its planned throughput in the last round, over its best
            ("resource", np.intp),  # in the last round; -1 if it waited
            ("rounds", np.intp),  # for which it had been there, without a break
            ("held", float),  # the units times rounds that it has run, in all
            ("used", float),  # its past usage; see `fair_share`
            # What the last round was taken to be, so that `observe` can correct it:
            ("is_correctable", bool),  # whether the job was in it, as it is now
            ("last_done", float),
            ("was_placed", bool),  # by the step
            ("last_planned", float),  # units
            ("last_used", float),  # the units that were added to its past usage
            ("work_before", float),  # -1 if the work has been given anew since
        ],
    )


def new_record(settings: Settings) -> Array:
    record = np.zeros((), record_type(len(settings.resources)))
    record["min_run"] = math.inf if settings.policy.never_stops else 0
    record["demands"], record["weight"] = 1, 1
    record["deadline"] = math.inf
    record["resource"] = -1
    return record


def updated(record: Array, job: Name, given: dict[str, Any], settings: Settings) -> Array:
    """A copy with the `given` arguments of `Scheduler.update`, but for the team."""
    record = record.copy()
    policy = settings.policy
    for name, value in given.items():
        what = f"the {name} of job {job!r}"
        if name == "throughputs":
            record[name] = by_resource(value, what, settings.resources, 0, zero=True)
        elif name == "measured":
            known = record["throughputs"]
            what = f"the measured throughput of job {job!r}"
            record["throughputs"] = by_resource(value, what, settings.resources, known, zero=True)
        elif name == "priority":
            record[name] = read_priority(value, what)
        elif name == "min_run":
            is_endless = isinstance(value, numbers.Real) and value == math.inf
            if policy.never_stops and not is_endless:
                raise ValueError(f"{policy.name} would ignore {what}; leave it out")
            record[name] = math.inf if is_endless else check_min_run(value, what)
        elif name == "demand" and is_mapping(value, what):
            record["demands"] = by_resource(value, what, settings.resources, 1)
        elif name == "demand":
            record["demands"] = read_number(value, what)
        else:
            number = read_number(value, what, zero=name != "weight", inf=name == "deadline")
            if not policy.reads(name) and number != record[name]:
                raise ValueError(f"{policy.name} would ignore {what}; leave it out")
            record[name] = number
    has_deadline = "deadline" in given and record["deadline"] < math.inf
    if has_deadline and "work" not in given and record["work"] == record["done"] == 0:
        raise TypeError(f"job {job!r} has a deadline, so give its work too")
    return record


def as_columns(table: Array) -> Records:
    """From a structured array."""
    return {name: table[name].copy() for name in table.dtype.names or ()}


def of_jobs(records: Records, rows: Array) -> Records:
    return {name: column.take(rows, axis=0) for name, column in records.items()}


def with_rows(records: Records, rows: Any, new: Records) -> Records:
    changed = {name: column.copy() for name, column in records.items()}
    for name, column in changed.items():
        column[rows] = new[name]
    return changed


def with_progress(records: Records, resources: Array) -> Records:
    """As if the jobs had done their last round's work on these resources; -1 is for none."""
    A = records["throughputs"]
    progress = A.take(np.arange(len(A)) * A.shape[1] + resources) * (resources >= 0)
    done = np.maximum(records["done"] - records["last_done"], 0) + progress
    work = records["work_before"] - progress
    work = np.where(work > _ROUNDING * done, work, 0)
    work = np.where(records["work_before"] >= 0, work, records["work"])
    return records | {"done": done, "last_done": progress, "work": work}


def on_more_resources(records: Records, m: int) -> Records:
    """The jobs cannot run on the new ones yet. One that has one demand everywhere has it there."""
    demands = records["demands"]
    is_uniform = (demands == demands[:, :1]).all(axis=1, keepdims=True)
    fills = {"throughputs": 0, "owed": 0, "demands": np.where(is_uniform, demands[:, :1], 1)}
    return records | {name: with_more_resources(records[name], m, fills[name]) for name in fills}


def read_team(team: Any, job: Name, settings: Settings) -> Name | None:
    team = None if team is None else read_name(team, f"the team of job {job!r}")
    settings.check_team(team, job)
    return team


class Change(NamedTuple):
    """All that has been done to one job since a `JobList` was made."""

    team: Name | None
    record: Array | None  # None if the job has been removed
    arrival: int | None  # which of the calls of `add` brought it; None if it is the list's own
    lead: Array  # what an earlier job of its name left behind; see `leads`


@dataclass(frozen=True, eq=False)
class JobList:
    """The jobs in order of arrival. It is never changed in place."""

    names: list[Name]
    teams: list[Name | None]
    records: Records

    @cached_property
    def rows(self) -> dict[Name, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    def record(self, row: int) -> Array:
        values = tuple(column[row] for column in self.records.values())
        return np.array(values, record_type(self.records["demands"].shape[1]))

    def with_records(self, records: Records) -> JobList:
        jobs = copy.copy(self)  # which keeps `rows`
        object.__setattr__(jobs, "records", records)
        return jobs

    def after(self, changes: dict[Name, Change]) -> JobList:
        """The changed jobs' rows are put after all others, and then all are taken in order."""
        n, dtype = len(self.names), record_type(self.records["demands"].shape[1])
        written = {job: change for job, change in changes.items() if change.record is not None}
        teams, source, is_kept = self.teams.copy(), np.arange(n), np.ones(n, bool)
        is_kept[[self.rows[job] for job in changes if job in self.rows]] = False
        added = []
        for k, (job, change) in enumerate(written.items(), n):
            if change.arrival is None:
                row = self.rows[job]
                teams[row], source[row], is_kept[row] = change.team, k, True
            else:
                added.append((change.arrival, k, job))
        added.sort()

        order = np.append(source[is_kept], np.array([k for _, k, _ in added], np.intp))
        new = np.array([change.record for change in written.values()], dtype)
        both = {name: np.concatenate([old, new[name]]) for name, old in self.records.items()}
        kept = is_kept.tolist()
        return JobList(
            names=[*compress(self.names, kept), *(job for _, _, job in added)],
            teams=[*compress(teams, kept), *(changes[job].team for _, _, job in added)],
            records=of_jobs(both, order),
        )
