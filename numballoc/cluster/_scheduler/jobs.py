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
    record["deadline"] = math.inf
    record["resource"] = -1
    return record


def updated(record: Array, job: Name, given: dict[str, Any], settings: Settings) -> Array:
    """A copy with the `given` throughputs, demand, weight, load, work or deadline."""
    record = record.copy()
    policy = settings.policy
    for name, value in given.items():
        what = f"the {name} of job {job!r}"
        if name == "throughputs":
            record[name] = by_resource(value, what, settings.resources, 0, zero=True)
        elif name == "demand" and is_mapping(value, what):
            record["demands"] = by_resource(value, what, settings.resources, 1)
        elif name == "demand":
            record["demands"] = read_number(value, what)
        else:
            number = read_number(value, what, zero=name != "weight", inf=name == "deadline")
            is_read = name in (*policy.optional, *policy.required)
            if not is_read and number != record[name]:
                raise ValueError(f"{policy.name} would ignore {what}; leave it out")
            record[name] = number
    if "deadline" in given and "work" not in given and record["work"] == record["done"] == 0:
        raise TypeError(f"job {job!r} has a deadline, so give its work too")
    return record


def read_team(team: Any, job: Name, settings: Settings) -> Name | None:
    team = None if team is None else read_name(team, f"the team of job {job!r}")
    settings.check_team(team, job)
    return team


class JobList:
    """The jobs in order of arrival. Adding or removing one copies no other."""

    def __init__(self, names: list[Name], teams: list[Name | None], records: Array) -> None:
        self._teams = dict(zip(names, teams, strict=True))
        # A job's row shifts as others leave, so it is found by a serial number, which stays.
        self._serials = {name: serial for serial, name in enumerate(names)}
        self._serial_in_row = np.arange(len(names))
        self._next_serial = len(names)
        # The rows from `_used` on are spare. Those in `_removed` are dropped on the next reading.
        self._records = records
        self._used = len(records)
        self._removed: list[int] = []

    def __contains__(self, job: Name) -> bool:
        return job in self._serials

    def names(self) -> list[Name]:
        return list(self._serials)

    def teams(self) -> list[Name | None]:
        return list(self._teams.values())

    def records(self) -> Array:
        """A view, with a row for each of `names`."""
        if self._removed:
            kept = np.delete(np.arange(self._used), self._removed)
            for array in self._records.view((np.void, self._records.itemsize)), self._serial_in_row:
                array[: len(kept)] = array.take(kept)
            self._used = len(kept)
            self._removed = []
        return self._records[: self._used]

    def get(self, job: Name) -> tuple[Name | None, Array]:
        return self._teams[job], self._records[self._row(job), ...]

    def put(self, job: Name, team: Name | None, record: Array) -> None:
        if job not in self._serials:
            if self._used == len(self._records):
                size = 2 * len(self.records()) + 1
                self._records = np.resize(self._records, size)
                self._serial_in_row = np.resize(self._serial_in_row, size)
            self._serials[job] = self._serial_in_row[self._used] = self._next_serial
            self._next_serial += 1
            self._used += 1
        self._teams[job], self._records[self._row(job)] = team, record

    def remove(self, job: Name) -> None:
        self._removed.append(self._row(job))
        del self._serials[job], self._teams[job]

    def _row(self, job: Name) -> int:
        return int(self._serial_in_row[: self._used].searchsorted(self._serials[job]))
