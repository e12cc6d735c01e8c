"""A scheduler's jobs: what the caller said of each, and how far it has come."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .settings import Settings
from .values import Name, by_resource, is_mapping, read_name, read_number

Array = np.ndarray


def record_type(m: int) -> np.dtype:
    return np.dtype(
        [
            ("throughputs", float, (m,)),
            ("demands", float, (m,)),
            ("weight", float),
            ("load", float),
            ("work", float),  # that is left
            ("deadline", float),  # the rounds that are left
            ("done", float),  # work
            ("elapsed", float),  # rounds
            ("owed", float, (m,)),
            ("resource", np.intp),  # in the last round; -1 if it waited
            ("rounds", np.intp),  # for which it had been there, without a break
        ]
    )


def new_record(m: int) -> Array:
    record = np.zeros((), record_type(m))
    record["demands"], record["weight"] = 1, 1
    record["deadline"], record["resource"] = math.inf, -1
    return record


def updated(record: Array, job: Name, given: dict[str, Any], settings: Settings) -> Array:
    """A copy with the `given` throughputs, demand, weight, load, work or deadline."""
    record, policy = record.copy(), settings.policy
    for name, value in given.items():
        what = f"the {name} of job {job!r}"
        if name == "throughputs":
            record[name] = by_resource(value, what, settings.resources, 0, zero=True)
        elif name == "demand" and is_mapping(value):
            record["demands"] = by_resource(value, what, settings.resources, record["demands"])
        elif name == "demand":
            record["demands"] = read_number(value, what)
        else:
            number = read_number(value, what, zero=name != "weight", inf=name == "deadline")
            is_read = name in (*policy.optional, *policy.required)
            if not is_read and number != record[name]:
                raise ValueError(f"{policy.name} would ignore {what}; leave it out")
            record[name] = number
    return record


def read_team(team: Any, job: Name, settings: Settings) -> Name | None:
    team = None if team is None else read_name(team, f"the team of job {job!r}")
    settings.check_team(team, job)
    return team


class JobList:
    """The jobs in order of arrival. Adding or removing one takes constant time."""

    def __init__(self, names: list[Name], teams: list[Name | None], records: Array) -> None:
        self._teams = dict(zip(names, teams, strict=True))
        self._rows = {name: row for row, name in enumerate(names)}
        # Beyond `_used` the records are spare. Below it, those of removed jobs stay for a while.
        self._records, self._used = records, len(records)

    def __contains__(self, job: Name) -> bool:
        return job in self._rows

    def names(self) -> list[Name]:
        return list(self._rows)

    def teams(self) -> list[Name | None]:
        return list(self._teams.values())

    def records(self) -> Array:
        """A view, with a row for each of `names`."""
        if self._used > len(self._rows):
            kept = np.fromiter(self._rows.values(), np.intp, len(self._rows))
            self._rows = dict(zip(self._rows, range(len(kept)), strict=True))
            self._records[: len(kept)], self._used = self._records.take(kept), len(kept)
        return self._records[: self._used]

    def get(self, job: Name) -> tuple[Name | None, Array]:
        return self._teams[job], self._records[self._rows[job], ...]

    def put(self, job: Name, team: Name | None, record: Array) -> None:
        if job not in self._rows:
            if self._used == len(self._records):
                kept = self.records()
                self._records = np.append(kept, np.zeros(len(kept) + 1, kept.dtype))
            self._rows[job] = self._used
            self._used += 1
        self._teams[job], self._records[self._rows[job]] = team, record

    def remove(self, job: Name) -> None:
        del self._rows[job], self._teams[job]
