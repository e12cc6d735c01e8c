"""A scheduler's jobs: what the caller said of each, and how far it has come."""

from __future__ import annotations

import copy
import math
import numbers
from dataclasses import dataclass
from functools import cached_property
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

_ROUNDING = 1e-9  # of the work done: if no more than this is left, nothing is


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
            ("used", float),  # its past usage; see `fair_share`
            # What the last round was taken to be, so that `observe` can correct it:
            ("is_correctable", bool),  # whether the job was in it, as it is now
            ("last_done", float),
            ("last_used", float),
            ("work_before", float),  # -1 if the work has been given anew since
        ],
        align=True,
    )


def new_record(m: int) -> Array:
    record = np.zeros((), record_type(m))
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
    if "deadline" in given and "work" not in given and record["work"] == record["done"] == 0:
        raise TypeError(f"job {job!r} has a deadline, so give its work too")
    return record


def with_progress(records: Array, resources: Array) -> Array:
    """A copy in which the jobs did their last round's work on these resources; -1 is for none."""
    records = copy_of(records)
    throughputs = records["throughputs"][np.arange(len(records)), resources]
    progress = np.where(resources >= 0, throughputs, 0)
    records["done"] = np.maximum(records["done"] - records["last_done"], 0) + progress
    records["last_done"] = progress
    work = records["work_before"] - progress
    work = np.where(work > _ROUNDING * records["done"], work, 0)
    records["work"] = np.where(records["work_before"] >= 0, work, records["work"])
    return records


def on_more_resources(records: Array, m: int) -> Array:
    """The jobs cannot run on the new ones yet. One that has one demand everywhere has it there."""
    wider = np.zeros(len(records), record_type(m))
    demands = records["demands"]
    is_uniform = (demands == demands[:, :1]).all(axis=1, keepdims=True)
    fills = {"throughputs": 0, "owed": 0, "demands": np.where(is_uniform, demands[:, :1], 1)}
    for name in wider.dtype.names or ():
        old = records[name]
        wider[name] = with_more_resources(old, m, fills[name]) if name in fills else old
    return wider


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
    records: Array

    @cached_property
    def rows(self) -> dict[Name, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    def with_records(self, records: Array) -> JobList:
        jobs = copy.copy(self)  # which keeps `rows`
        object.__setattr__(jobs, "records", records)
        return jobs

    def after(self, changes: dict[Name, Change]) -> JobList:
        teams = self.teams.copy()
        records = copy_of(self.records)
        is_kept = np.ones(len(records), bool)
        added = []
        for job, change in changes.items():
            if change.record is not None and change.arrival is None:
                teams[self.rows[job]] = change.team
                records[self.rows[job]] = change.record
                continue
            if job in self.rows:
                is_kept[self.rows[job]] = False
            if change.record is not None:
                added.append((change.arrival, job))

        new = [job for _, job in sorted(added)]
        new_records = np.array([changes[job].record for job in new], records.dtype)
        both = np.append(_as_bytes(records)[is_kept], _as_bytes(new_records))
        kept = is_kept.tolist()
        return JobList(
            names=[*compress(self.names, kept), *new],
            teams=[*compress(teams, kept), *(changes[job].team for job in new)],
            records=both.view(records.dtype),
        )


def copy_of(records: Array) -> Array:
    return _as_bytes(records).copy().view(records.dtype)


def _as_bytes(records: Array) -> Array:
    """NumPy copies whole records several times as fast as it does their fields."""
    return records.view((np.void, records.itemsize))
