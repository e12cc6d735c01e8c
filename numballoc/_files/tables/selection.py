"""Among a file's several tables or sheets: the one that is meant, or one per job or resource."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pyarrow.compute as pc

from .direction_column import WORDS
from .grid import Grid
from .job_columns import is_attribute
from .marks import HIGHER, mark_of
from .model import NAME_HEADERS, FileError, key, listed, quoted
from .refusals import NoTableError, not_found
from .units import (
    is_rate,
    is_statistic,
    is_time,
    may_head_throughputs,
    speaks_of_rate,
    speaks_of_time,
    split_unit,
)


class Part(NamedTuple):
    """A sheet of a workbook, or a table in Markdown or JSON."""

    number: int | None  # from 1; a hidden sheet has none
    headings: tuple[str, ...]  # over it, from the outermost; a sheet has its name
    grid: Grid
    above: str = ""  # the prose that is this table's alone
    below: str = ""

    @property
    def title(self) -> str:
        return self.headings[-1] if self.headings else str(self.number)

    def resource(self, expected: Sequence[str]) -> tuple[str, str] | None:
        """The `expected` label that it stands under, and that heading or line as it is written."""
        lines = [line for line in self.above.splitlines() if line.strip(" -=")]
        for heading in (*lines[-1:], *reversed(self.headings)):
            heading = re.sub(r"[*`]", "", heading).strip(" #:_")
            for label in expected:
                if key(label) in (key(heading), split_unit(heading)[0]):
                    return label, heading
        return None


def labels_in(grid: Grid, expected: Sequence[str]) -> int:
    """How many of the `expected` labels the grid holds."""
    cells = pc.unique(grid.cells.text).to_pylist()
    return len(set(map(key, expected)) & {*map(key, cells), *(split_unit(c)[0] for c in cells)})


def choose(
    name: str, parts: Sequence[Part], expected: Sequence[str], wanted: str | None, noun: str
) -> list[Grid]:
    """A table under each of the `expected` labels, or else a single one."""
    if not parts:
        raise FileError(f"{name}: it is empty")
    return _by_resource(name, parts, expected, wanted, noun) or [
        _single(name, parts, expected, wanted, noun)
    ]


def _by_resource(
    name: str, parts: Sequence[Part], expected: Sequence[str], wanted: str | None, noun: str
) -> list[Grid]:
    """The table under each resource's name; nothing if the resources are named otherwise."""
    if wanted is not None:  # it may be a heading that each resource has a table under
        parts = [part for part in parts if key(wanted) in map(key, part.headings)]
    found = [(part, *match) for part in parts if (match := part.resource(expected))]
    if not found:
        return []
    most_in_cells = max(labels_in(part.grid, expected) for part in parts)
    if most_in_cells == len(expected):
        return []
    labels = [label for _, label, _ in found]
    if absent := [label for label in expected if label not in labels]:
        if most_in_cells or wanted is not None:
            return []
        raise NoTableError(
            f"{name}: it has a {noun} for {listed(labels)}, but none is headed just "
            f"{listed(absent)}; it has {_numbered(parts)}"
        )
    if len(found) > len(expected):
        repeated = max(labels, key=labels.count)
        titles = [" / ".join(part.headings) for part, label, _ in found if label == repeated]
        raise FileError(
            f"{name}: any of the {noun}s {listed(titles)} may be meant for {quoted(repeated)}; "
            "keep one, or give --sheet a heading that each resource has one under"
        )
    notes = [f"read a {noun} for each resource"]
    if others := [part.title for part in parts if not part.resource(expected)]:
        notes.append(f"ignored the {noun}s {listed(others)}, which --limits does not name")
    grids = [
        replace(part.grid, source=f"{name}, {noun} {quoted(heading)}", title=heading)
        for part, _, heading in found
    ]
    grids[0].notes.extend(notes)
    return grids


def _single(
    name: str, parts: Sequence[Part], expected: Sequence[str], wanted: str | None, noun: str
) -> Grid:
    """The one that --sheet names, or else that holds the most of the `expected` labels."""
    if wanted is not None:
        return _named(name, parts, wanted, noun)
    if len(parts) == 1:
        return parts[0].grid
    counts = [labels_in(part.grid, expected) for part in parts]
    if not any(counts):
        denial = f"none of its {noun}s names {listed(expected)}"
        raise NoTableError(
            f"{name}: {not_found([part.grid for part in parts], expected, denial)}; mend the "
            f"spelling or, if the file is for one resource, choose with --sheet from "
            f"{_numbered(parts)}"
        )
    relevant = [part for part, count in zip(parts, counts, strict=True) if count]
    best = [part for part, count in zip(parts, counts, strict=True) if count == max(counts)]
    views = [_of_one_job(part.grid, expected) for part in relevant]
    for_jobs = [part._replace(grid=v) for part, v in zip(relevant, views, strict=True) if v]
    if len(for_jobs) > 1:
        others = [part for part, view in zip(relevant, views, strict=True) if not view]
        if all(_describes_devices(part.grid) for part in others):
            return _stacked(name, for_jobs, noun)
        if any(_of_one_job(part.grid, expected) for part in best):
            best = relevant  # to take that one would lose the other jobs, so ask
    # One that lacks a device is as good a candidate, if it has the same header.
    if len(best) == 1:
        best = [part for part in relevant if part.grid.row(0) == best[0].grid.row(0)]
    if len(best) > 1:
        raise FileError(
            f"{name}: any of the {noun}s {listed([part.title for part in best])} may be meant; "
            f"give the jobs' {noun} to --sheet, by name or number, and keep limits in a file of "
            "their own"
        )
    return best[0].grid


