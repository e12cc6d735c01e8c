"""The one form that every layout is brought to: cells, each with its job and resource."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .numerals import Column
from .units import Description

# The kinds of column that say what each row measures.
UNIT_KINDS = "unit", "stated unit", "metric"


class Series(NamedTuple):
    """A column, with the job and the resource of each of its rows."""

    column: Column
    jobs: np.ndarray
    resources: np.ndarray

    def only(self, rows: np.ndarray) -> Series:
        if rows.all():
            return self
        column = self.column._replace(grid=self.column.grid.only(rows))
        return Series(column, self.jobs[rows], self.resources[rows])


@dataclass(frozen=True)
class Melted:
    layout: str
    count: int  # of jobs
    names: Any  # an Arrow array of text, or None
    place: Callable[[int], str]  # where a job stands in its file
    series: dict[str, list[Series]]  # by kind: "throughput", "demand" and so on
    descriptions: list[Description]
    ignored: list[str]  # headers
    unread: Sequence[Column] = ()  # of a long table: what might tell two rows' jobs apart
    labels: Sequence[np.ndarray] = ()  # each has a header's words about each job, or ""

    def only(self, is_kept: np.ndarray) -> Melted:
        """Without the other jobs."""
        if is_kept.all():
            return self
        kept = np.flatnonzero(is_kept)
        numbers = np.cumsum(is_kept) - 1
        series = {
            kind: [one._replace(jobs=numbers[one.jobs]).only(is_kept[one.jobs]) for one in each]
            for kind, each in self.series.items()
        }
        names = None if self.names is None else self.names.take(kept)
        return replace(
            self,
            count=len(kept),
            names=names,
            place=lambda i: self.place(kept[i]),
            series=series,
            labels=[labels[kept] for labels in self.labels],
        )
