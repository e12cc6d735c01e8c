"""From paths to one table of jobs, as `simulate` takes it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import require
from ..tables.decoding import decode
from ..tables.model import FileError, counted, key, listed
from ..tables.source import open_source
from . import gavel, sacct
from .model import FIELDS, Rows, TraceHints
from .plain import read_plain
from .speeds import add_speeds_and_work


def read_rows(paths: Sequence[str], resources: Sequence[Any], hints: TraceHints) -> Rows:
    """Its frame has the jobs' names as its index, and a column of speeds for each resource."""
    labels = list(map(str, resources))
    if clash := [label for label in labels if key(label) in FIELDS]:
        raise FileError(f"a resource is named {clash[0]!r}, as a column of a trace is; rename it")
    if len(set(paths)) < len(paths):
        raise FileError(f"{Counter(paths).most_common(1)[0][0]}: it is given twice")
    rows = _joined([_read_file(path, labels, hints) for path in paths])
    add_speeds_and_work(rows, labels, hints)
    if not len(rows.frame):
        raise FileError(f"{rows.source}: no job is left; {'; '.join(words_on(rows.left_out))}")

    frame = rows.frame.drop(columns=["kind", "ran_on"], errors="ignore")
    if rows.has_dates:
        first = frame["arrival"].min()
        frame["arrival"] -= first
        rows.notes.append(f"time 0 is the first arrival, at {np.datetime64(int(first), 's')}")
    frame[list(resources)] = rows.speeds
    frame["job"] = _distinct(frame["job"].tolist(), rows.notes)
    rows.frame, rows.notes = frame.set_index("job"), list(dict.fromkeys(rows.notes))
    return rows


def words_on(left_out: dict[str, int]) -> list[str]:
    return [f"left out {counted(count, 'row')}: {reason}" for reason, count in left_out.items()]


def _read_file(path: str, resources: list[str], hints: TraceHints) -> Rows:
    source, grid = open_source(path), None
    if source.format == "text" and source.content is not None:
        text, notes = decode(source.name, source.content, hints.table.encoding)
        if gavel.is_gavel(text):
            return gavel.read_gavel(source.name, text, hints)
        if grid := sacct.grid_of_dump(source.name, text):
            grid.notes.extend(notes)
    expected = [hints.columns.get("arrival", "arrival"), *hints.columns.values(), *resources]
    grid = grid or source.grid(list(dict.fromkeys(expected)), hints.table)
    if any(map(sacct.is_sacct, grid.head())):
        return sacct.read_sacct(grid, hints)
    return read_plain(grid, resources, hints)


def _joined(files: list[Rows]) -> Rows:
    """A job without a name is named by its number among its file's rows of jobs, from 0."""
    for own in files:
        prefix = f"{Path(own.source).stem} " if len(files) > 1 else ""
        names = own.frame.get("job", [""] * len(own.frame))
        own.frame["job"] = [
            name or f"{prefix}{i}" for i, name in zip(own.frame.index, names, strict=True)
        ]
    kinds = {(frozenset(own.frame), own.has_dates, own.speeds is None) for own in files}
    source = listed([own.source for own in files], 3) if files[1:] else files[0].source
    if len(kinds) > 1:
        raise FileError(f"{source}: they differ in their columns, or in how they give times")
    speeds = [own.speeds for own in files if own.speeds is not None]
    rows = Rows(
        source,
        require("pandas", "tables").concat([own.frame for own in files], ignore_index=True),
        np.concatenate(speeds) if speeds else None,
        files[0].has_dates,
        sum((own.left_out for own in files), Counter()),
        [note for own in files for note in own.notes],
    )
    if "record" in rows.frame:
        rows.leave_out(rows.frame.pop("record").duplicated(), "a repeat of an earlier row")
    return rows


def _distinct(names: list[str], notes: list[str]) -> list[str]:
    """Jobs of one name are told apart by a number."""
    seen, taken, distinct = Counter[str](), set(names), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if repeated := [name for name, count in seen.items() if count > 1]:
        notes.append(f"each row is a job of its own, though names repeat: {listed(repeated, 3)}")
    return distinct
