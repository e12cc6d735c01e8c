"""From a path to a table of jobs."""

from __future__ import annotations

import io
from collections.abc import Sequence

import numpy as np

from .model import FileError, Hints, JobTable, counted
from .source import Source, open_source


def read_jobs(path: str, resources: Sequence[str], kinds: Sequence[str], hints: Hints) -> JobTable:
    """Reads the throughputs on `resources`, and any of the optional columns `kinds`."""
    source = open_source(path)
    if source.format == "npy":
        if hints.count_column is not None:
            raise FileError(f"{source.name}: an array has no column for --count-column")
        return _read_array(source, len(resources))
    grid = source.grid(resources, hints)
    from .layouts import find_jobs

    return find_jobs(grid, resources, kinds, hints)


def _read_array(source: Source, m: int) -> JobTable:
    name, notes = source.name, []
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
