"""`read_table`: the command line's reader, for Python."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from .._extras import require
from .._runtime.loading import load
from .arguments import check_choice, each, paths_and_resources, read_hints


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """What `read_table` found. Pass it on as ``solve(table.A, R, **table.arguments)``."""

    A: Any = field(repr=False)  #: A DataFrame of throughputs; 0 where a job cannot run.
    #: Those of ``demands``, ``weights``, ``floors``, ``counts``, ``replicas`` and ``teams`` that
    #: the file has.
    arguments: dict[str, Any] = field(repr=False)
    layout: str  #: "wide", "turned", "long", "files" or "array".
    throughput_columns: list[str]  #: The headers under which the throughputs stood.
    notes: list[str]  #: What was ignored, skipped or assumed.


def read_table(
    path: Any,
    resources: Iterable[str],
    *,
    times: bool | None = None,
    ignore: str | Iterable[str] = (),
    jobs: str | Iterable[str] = (),
    keep: str | Iterable[str] = (),
    missing: Any = (),
    skip_unrunnable: bool = False,
    name_column: str | Iterable[str] = (),
    throughput_column: str | None = None,
    count_column: str | None = None,
    replicas_column: str | None = None,
    duplicates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Reads a table of throughputs in any format and layout that ``numballoc solve`` takes.

    Each keyword is the flag of that name, and an error names the flag that would settle it. It
    needs the extra ``tables``.

    Args:
        path: A file, or a list with one for each resource, named after it, or a JSON file for each
            run.
        resources: Their names, or a mapping from them, such as R.

    Raises:
        ValueError: The file cannot be read, or could be read in several ways.
    """
    check_choice("duplicates", duplicates, (None, "first", "last"))
    pandas = require("pandas", "tables")
    paths, names = paths_and_resources(path, resources)
    hints = read_hints(
        encoding=encoding,
        decimal=decimal,
        duplicates=duplicates,
        sheet=sheet,
        name_column=each(name_column),
        throughput_column=throughput_column,
        count_column=count_column,
        replicas_column=replicas_column,
        times=times,
        ignore=ignore,
        jobs=each(jobs),
        keep=each(keep),
        missing=list(map(str, each(missing))),
    )
    kinds = ["demand", "weight", "floor"]
    labels = list(map(str, names))
    found = load("_files.tables.reading").read_jobs(paths, labels, kinds, hints, ["team"])
    if skip_unrunnable:
        found = found.without_unrunnable(found.throughputs.any(axis=1))
    index = None if found.names is None else pandas.Index(found.names.to_pylist(), name="job")
    arguments = {
        f"{kind}s": pandas.Series(values, index)
        if values.ndim == 1
        else pandas.DataFrame(values, index, names)
        for kind, values in found.columns.items()
    }
    return Table(
        A=pandas.DataFrame(found.throughputs, index, names),
        arguments=arguments,
        layout=found.layout,
        throughput_columns=found.throughput_headers,
        notes=[*found.remarks(), *found.notes],
    )
