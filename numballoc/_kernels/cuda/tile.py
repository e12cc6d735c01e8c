"""A block's jobs in shared memory, loaded and stored with neighbouring threads side by side.

The memory holds each job's totals and row, then the columns' totals, then a row of entries for each
job: its m throughputs or shares, and the factor that turns a share into usage.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.compiling import inline
from .. import layout
from .job import SCALARS, Call, is_sum, merge
from .vectors import as_uint32, as_uint64, entries_from, row_of_job

TOTALS_PITCH = SCALARS | 1  # odd pitches keep the threads in different banks


class Tile(NamedTuple):
    """Together the threads cover `height` rows at a time, and each keeps to its own columns."""

    rows: Any  # at every TOTALS_PITCH: a job's row, or -1 if it has another utility
    columns: Any  # the running totals: `height` rows of m
    entries: Any
    m: int
    pitch: int
    height: int
    threads: int
    first_i: int  # this thread's first entry; it has none if first_j is m
    first_j: int


@inline
def pitch_for(m: int) -> int:
    return (m + 1) | 1


@inline
def lay_out(call: Call, m: int, thread: int, threads: int, memory: tuple[Any, ...]) -> Tile:
    """`memory` is the shared memory as int64, as float64 and in the jobs' type."""
    integers, doubles, reals = memory
    after = call.tile_jobs * TOTALS_PITCH
    entries = entries_from(reals, (after + max(threads, m)) * (8 // reals.itemsize))
    height = as_uint32(threads // m if m < threads else 1)
    first_i = as_uint32(thread // m)
    first_j = as_uint32(thread - first_i * m if first_i < height else m)
    rows = entries_from(integers, SCALARS)
    columns = entries_from(doubles, after)
    at = np.int64(thread)
    while at < height * m:
        columns[at] = 0
        at += threads
    return Tile(
        rows, columns, entries, m, as_uint32(pitch_for(m)), height, threads, first_i, first_j
    )


@inline
def load(tile: Tile, A: Any, count: int, thread: int, row: int) -> None:
    """Copies in the throughputs of `count` jobs. This thread's own is in `row` of A."""
    if abs(A.strides[1]) > abs(A.strides[0]):
        column = 0
        own_start = thread * tile.pitch
        while column < tile.m and row >= 0:
            tile.entries[own_start + column] = A[as_uint64(row), as_uint64(column)]
            column += 1
        return
    j = tile.first_j
    while j < tile.m:
        i = tile.first_i
        at = as_uint32(tile.first_i * tile.pitch + j)
        while i < count:
            source = tile.rows[i * TOTALS_PITCH]
            if source >= 0:
                tile.entries[at] = A[as_uint64(source), j]
            i = as_uint32(i + tile.height)
            at = as_uint32(at + tile.height * tile.pitch)
        j = as_uint32(j + tile.threads)


@inline
def store(tile: Tile, call: Call, count: int, demands: Any, step: int) -> None:
    """Writes the shares to X, and adds their usage to the columns' totals."""
    j = tile.first_j
    is_usage = is_sum(SCALARS, call.tasks)
    while j < tile.m:
        i = tile.first_i
        own_start = as_uint32(tile.first_i * tile.m + j)
        first = as_uint32(call.shares_at + i * tile.pitch)
        total = tile.columns[own_start]
        while i < count:
            target = tile.rows[i * TOTALS_PITCH]
            shares = entries_from(tile.entries, first)
            if target >= 0:
                share = shares[j]
                factor = shares[tile.m]
                if call.tasks & layout.WRITE:
                    call.X[as_uint64(target), j] = share
                if step:
                    factor *= demands[row_of_job(demands, target), j]
                total = merge(total, np.float64(factor * share if is_usage else share), is_usage)
            i = as_uint32(i + tile.height)
            first = as_uint32(first + tile.height * tile.pitch)
        tile.columns[own_start] = total
        j = as_uint32(j + tile.threads)


@inline
def write_column_totals(tile: Tile, call: Call, block: int, thread: int) -> None:
    j = np.int64(thread)
    is_usage = is_sum(SCALARS, call.tasks)
    while j < tile.m:
        total = tile.columns[j]
        at = j + tile.m
        while at < tile.height * tile.m:
            total = merge(total, tile.columns[at], is_usage)
            at += tile.m
        call.partials[as_uint64(block), as_uint64(SCALARS + j)] = total
        j += tile.threads
