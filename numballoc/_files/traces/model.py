"""What a reader of traces is asked for, and what it finds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..tables.model import Hints

# What a column may hold, by the name that it has unless a flag gives another.
FIELDS = {
    "job": "the job's name",
    "arrival": "when it was submitted: seconds, or a date",
    "work": "its work",
    "duration": "how long it ran, in place of its work",
    "start": "when it started, in place of its duration",
    "end": "when it ended",
    "ran_on": "the resource that it ran on for that long",
    "kind": "its kind, for a table of --speeds",
    "demand": "the units that it holds",
    "team": "its team",
    "weight": "its weight",
    "priority": "its class of priority",
    "min_run": "its minimum run, in rounds",
    "floor": "the work per second that it must have",
    "load": "the same, under min_cost",
    "deadline": "the seconds from its arrival by which it must finish",
}
TEXT_FIELDS = "job", "ran_on", "kind", "team"
SECONDS_IN = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}-column"


@dataclass(frozen=True, kw_only=True)
class TraceHints:
    """The user's answers to what a trace may leave open. Each is named after its flag."""

    columns: Mapping[str, str] = field(default_factory=dict)  # headers, by the names in `FIELDS`
    speeds: Any = None  # a path, a list such as "k80=1,v100=4", or a mapping of those numbers
    ran_on: str | None = None
    date_format: str | None = None
    time_unit: str | None = None
    table: Hints = field(default_factory=Hints)


@dataclass
class Rows:
    """The jobs of one file or several."""

    source: str
    frame: Any  # a DataFrame. Its columns are named as in `FIELDS`, and its rows numbered
    speeds: np.ndarray | None = None  # (n, m), if the file has them
    has_dates: bool = False  # if so, the arrivals are seconds since 1970
    left_out: Counter[str] = field(default_factory=Counter)  # rows, by reason
    notes: list[str] = field(default_factory=list)

    def leave_out(self, is_left_out: Any, reason: str) -> None:
        is_kept = ~np.asarray(is_left_out, bool)
        if not is_kept.all():
            self.left_out[reason] += int((~is_kept).sum())
            self.frame = self.frame[is_kept].copy()
            self.speeds = None if self.speeds is None else self.speeds[is_kept]
