"""Writes a table of jobs, such as an allocation: names, shares, throughputs, charges, rounds."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..._extras import require
from ..._input.arrays import to_numpy
from ..._results.result import Result
from ..tables.model import FileError, JobTable, counted, key

TABLE_SUFFIXES = ".csv", ".tsv", ".xlsx", ".parquet"
# What a spreadsheet would run as a formula.
_FORMULA = r"^([=+\-@])"


class Allocation(NamedTuple):
    """With a row for each job that was read. One that was skipped has nothing, and never runs."""

    X: np.ndarray
    result: Result
    runs: np.ndarray
    schedule: np.ndarray

    @classmethod
    def of(cls, result: Result, schedule: np.ndarray, runs: np.ndarray) -> Allocation:
        return cls(_spread(result.X, runs), result, runs, _spread(schedule.T, runs, -1).T)


def _spread(values: Any, runs: np.ndarray, fill: int = 0) -> np.ndarray:
    if len(values := to_numpy(values)) == len(runs):
        return values
    rows = np.full((len(runs), *values.shape[1:]), fill, values.dtype)
    rows[runs] = values
    return rows


def _headers(resources: Sequence[str], rounds: int) -> list[str]:
    return ["job", *resources, "throughput", "charge", *(f"round {k + 1}" for k in range(rounds))]


def check_suffix(path: str, suffixes: Sequence[str]) -> str:
    if (suffix := Path(path).suffix.lower()) not in suffixes:
        raise FileError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    return suffix


def check_format(path: str, resources: Sequence[str], rounds: int) -> None:
    """Refuses what can be refused before the jobs are read."""
    if check_suffix(path, (*TABLE_SUFFIXES, ".npy")) == ".npy":
        if rounds:
            raise FileError(f"{path}: an array holds only the shares; for --rounds, write a table")
        return
    require("pyarrow", "tables")
    own = set(_headers([], rounds))
    if clash := [resource for resource in resources if key(resource) in own]:
        raise FileError(f"{path}: it has a column {clash[0]!r} of its own; rename that resource")


def check_size(path: str, jobs: JobTable, resources: Sequence[str], rounds: int) -> None:
    """Refuses what can be refused before the solve."""
    if Path(path).suffix.lower() == ".xlsx":
        from .workbook import MAX_CELLS, check_fits

        names = [] if jobs.names is None else jobs.names[:MAX_CELLS].to_pylist()
        width = len(_headers(resources, rounds))
        check_fits(path, len(jobs.throughputs) + 1, width, [*resources, *names])


def write_allocation(
    file: IO[bytes],
    path: str,
    jobs: JobTable,
    resources: Sequence[str],
    allocation: Allocation,
) -> list[str]:
    """Writes in the format that `path` ends in, and returns notes on what had to be changed."""
    suffix, (X, result, runs, schedule) = Path(path).suffix.lower(), allocation
    if suffix == ".npy":
        np.save(file, X, allow_pickle=False)
        return []
    pa = require("pyarrow", "tables")
    labels = pa.array(resources)
    columns = [
        np.arange(len(X)) if jobs.names is None else jobs.names,
        *X.T,
        _spread(result.throughputs, runs),
        _spread(result.charges, runs),
        *(labels.take(pa.array(turn, mask=turn < 0)) for turn in schedule),
    ]
    return write_table(file, path, pa.table(columns, names=_headers(resources, len(schedule))))


def write_table(file: IO[bytes], path: str, table: Any) -> list[str]:
    """Likewise, for an Arrow table whose first column has the jobs' names."""
    suffix, pa = Path(path).suffix.lower(), require("pyarrow", "tables")
    if suffix == ".parquet":
        require("pyarrow.parquet", "tables").write_table(table, file)
    elif suffix == ".xlsx":
        from .workbook import write_workbook

        write_workbook(table, file)
    elif marked := _write_delimited(pa, table, file, "\t" if suffix == ".tsv" else ","):
        return [
            f"in {path}, an apostrophe keeps {counted(marked, 'name')} beginning with = + - or @ "
            "from being run as a formula; .xlsx and .parquet keep names as typed"
        ]
    return []


def _write_delimited(pa: Any, table: Any, file: IO[bytes], delimiter: str) -> int:
    """Returns the number of names that were marked as text."""
    pc, arrow_csv = require("pyarrow.compute", "tables"), require("pyarrow.csv", "tables")

    def count(text: Any, pattern: str) -> int:
        return pc.sum(pc.match_substring_regex(text, pattern)).as_py() or 0

    def as_text(text: Any) -> Any:
        return pc.replace_substring_regex(text, _FORMULA, r"'\1")

    headers = pa.array(table.column_names)
    marked, needs_quotes = count(headers, _FORMULA), False
    for j, column in enumerate(table.columns):
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            needs_quotes = needs_quotes or count(column, f'["\r\n{delimiter}]') > 0
            if formulas := count(column, _FORMULA):
                table = table.set_column(j, table.column_names[j], as_text(column))
                marked += formulas if j == 0 else 0  # the rounds only repeat the headers
    # Arrow quotes either all text or none, and always its header.
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, lineterminator="\n").writerow(
        as_text(headers).to_pylist()
    )
    file.write(line.getvalue().encode())
    options = arrow_csv.WriteOptions(
        include_header=False,
        batch_size=1 << 14,
        delimiter=delimiter,
        quoting_style="needed" if needs_quotes else "none",
    )
    arrow_csv.write_csv(table, file, options)
    return marked
