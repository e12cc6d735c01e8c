"""A block's jobs in shared memory, loaded and stored with neighbouring threads side by side.

The memory holds each job's totals and row, then the columns' totals, then a row of cells for each
job: its m throughputs or shares, and the factor that turns a share into usage.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import layout
from ..compiling import inline
from .job import SCALARS, Call, is_sum, merge
from .vectors import cells_from, own_row, short, unsigned

TOTALS_PITCH = SCALARS | 1  # odd pitches keep the threads in different banks


class Tile(NamedTuple):
    """Together the threads cover `height` rows at a time, and each keeps to its own columns."""

    rows: Any  # at every TOTALS_PITCH: a job's row, or -1 if it has another utility
    columns: Any  # the running totals: `height` rows of m
    cells: Any
    m: int
    pitch: int
    height: int
    threads: int
    first_i: int  # this thread's first cell; it has none if first_j is m
    first_j: int


@inline
def pitch_for(m: int) -> int:
    return (m + 1) | 1


@inline
def lay_out(call: Call, m: int, thread: int, threads: int, memory: tuple[Any, ...]) -> Tile:
    """`memory` is the shared memory as int64, as float64 and in the jobs' type."""
    (wholes, doubles, reals) = memory
    after = call.tile_jobs * TOTALS_PITCH
    cells = cells_from(reals, (after + max(threads, m)) * (8 // reals.itemsize))
    height = short(threads // m if m < threads else 1)
    first_i = short(thread // m)
    first_j = short(thread - first_i * m if first_i < height else m)
    rows = cells_from(wholes, SCALARS)
    columns = cells_from(doubles, after)
    cell = np.int64(thread)
    while cell < height * m:
        columns[cell] = 0
        cell += threads
    return Tile(rows, columns, cells, m, short(pitch_for(m)), height, threads, first_i, first_j)


@inline
def load(tile: Tile, A: Any, count: int, thread: int, row: int) -> None:
    """Copies in the throughputs of `count` jobs. This thread's own is in `row` of A."""
    if abs(A.strides[1]) > abs(A.strides[0]):
        column = 0
        mine = thread * tile.pitch
        while column < tile.m and row >= 0:
            tile.cells[mine + column] = A[unsigned(row), unsigned(column)]
            column += 1
        return
    j = tile.first_j
    while j < tile.m:
        i = tile.first_i
        cell = short(tile.first_i * tile.pitch + j)
        while i < count:
            source = tile.rows[i * TOTALS_PITCH]
            if source >= 0:
                tile.cells[cell] = A[unsigned(source), j]
            i = short(i + tile.height)
            cell = short(cell + tile.height * tile.pitch)
        j = short(j + tile.threads)


@inline
def store(tile: Tile, call: Call, count: int, demands: Any, step: int) -> None:
    """Writes the shares to X, and adds their usage to the columns' totals."""
    j = tile.first_j
    is_usage = is_sum(SCALARS, call.tasks)
    while j < tile.m:
        i = tile.first_i
        mine = short(tile.first_i * tile.m + j)
        first = short(call.shares_at + i * tile.pitch)
        total = tile.columns[mine]
        while i < count:
            target = tile.rows[i * TOTALS_PITCH]
            shares = cells_from(tile.cells, first)
            if target >= 0:
                share = shares[j]
                factor = shares[tile.m]
                if call.tasks & layout.WRITE:
                    call.X[unsigned(target), j] = share
                if step:
                    factor *= demands[own_row(demands, target), j]
                total = merge(total, np.float64(factor * share if is_usage else share), is_usage)
            i = short(i + tile.height)
            first = short(first + tile.height * tile.pitch)
        tile.columns[mine] = total
        j = short(j + tile.threads)


@inline
def hand_in_columns(tile: Tile, call: Call, block: int, thread: int) -> None:
    j = np.int64(thread)
    is_usage = is_sum(SCALARS, call.tasks)
    while j < tile.m:
        total = tile.columns[j]
        cell = j + tile.m
        while cell < tile.height * tile.m:
            total = merge(total, tile.columns[cell], is_usage)
            cell += tile.m
        call.partials[unsigned(block), unsigned(SCALARS + j)] = total
        j += tile.threads
