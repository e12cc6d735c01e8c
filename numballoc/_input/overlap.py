"""Refuses an `out` that lies where an argument does, in memory or in a mapped file."""

from __future__ import annotations

import mmap
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .arrays import is_dask
from .labels import is_instance
from .problem import Problem


class _Span(NamedTuple):
    """Some bytes of a file."""

    file: Any  # equal for all names of one file
    start: int
    stop: int

    def overlaps(self, other: _Span) -> bool:
        return self.file == other.file and self.start < other.stop and other.start < self.stop


class _Region(NamedTuple):
    """Addresses that show a file."""

    start: int
    stop: int
    file: Any
    offset: int  # in the file, of the first address


def require_apart(out: Any, problem: Problem, arguments: Iterable[Any]) -> None:
    """`arguments` are as the caller gave them: writing X destroys those that were copied, too."""
    if not isinstance(out, np.ndarray):
        return
    regions = [] if out.flags.owndata else _regions_of_process()
    written = _spans(out, regions)

    def overlaps(array: np.ndarray) -> bool:
        if np.may_share_memory(out, array):  # they may still be other columns of one table
            return np.shares_memory(out, array)
        return any(one.overlaps(other) for one in written for other in _spans(array, regions))

    parameters = [value for part in problem.utility._parts() for value in part.params.values()]
    inputs = [*arguments, *parameters, problem.utility._group(), *problem.jobs.arrays()]
    if any(overlaps(array) for value in inputs for array in _arrays_in(value)):
        raise ValueError("out overlaps the input, which writing X would destroy; use a new array")


def _arrays_in(value: Any) -> Iterator[np.ndarray]:
    """The arrays that hold an argument's numbers, without copying or computing any."""
    if isinstance(value, np.ndarray):
        yield value
    elif is_instance(value, "pandas", "DataFrame"):
        for _, column in value.items():
            yield from _arrays_in(column)
    elif is_instance(value, "pandas", "Series"):
        yield from _arrays_in(value.values)
    elif is_instance(value, "xarray", "DataArray"):
        yield from _arrays_in(value.data)
    elif is_dask(value):
        for task in dict(value.__dask_graph__()).values():
            yield from _arrays_in_task(task)


def _arrays_in_task(task: Any) -> Iterator[np.ndarray]:
    """Dask writes a task as a tuple (function, *arguments), or as an object with those."""
    if hasattr(task, "func") and hasattr(task, "args"):
        task = (task.func, *task.args)
    if isinstance(task, np.ndarray):
        yield task
    elif isinstance(task, tuple | list):
        if len(task) > 1 and task[0] is np.load:  # as in `dask.array.from_npy_stack`
            with suppress(OSError, TypeError, ValueError):
                yield np.memmap(task[1], mode="r")
        for item in task:
            yield from _arrays_in_task(item)
    elif hasattr(task, "value"):  # a constant
        yield from _arrays_in_task(task.value)


def _spans(array: np.ndarray, regions: list[_Region]) -> list[_Span]:
    """Where an array lies in a file, by each account that there is of it."""
    if array.size == 0:
        return []
    reaches = [(length - 1) * step for length, step in zip(array.shape, array.strides, strict=True)]
    first = array.ctypes.data + sum(reach for reach in reaches if reach < 0)
    size = sum(map(abs, reaches)) + array.itemsize
    spans = []
    for region in [*regions, *_regions_of_memmap(array)]:
        if region.start <= first < region.stop:
            start = region.offset + first - region.start
            spans.append(_Span(region.file, start, start + size))
    return spans


def _regions_of_process() -> list[_Region]:
    """Linux lists them all, so it knows a file that was renamed, or that another library mapped."""
    try:
        lines = Path("/proc/self/maps").read_bytes().splitlines()
    except OSError:
        return []
    regions = []
    for line in lines:
        addresses, _, offset, device, inode, *_ = line.split()
        if inode != b"0":
            start, stop = (int(address, 16) for address in addresses.split(b"-"))
            regions.append(_Region(start, stop, (device, inode), int(offset, 16)))
    return regions


def _regions_of_memmap(array: Any) -> list[_Region]:
    """On any system, NumPy keeps the name that it opened."""
    # A view has the offset of the whole map, so only the whole tells where that offset lies.
    while array is not None and not isinstance(getattr(array, "base", None), mmap.mmap):
        array = getattr(array, "base", None)
    if not isinstance(array, np.memmap) or array.filename is None:
        return []
    file: Any = os.fspath(array.filename)
    with suppress(OSError):
        status = os.stat(file)
        file = status.st_dev, status.st_ino
    start = array.ctypes.data
    return [_Region(start, start + array.nbytes, file, array.offset)]
