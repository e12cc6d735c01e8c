"""Several rows for one job and resource."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from .grid import as_mask
from .melted import Melted, Series
from .model import FileError, Request, listed, quoted
from .numerals import Column


def without_duplicates(table: Melted, request: Request) -> dict[str, list[Series]]:
    """Of the rows for one job and resource, the one that --duplicates chooses."""
    series = {kind: list(each) for kind, each in table.series.items()}
    choice = request.hints.duplicates
    if table.layout not in ("long", "files"):
        return series
    for one in table.series["throughput"]:
        chosen = _chosen_rows(one.jobs * len(request.resources) + one.resources, choice == "last")
        is_kept = chosen == np.arange(len(chosen))
        if is_kept.all():
            continue
        grid = one.column.grid
        unread = [c._replace(grid=grid) for c in table.unread if c.grid.source == grid.source]
        require_alike([column for column in unread if not _varies_by_run(column)], chosen)
        if choice is None:
            i = int(is_kept.argmin())
            raise FileError(
                f"{grid.source}, {grid.row_place(i)}: {quoted(table.names[one.jobs[i]].as_py())} "
                f"on {request.resources[one.resources[i]]!r} is a duplicate of "
                f"{grid.row_place(chosen[i])}; tell the jobs apart with a --name-column "
                "for each column that does, or choose with --duplicates first or --duplicates last"
            )
        request.notes.append(f"of rows for the same job and resource, the {choice} was used")
        for each in series.values():
            each[:] = [s.only(is_kept) if s.column.grid.source == grid.source else s for s in each]
    return series


def _chosen_rows(pairs: np.ndarray, takes_last: bool) -> np.ndarray:
    """For each row, the first or the last of those with the same pair."""
    if takes_last:
        return len(pairs) - 1 - _chosen_rows(pairs[::-1], takes_last=False)[::-1]
    _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
    return first[inverse]


def _varies_by_run(column: Column) -> bool:
    """Dates, or numbers with fractions, of which no two are the same. They name no job."""
    text = column.cells.text
    is_whole_or_word = as_mask(pc.match_substring_regex(text, r"^[\d,]+(\.0*)?$|^\D"))
    all_differ = pc.count_distinct(text).as_py() == len(text)
    return all_differ and 2 * is_whole_or_word.sum() < len(text)


def require_alike(unread: Sequence[Column], chosen: np.ndarray) -> None:
    """Row i is a duplicate of row chosen[i] only if the two agree in the `unread` columns."""
    differing: dict[str, int] = {}
    for column in unread:
        text = column.cells.text
        differs = as_mask(pc.not_equal(text, text.take(chosen)))
        if differs.any() and column.label:  # one with no header is a saved index
            differing[column.label] = int(differs.argmax())
    if differing:
        grid = unread[0].grid
        i = next(iter(differing.values()))
        raise FileError(
            f"{grid.source}, {grid.row_place(i)}: it is no duplicate of "
            f"{grid.row_place(chosen[i])}, since rows for one job and resource differ in "
            f"{listed(list(differing))}; give each column that names the jobs to --name-column, "
            "and drop each that does not with --ignore"
        )