def _numbered(parts: Sequence[Part]) -> str:
    return listed([f"{part.number or 'hidden'}: {part.title}" for part in parts])


def _named(name: str, parts: Sequence[Part], wanted: str, noun: str) -> Grid:
    """The part with this title or, failing that, with this number."""
    found = [part for part in parts if key(part.title) == key(wanted)]
    found = found or [part for part in parts if str(part.number) == key(wanted)]
    if not found:
        raise FileError(
            f"{name}: no {noun} with cells is named or numbered {wanted!r}; it has "
            f"{_numbered(parts)}"
        )
    if len(found) > 1:
        raise FileError(
            f"{name}: several {noun}s are named {wanted!r}; give --sheet the number of one of "
            f"{_numbered(found)}"
        )
    return found[0].grid


def _of_one_job(grid: Grid, expected: Sequence[str]) -> Grid | None:
    """The grid with a row for each device, if it has just one job's measures; else None."""
    labels = set(map(key, expected))
    for view in grid, grid.turn():
        (_, *across) = view.row(0)
        down = view.column(0).text.to_pylist()[1:]
        has_devices = labels & set(map(key, down)) and len(set(down)) == len(down)
        has_jobs = any(key(label) in NAME_HEADERS or _names_a_job(label) for label in across)
        if has_devices and any(map(_measures_a_job, across)) and not has_jobs:
            return view
    return None


def _measures_a_job(label: str) -> bool:
    """Unlike a device's bandwidth, or its price per hour."""
    return may_head_throughputs(label) and not is_attribute(label)


def _names_a_job(label: str) -> bool:
    """As "resnet (img/s)" does, unlike "latency (ms)" or "batch size"."""
    rest = split_unit(label)[0]
    return not (may_head_throughputs(rest) or is_attribute(rest) or key(rest) in ("note", "notes"))


def _describes_devices(grid: Grid) -> bool:
    return all(map(is_attribute, grid.row(0)[1:])) and len(grid.columns) > 1


def _stacked(name: str, parts: Sequence[Part], noun: str) -> Grid:
    """One long table, in which the jobs are named by the headings that tell their tables apart.

    Each part has a row for each device.
    """
    views = [part.grid for part in parts]
    shared = set.intersection(*(set(part.headings) for part in parts))
    has_own_measures = len({tuple(view.row(0)[1:]) for view in views}) > 1
    ways = _directions(parts)
    records = []
    places = []
    for part, view, way in zip(parts, views, ways, strict=True):
        job = " / ".join(h for h in part.headings if h not in shared) or f"{noun} {part.number}"
        _, *labels = view.row(0)
        if len(set(labels)) < len(labels):
            raise FileError(f"{name}: the {noun} {quoted(job)} has a header twice; remove one")
        measure = (
            _own_measure(f"{name}, {noun} {quoted(job)}", labels) if has_own_measures else None
        )
        metric = _metric(measure, labels, view.caption)
        if any(ways):
            metric["direction"] = WORDS[way]
        for i in range(1, len(view.rows)):
            resource, *cells = view.values(i)
            own = dict(zip(labels, cells, strict=True))
            own = {"throughput" if label == measure else label: own[label] for label in own}
            records.append({"job": job, "resource": resource} | metric | own)
            places.append(f"{view.row_place(i)} of {quoted(job)}")
    captions = " ".join(dict.fromkeys(view.caption for view in views))
    context = tuple(dict.fromkeys(text for view in views for text in view.context))
    notes = [f"each of {len(parts):,} {noun}s was read as one job"]
    notes += [note for view in views for note in view.notes]
    return Grid.of_records(name, records, places, caption=captions, context=context, notes=notes)


def _directions(parts: Sequence[Part]) -> list[int]:
    """Which way is better for each job, by its table's prose; all 0 if one way holds for all."""
    ways = [mark_of(f"{part.above} {part.below}", is_prose=True) for part in parts]
    are_times = all(any(map(is_time, part.grid.row(0)[1:])) for part in parts)
    is_shared = len(set(ways)) == 1 or (are_times and HIGHER not in ways)
    return [0] * len(parts) if is_shared else ways


def _own_measure(place: str, labels: Sequence[str]) -> str:
    """Where the jobs' tables differ in their headers: this one's only rate, or only measure."""
    measures = [label for label in labels if _measures_a_job(label)]
    if any(map(is_rate, measures)):
        measures = list(filter(is_rate, measures))
    if len(measures) > 1:
        raise FileError(
            f"{place}: any of {listed(measures)} may be its throughput; give all the jobs' tables "
            "the same header, and choose with --throughput-column"
        )
    return measures[0]


def _metric(measure: str | None, labels: Sequence[str], caption: str) -> dict[str, str]:
    """A cell that says what one job's table measures, if the header of all tables does not."""
    if measure and (mark_of(measure) or not is_statistic(measure)):
        return {"metric": measure}
    if not all(is_statistic(label) for label in labels if _measures_a_job(label)):
        return {}
    if speaks_of_time(caption):
        return {"metric": "time"}
    return {"metric": "throughput"} if speaks_of_rate(caption) else {}
