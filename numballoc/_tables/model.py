"""What a reader is asked for, and what it finds."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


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


@dataclass(frozen=True)
class Hints:
    """The user's answers to what a file may leave open. Each is named after its flag."""

    encoding: str | None = None
    decimal: str | None = None  # "point" or "comma"
    duplicates: str | None = None  # "first" or "last"
    sheet: str | None = None
    name_columns: Sequence[str] = ()
    throughput_column: str | None = None
    count_column: str | None = None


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

    def name(self, job: int) -> str | int:
        return job if self.names is None else self.names[job].as_py()
