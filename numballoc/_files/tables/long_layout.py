"""Tables with a row for each job and resource: one long table, or a file for each resource."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .grid import TEXT, filled
from .headers import Header
from .melted import UNIT_KINDS, Melted, Series
from .model import FileError, Request, counted, key, listed, quoted
from .numerals import Column, are_summaries, holds_numbers, holds_words, looks_numeric
from .units import Description, describe_resource, is_rate, split_unit

_UNNAMED = "is not a name; a long table needs one in each row"


class LongTable(NamedTuple):
    header: Header
    resources: np.ndarray  # each row's index among them, or -1
    # Unless the file is for one resource: the column that names them, and each row's label there.
    resource_column: int | None = None
    resource_labels: Any = None


class _Rows(NamedTuple):
    """What one table holds. In its series, a row's job is still just the row's number."""

    names: Any  # null in a row that is no job's
    series: dict[str, Series]
    descriptions: list[Description]
    unread: list[Column]


def melt_long(tables: Sequence[LongTable], request: Request) -> Melted:
    """Rows of any of the tables that have the same name are one job."""
    found = [_read_rows(table, request) for table in tables]
    _require_one_measure([rows.series["throughput"].column for rows in found], request)
    is_files = tables[0].resource_column is None

    # The rows of all tables are numbered in a row.
    starts = np.cumsum([0, *(len(rows.names) for rows in found)])
    encoded = pa.concat_arrays([rows.names for rows in found]).dictionary_encode()
    job_of_row = encoded.indices.fill_null(-1).to_numpy().astype(np.intp)
    jobs, first_rows = np.unique(job_of_row, return_index=True)
    first_rows = first_rows[jobs >= 0]

    def place(job: int) -> str:
        k = int(np.searchsorted(starts, first_rows[job], "right")) - 1
        body = tables[k].header.body
        row = body.row_place(first_rows[job] - starts[k])
        return f"{row} of {body.source}" if is_files else row

    series: dict[str, list[Series]] = {}
    for start, rows in zip(starts, found, strict=False):
        for kind, one in rows.series.items():
            series.setdefault(kind, []).append(one._replace(jobs=job_of_row[start + one.jobs]))
    ignored = (label for table in tables for label in table.header.ignored())
    return Melted(
        layout="files" if is_files else "long",
        count=len(encoded.dictionary),
        names=encoded.dictionary,
        place=place,
        series=series,
        descriptions=[one for rows in found for one in rows.descriptions],
        ignored=list(dict.fromkeys(ignored)),
        unread=[column for rows in found for column in rows.unread],
    )


def _read_rows(table: LongTable, request: Request) -> _Rows:
    header = table.header
    source = header.body.source
    naming = header.name_columns(must_exist=True)
    optional = header.optional(request.kinds, naming)
    of_resources = None if table.resource_column is None else header.use(table.resource_column)
    naming, throughput = _job_and_throughput(header, naming, optional, of_resources is not None)
    optional |= header.about_values(optional)
    names = header.names(naming, throughput, is_long=True)

    # A row of units, a note or a grand total has no label.
    descriptions = []
    is_skipped = ~filled(table.resource_labels if of_resources else names)
    if is_skipped.any():
        is_skipped &= ~looks_numeric(throughput.cells.text) | are_summaries(names)
    if is_skipped.any():
        first = int(is_skipped.argmax())
        request.notes.append(
            f"ignored {counted(is_skipped.sum(), 'row')} of totals or words, "
            f"from {header.body.row_place(first)}"
        )
        descriptions.append(Description(source, throughput.text(first)))
    naming[0].require(filled(names) | is_skipped, _UNNAMED)
    if of_resources:
        of_resources.require(filled(table.resource_labels) | is_skipped, _UNNAMED)

    is_sure = header.hints.throughput_column or _is_a_resource(throughput.label, request)
    place = f"{source}, column {quoted(throughput.label)}"
    descriptions += header.descriptions
    descriptions.append(Description(place, throughput.label, "header" if is_sure else "inferred"))
    if of_resources:
        labels = pc.unique(table.resource_labels.filter(table.resources >= 0)).to_pylist()
        for label in labels:
            if key(label) not in map(key, request.resources):
                descriptions += describe_resource(f"{source}, {quoted(label)}", label)
    unused = [header.peek(j) for j in header.unused()]
    _require_one_header(throughput, unused)

    is_read = (table.resources >= 0) & ~is_skipped
    series = {
        kind: Series(column, np.arange(len(names)), table.resources).only(is_read)
        for kind, column in {"throughput": throughput, **optional}.items()
    }
    unread = unused + [optional[kind] for kind in (*UNIT_KINDS, "direction") if kind in optional]
    return _Rows(pc.if_else(is_skipped, pa.scalar(None, TEXT), names), series, descriptions, unread)


def _is_a_resource(label: str, request: Request) -> bool:
    """A file may head its numbers with its resource."""
    return split_unit(label)[0] in map(key, request.resources)


def _require_one_measure(throughputs: list[Column], request: Request) -> None:
    """The files' throughputs must have the same header."""
    by_header = {split_unit(column.label)[0]: column for column in throughputs}
    others = [column for column in by_header.values() if not _is_a_resource(column.label, request)]
    if len(others) > 1:
        first, second, *_ = others
        raise FileError(
            f"{second.grid.source}: its numbers are headed {second.label!r}, but those of "
            f"{first.grid.source} {first.label!r}; head them alike if they are one measure"
        )


def _require_one_header(throughput: Column, others: Sequence[Column]) -> None:
    """A rate that is given only where the throughput is blank is the throughput by another name."""
    is_blank = ~filled(throughput.cells.text)
    if not is_blank.any():
        return
    for other in others:
        is_given = filled(other.cells.text)
        if is_rate(other.label) and is_given.any() and is_blank[is_given].all():
            mend = "give the two one header, or drop it with --ignore"
            raise other.error(int(is_given.argmax()), f"stands in for {throughput.label!r}; {mend}")


def _job_and_throughput(
    header: Header, naming: list[Column], optional: dict[str, Column], may_be_turned: bool
) -> tuple[list[Column], Column]:
    """The columns of names and of throughputs. Either is inferred if only one could be it."""
    label, marks = header.hints.throughput_column, header.hints.missing
    throughput = (
        header.require_column(label, "--throughput-column") if label else header.find("throughput")
    )
    words = [j for j in header.unused() if holds_words(header.peek(j).cells.text, marks)]
    if not naming and len(words) <= 1:
        naming = header.guess_names(optional, numbered=False)
    # An unheaded column of numbers is a saved index.
    rest = [j for j in header.unused() if header.labels[j]]
    numbers = [j for j in rest if holds_numbers(header.peek(j).cells.text, marks)]
    if not numbers:  # then reading the cells will name their fault
        numbers = rest
    if naming and not throughput and len(numbers) == 1:
        throughput = header.use(numbers[0])
    if naming and throughput:
        return naming, throughput
    what, flag = ("throughputs", "--throughput-column") if naming else ("names", "--name-column")
    others = [header.labels[j] for j in (numbers if naming else rest)]
    raise FileError(
        f"{header.place}: it is not clear which column has the jobs' {what}; choose with {flag}"
        + (f" from {listed(others)}" if others else "")
        + (", or if each column is a job, pick them with --jobs" if may_be_turned else "")
    )
