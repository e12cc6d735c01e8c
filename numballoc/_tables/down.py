"""Tables with a row for each job and resource: one long table, or a file for each resource."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .grid import TEXT, filled
from .headers import Header
from .long import UNIT_KINDS, Long, Series
from .model import FileError, Request, counted, key, listed, quoted
from .numerals import Column, are_summaries, holds_numbers, holds_words, looks_numeric
from .units import Said, is_rate, split_unit

_UNNAMED = "is not a name; a long table needs one in each row"


def melt_down(
    tables: Sequence[tuple[Header, np.ndarray, Any]], side: int | None, request: Request
) -> Long:
    """With each header come each row's resource, and its label in column `side`, if any."""
    series: dict[str, list[Series]] = {}
    said = []
    ignored = list[str]()
    texts = []
    starts = [0]
    unread: list[Column] = []
    resources = set(map(key, request.resources))  # a file may head its numbers with its resource
    for header, indices, labels in tables:
        columns = header.optional(request.kinds, naming := header.name_columns(True))
        written = None if side is None else header.use(side)
        naming, speed = _job_and_throughput(header, naming, columns, written is not None)
        columns |= header.units()
        names = header.names(naming, speed, is_long=True)
        source = header.body.source
        is_aside = ~filled(labels if written else names)  # as are units, notes and a grand total
        if (
            is_aside.any()
            and (
                is_aside := is_aside & (~looks_numeric(speed.cells.text) | are_summaries(names))
            ).any()
        ):
            first = int(is_aside.argmax())
            where = f"from {header.body.row_place(first)}"
            request.notes.append(
                f"ignored {counted(is_aside.sum(), 'row')} of totals or words, {where}"
            )
            said.append(Said(source, speed.text(first)))
        naming[0].require(filled(names) | is_aside, _UNNAMED)
        if written:
            written.require(filled(labels) | is_aside, _UNNAMED)
        is_sure = header.hints.throughput_column or split_unit(speed.label)[0] in resources
        where = f"{source}, column {quoted(speed.label)}"
        said += [*header.said, Said(where, speed.label, "header" if is_sure else "guess")]
        unused = [header.peek(j) for j in header.unused()]
        _require_one_header(speed, unused)
        unread += unused
        unread += [columns[kind] for kind in UNIT_KINDS if kind in columns]
        for kind, column in {"throughput": speed, **columns}.items():
            whole = Series(column, starts[-1] + np.arange(len(names)), indices)
            series.setdefault(kind, []).append(whole.only((indices >= 0) & ~is_aside))
        texts.append(pc.if_else(is_aside, pa.scalar(None, TEXT), names))
        ignored = ignored + header.ignored()
        starts = [*starts, starts[-1] + len(names)]
    heads = {split_unit(one.column.label)[0]: one.column for one in series["throughput"]}
    if len(others := [heads[head] for head in heads if head not in resources]) > 1:
        raise FileError(
            f"{others[1].grid.source}: its numbers are headed {others[1].label!r}, but those of "
            f"{others[0].grid.source} {others[0].label!r}; head them alike if they are one measure"
        )
    encoded = pa.concat_arrays(texts).dictionary_encode()
    jobs = encoded.indices.fill_null(-1).to_numpy().astype(np.intp)
    first_rows = np.unique(jobs, return_index=True)[1][int((jobs < 0).any()) :]

    def place(job: int) -> str:
        k = int(np.searchsorted(starts, first_rows[job], "right")) - 1
        body = tables[k][0].body
        return body.row_place(first_rows[job] - starts[k]) + f" of {body.source}" * (side is None)

    for each in series.values():
        each[:] = [one._replace(jobs=jobs[one.jobs]) for one in each]
    layout = "files" if side is None else "long"
    names = encoded.dictionary
    ignored = list(dict.fromkeys(ignored))
    return Long(layout, len(names), names, place, series, said, ignored, unread)


def _require_one_header(speed: Column, others: Sequence[Column]) -> None:
    """A rate that is given only where the throughput is blank is the throughput by another name."""
    is_blank = ~filled(speed.cells.text)
    for other in others if is_blank.any() else ():
        is_given = filled(other.cells.text)
        if is_rate(other.label) and is_given.any() and is_blank[is_given].all():
            mend = "give the two one header, or drop it with --ignore"
            raise other.error(int(is_given.argmax()), f"stands in for {speed.label!r}; {mend}")


def _job_and_throughput(
    header: Header, naming: list[Column], optional: dict[str, Column], may_be_turned: bool
) -> tuple[list[Column], Column]:
    label, marks = header.hints.throughput_column, header.hints.missing
    speed = header.demand(label, "--throughput-column") if label else header.find("throughput")
    words = [j for j in header.unused() if holds_words(header.peek(j).cells.text, marks)]
    if not naming and len(words) <= 1:
        naming = header.guess_names(optional, numbered=False)
    # An unheaded column of numbers is a saved index.
    rest = [j for j in header.unused() if header.labels[j]]
    numbers = [j for j in rest if holds_numbers(header.peek(j).cells.text, marks)] or rest
    if naming and not speed and len(numbers) == 1:
        speed = header.use(numbers[0])
    if naming and speed:
        return naming, speed
    what, flag = ("throughputs", "--throughput-column") if naming else ("names", "--name-column")
    others = [header.labels[j] for j in (numbers if naming else rest)]
    raise FileError(
        f"{header.place}: it is not clear which column has the jobs' {what}; choose with {flag}"
        + (f" from {listed(others)}" if others else "")
        + (", or if each column is a job, pick them with --jobs" if may_be_turned else "")
    )
