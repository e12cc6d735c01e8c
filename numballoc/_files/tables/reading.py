"""From a path to a table of jobs."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .model import FileError, Hints, JobTable, Request, counted, key, listed
from .refusals import NoTableError, plain_table
from .source import Source, grid_of_runs, open_source

if TYPE_CHECKING:
    from .grid import Grid


def read_jobs(
    paths: Sequence[str],
    resources: Sequence[str],
    kinds: Sequence[str],
    hints: Hints,
    inessential: Sequence[str] = (),
) -> JobTable:
    """Reads the throughputs on `resources`, and any of the optional columns `kinds`.

    The `inessential` kinds change no answer, so a fault in them alone is only noted.
    """
    try:
        return _read_jobs(paths, resources, kinds, hints, inessential)
    except NoTableError as error:
        cause = str(error) if str(error).endswith("?") else f"{error}."
        raise FileError(f"{cause} {plain_table(resources)}") from None


def _read_jobs(
    paths: Sequence[str],
    resources: Sequence[str],
    kinds: Sequence[str],
    hints: Hints,
    inessential: Sequence[str],
) -> JobTable:
    sources = [open_source(path) for path in paths]
    if sources[0].format == "npy" and len(sources) == 1:
        if hints.named_columns() or hints.times or hints.ignore or hints.jobs or hints.missing:
            flags = "--count-column, --replicas-column, --times, --missing, --ignore and --jobs"
            raise FileError(f"{sources[0].name}: it is a plain array, and {flags} are for tables")
        return _read_array(sources[0], len(resources))
    stems = [Path(path).stem for path in paths]
    grids = _grids(sources, stems, resources, hints)
    if grids[0].title and len(sources) == 1:
        stems = [grid.title for grid in grids]
    from . import jobs, layouts

    def read(kinds: Sequence[str]) -> JobTable:
        request = Request(
            resources,
            [*kinds, *hints.named_columns(), "unit", "metric"],
            hints,
            [note for grid in grids for note in grid.notes],
        )
        table = layouts.find_layout(grids, stems, request)
        return jobs.from_melted(", ".join(grid.source for grid in grids), table, request)

    try:
        return read([*kinds, *inessential])
    except FileError as error:
        if not any(kind in key(str(error)) for kind in inessential):  # it is about another
            raise
        table = read(kinds)
        table.notes.append(f"read no {listed(inessential)}, since {error}")
        return table


def _grids(
    sources: Sequence[Source], stems: Sequence[str], resources: Sequence[str], hints: Hints
) -> list[Grid]:
    """Several files are each named after a resource, or else are runs that name theirs inside."""
    is_by_resource = set(map(key, stems)) >= set(map(key, resources))
    runs = grid_of_runs(sources, hints) if len(sources) > 1 and not is_by_resource else None
    if runs:
        from .selection import labels_in

        if labels_in(runs, resources):
            return [runs]
    if len(sources) == 1:
        return sources[0].grids(resources, hints)
    return [source.grid(resources, hints) for source in sources]


def _read_array(source: Source, m: int) -> JobTable:
    name = source.name
    notes = []
    try:
        if source.content is None:
            A = np.load(name, mmap_mode="r", allow_pickle=False)
        else:
            A = np.load(io.BytesIO(source.content), allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises several kinds
        cause = f"it is not a whole .npy file ({error})"
        if "object" in str(error).lower():
            cause = "it holds Python objects, which are never unpickled; save an array of floats"
        raise FileError(f"{name}: {cause}") from None
    if A.dtype.kind not in "biuf":
        raise FileError(f"{name}: it holds {A.dtype}; save a plain array of real numbers")
    if A.ndim == 1 and m == 1:
        A = A[:, None]
    if A.ndim != 2 or m not in A.shape:
        raise FileError(
            f"{name}: its shape is {A.shape}, but --limits names {counted(m, 'resource')}; "
            "give a row per job and a column per resource"
        )
    if A.shape[1] != m:
        notes.append(f"the array's shape is {A.shape}, so its rows were taken as the resources")
        return JobTable(name, A.T, "column {}".format, notes=notes)
    return JobTable(name, A, "row {}".format)
