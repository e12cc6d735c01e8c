"""What a reader is asked for, and what it finds."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

NAME_HEADERS = ("job", "jobs", "job name", "job_name", "name", "job id", "job_id", "model", "id")


class FileError(ValueError):
    """A fault in a file. The message begins with where it is."""


def key(label: str) -> str:
    """The form in which headers and resource names are compared."""
    return unicodedata.normalize("NFC", label).strip().lower()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    """A cell, fit for a message of one line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(labels: Sequence[str], most: int = 12) -> str:
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(quoted, labels[:most])) + more


@dataclass(frozen=True, kw_only=True)
class Hints:
    """The user's answers to what a file may leave open. Each is named after its flag."""

    encoding: str | None = None
    decimal: str | None = None  # "point" or "comma"
    duplicates: str | None = None  # "first" or "last"
    sheet: str | None = None
    name_column: Sequence[str] = ()
    throughput_column: str | None = None
    count_column: str | None = None
    replicas_column: str | None = None
    times: bool | None = None
    ignore: Sequence[str] = ()
    jobs: Sequence[str] = ()
    keep: Sequence[str] = ()
    missing: Sequence[str] = ()

    def named_columns(self) -> dict[str, tuple[str, str]]:
        """The header and flag of each kind of column that is read only if a flag names it."""
        flags = {
            "count": (self.count_column, "--count-column"),
            "replica": (self.replicas_column, "--replicas-column"),
        }
        return {kind: (name, flag) for kind, (name, flag) in flags.items() if name is not None}


@dataclass
class Request:
    """The resources and the `kinds` of optional columns to read, and what is noted on the way."""

    resources: Sequence[str]
    kinds: Sequence[str]
    hints: Hints
    notes: list[str] = field(default_factory=list)
    matched: set[str] = field(default_factory=set)  # the keys that a flag named and the file has

    def _is_named(self, label: str, names: Sequence[str]) -> bool:
        """A joined label is also named by each of its parts."""
        found = set(map(key, names)) & {key(label), *map(key, label.split(" / "))}
        self.matched |= found
        return bool(found)

    def ignores(self, label: str) -> bool:
        return bool(self.hints.ignore) and self._is_named(label, self.hints.ignore)

    def keeps(self, label: str) -> bool:
        """Whether --keep says that this column is a job."""
        return self._is_named(label, self.hints.keep)

    def wants(self, job: str) -> bool:
        is_picked = not self.hints.jobs or self._is_named(job, self.hints.jobs)
        return not self.ignores(job) and is_picked


@dataclass
class JobTable:
    source: str
    throughputs: np.ndarray  # (n, m), in the order of the resources that were asked for
    place: Callable[[int], str]  # where a job stands in the file, as in "row 7"
    names: Any = None  # an Arrow array of text
    columns: dict[str, Any] = field(default_factory=dict)  # "demand" and the like, where present
    ignored: list[str] = field(default_factory=list)
    cannot_run: int = 0  # throughputs that were blank or a word such as OOM
    notes: list[str] = field(default_factory=list)
    first_numbers: np.ndarray | None = None  # what jobs were numbered before some were left out
    has_times: bool = False  # whether any job's throughput is 1 over its cells
    layout: str = "array"  # or "wide", "turned", "long" or "files"
    throughput_headers: list[str] = field(default_factory=list)

    def only(self, is_kept: np.ndarray) -> JobTable:
        if is_kept.all():
            return self
        rows = np.flatnonzero(is_kept)
        return replace(
            self,
            throughputs=self.throughputs[rows],
            place=lambda job: self.place(rows[job]),
            names=None if self.names is None else self.names.take(rows),
            first_numbers=rows,
            columns={kind: values[rows] for kind, values in self.columns.items()},
        )

    def without_unrunnable(self, runs: np.ndarray) -> JobTable:
        if not runs.any():
            raise FileError(f"{self.source}: none of its jobs can run on these resources")
        if skipped := [str(self.name(i)) for i in np.flatnonzero(~runs).tolist()]:
            count = counted(len(skipped), "job")
            self.notes.append(f"skipped {count} that can run nowhere: {listed(skipped)}")
        return self.only(runs)

    def remarks(self) -> list[str]:
        """The notes on ignored columns and blank throughputs, which --json has as data."""
        remarks = []
        if self.ignored:
            remarks.append(f"ignored {listed(self.ignored)}")
        if self.cannot_run:
            cells = counted(self.cannot_run, "cell")
            remarks.append(f"{cells} with no throughput: the job cannot run there")
        return remarks

    def name(self, job: int) -> str | int:
        if self.names is not None:
            return self.names[job].as_py()
        return job if self.first_numbers is None else int(self.first_numbers[job])
