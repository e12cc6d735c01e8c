"""The CUDA sweep: how a block of threads works through its jobs, and sums what it finds.

A small, plain job stays in its thread's registers. Others are staged in a `tile`. Every sum has a
fixed order, and there are no atomics.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import config, cuda, from_dtype, types

from .. import layout
from ..layout import FEW, SUMS
from . import tile
from .job import SCALARS, Call, Variant, is_member, is_sum, merge, row_at, step_for
from .vectors import as_uint32, as_uint64, barrier, entries_from, of_job, row_of_job

WARP, THREADS = 32, 128
_REGISTERS = 1 << 16  # of a multiprocessor
# Within the 48 KB that every device gives a block; four such blocks fit in an A100's 164 KB.
_SHARED_BYTES = 40_000
_FIRST, _STOP, _TEAM = range(3)  # the fields of a `layout.Chunk`

if config.ENABLE_CUDASIM:  # it takes no options, has no shuffles, and runs a block at a time
    _on_device = cuda.jit(device=True)
    _passed: dict[int, float] = {}

    def _kernel(*signature: Any, **options: Any) -> Any:
        return cuda.jit(*signature)

    @_on_device
    def _from_lane_above(value: float, distance: int) -> float:
        _passed[cuda.threadIdx.x] = value
        cuda.syncthreads()
        theirs = _passed.get(cuda.threadIdx.x + distance, value)
        cuda.syncthreads()
        return theirs

else:
    _on_device = cuda.jit(device=True, forceinline=True)

    def _kernel(*signature: Any, **options: Any) -> Any:
        """Without link-time optimisation, the code that runs is the PTX that the tests read."""
        return cuda.jit(*signature, lto=False, **options)

    @_on_device
    def _from_lane_above(value: float, distance: int) -> float:
        return cuda.shfl_down_sync(0xFFFFFFFF, value, distance)


@_on_device
def _over_warp(value: float, adds: bool) -> float:
    """The warp's sum or minimum, in its first lane. All of the block's threads must call it."""
    distance = WARP // 2
    while distance:
        value = merge(value, _from_lane_above(value, distance), adds)
        distance = distance // 2
    return value


@_on_device
def _own_totals(call: Call, width: int) -> Any:
    """Each thread that takes jobs has `width` totals in shared memory, which spares registers."""
    totals = entries_from(cuda.shared.array(0, types.float64), cuda.threadIdx.x * (width | 1))
    if cuda.threadIdx.x < call.tile_jobs:
        for k in range(width):
            totals[k] = np.inf if SUMS <= k < SCALARS else 0
    return totals


@_on_device
def _write_totals(call: Call, width: int) -> None:
    """Merges the threads' totals into the block's row, a warp to a column."""
    table = entries_from(cuda.shared.array(0, types.float64), 0)
    thread = cuda.threadIdx.x
    first = 0
    lane = thread % WARP
    cuda.syncthreads()
    while first < width:  # spare warps repeat the last column
        k = min(first + thread // WARP, width - 1)
        i = lane
        adds = is_sum(k, call.tasks)
        total = 0.0 if adds else np.inf
        while i < call.tile_jobs:
            total = merge(total, table[i * (width | 1) + k], adds)
            i += WARP
        total = _over_warp(total, adds)
        first = first + cuda.blockDim.x // WARP
        if lane == 0:
            call.partials[as_uint64(cuda.blockIdx.x), as_uint64(k)] = total


@_kernel()
def fold(partials: Any, ends: Any, tasks: int, totals: Any) -> None:
    """Merges each run of the blocks' rows, a warp to a column. Run k is ends[k] to ends[k + 1]."""
    lane = cuda.threadIdx.x
    width = totals.shape[1]
    for at in range(cuda.blockIdx.x, totals.size, cuda.gridDim.x):
        run, column = divmod(at, width)
        adds = is_sum(column, tasks)
        total = 0.0 if adds else np.inf
        for block in range(ends[run] + lane, ends[run + 1], WARP):
            total = merge(total, partials[as_uint64(block), as_uint64(column)], adds)
        total = _over_warp(total, adds)
        if lane == 0:
            totals[run, column] = total


def _in_registers(variant: Variant) -> Any:
    run_job = step_for(variant)
    real = from_dtype(variant.real)

    def sweep(given_jobs: Any, given_call: Call) -> None:
        chunk = entries_from(given_call.chunks, 3 * cuda.blockIdx.x)
        totals = _own_totals(given_call, SCALARS + FEW)
        position = chunk[_FIRST] + cuda.threadIdx.x
        a = cuda.local.array(FEW, real)
        x = cuda.local.array(FEW, real)
        d = cuda.local.array(1, real)
        while position < chunk[_STOP]:
            jobs, call = barrier((given_jobs, given_call))
            row = row_at(call, position)
            m = jobs.A.shape[1]
            position += cuda.blockDim.x
            if not is_member(call, row, totals):
                continue
            d[0] = jobs.demands[row_of_job(jobs.demands, row), 0]
            for j in range(FEW):
                a[j] = x[j] = 0
                if j == 0 or j < m:
                    a[j] = jobs.A[as_uint64(row), j]
            run_job(jobs, call, row, chunk[_TEAM], (a, d, d, x, FEW), totals)  # reads no costs
            factor = of_job(jobs.counts, row) * d[0]
            is_usage = is_sum(SCALARS, call.tasks)
            for j in range(FEW):
                if is_usage:
                    totals[SCALARS + j] += np.float64(factor * x[j])
                else:
                    totals[SCALARS + j] = merge(totals[SCALARS + j], np.float64(x[j]), False)
                if call.tasks & layout.WRITE and (j == 0 or j < m):
                    call.X[as_uint64(row), j] = x[j]
        _write_totals(given_call, SCALARS + FEW)

    return sweep


def _in_tiles(variant: Variant) -> Any:
    run_job = step_for(variant)
    real = from_dtype(variant.real)
    step = variant.step

    def sweep(given_jobs: Any, given_call: Call) -> None:
        thread = as_uint32(cuda.threadIdx.x)
        threads = as_uint32(cuda.blockDim.x)
        integers = cuda.shared.array(0, types.int64)
        doubles = cuda.shared.array(0, types.float64)
        memory = (integers, doubles, cuda.shared.array(0, real))
        m = as_uint32(given_jobs.A.shape[1])
        given_tile = tile.lay_out(given_call, m, thread, threads, memory)
        given = given_jobs, given_call, given_tile
        chunk = entries_from(given_call.chunks, 3 * cuda.blockIdx.x)
        totals = _own_totals(given_call, SCALARS)
        start = chunk[_FIRST]
        while start < chunk[_STOP]:
            jobs, call, staged = barrier(given)
            count = as_uint32(min(call.tile_jobs, chunk[_STOP] - start))
            row = -1
            if thread < count:
                row = row_at(call, start + thread)
                row = row if is_member(call, row, totals) else -1
                staged.rows[thread * tile.TOTALS_PITCH] = row
            cuda.syncthreads()
            tile.load(staged, jobs.A, count, thread, row)
            cuda.syncthreads()
            if row >= 0:
                a = entries_from(staged.entries, as_uint32(thread * staged.pitch))
                x = entries_from(a, call.shares_at)
                c = jobs.costs[row_of_job(jobs.costs, row)]
                d = jobs.demands[row_of_job(jobs.demands, row)]
                x[staged.m] = of_job(jobs.counts, row)  # the factor from a share to its usage
                if not step:
                    x[staged.m] *= d[0]
                run_job(jobs, call, row, chunk[_TEAM], (a, d, c, x, np.int64(staged.m)), totals)
            cuda.syncthreads()
            jobs, call, staged = barrier(given)
            tile.store(staged, call, count, jobs.demands, step)
            cuda.syncthreads()
            start += count
        tile.write_column_totals(given_tile, given_call, cuda.blockIdx.x, thread)
        _write_totals(given_call, SCALARS)

    return sweep


class Tiling(NamedTuple):
    """How a launch divides a block's shared memory."""

    jobs: int
    shares_at: int
    bytes: int


def tiling(variant: Variant, m: int, responses: int, tasks: int) -> Tiling:
    if variant.in_registers:
        return Tiling(THREADS, 0, 8 * THREADS * ((SCALARS + FEW) | 1))
    # Shares take the place of throughputs, unless those are needed again.
    rows = 2 if responses > 1 or tasks & (layout.BIDS | layout.MARGINS) else 1
    # In bytes: the columns' totals, and for each job its own totals and its rows of entries.
    in_all = 8 * max(THREADS, m)
    pitch = tile.pitch_for(m)
    each = 8 * tile.TOTALS_PITCH + rows * pitch * variant.real.itemsize
    jobs = min(THREADS, (_SHARED_BYTES - in_all) // each)
    jobs -= jobs % WARP if jobs > WARP else 0
    return Tiling(jobs, (rows - 1) * jobs * pitch, in_all + jobs * each)


def _signature(variant: Variant) -> tuple[Any, ...]:
    """The jobs' arrays may have any strides, so that no layout needs a new compile."""
    real = from_dtype(variant.real)
    whole = types.int64
    matrix = real[:, :]
    column = real[:]
    arrays = {
        "group": column,
        "order": whole[::1],
        "chunks": whole[:, ::1],
        "blend": real[:, :, :, ::1],
        "fixed_rows": whole[::1],
        "fixed_shares": real[:, ::1],
        "is_open": types.uint8[:, ::1],
        "X": from_dtype(variant.stored)[:, ::1],
        "partials": types.float64[:, ::1],
    }
    call = types.NamedTuple([arrays.get(name, types.int32) for name in Call._fields], Call)
    fields = [
        matrix if name in ("A", "demands", "costs") else column for name in layout.Block._fields
    ]
    return types.NamedTuple(fields, layout.Block), call


def _bounds(variant: Variant) -> tuple[int, int]:
    """The threads of a block, and how many blocks must fit in the registers of a multiprocessor."""
    registers = 80 if variant.step or variant.has_costs else 64  # the fewest that spill nothing
    if variant.real.itemsize == 8 or not variant.form_type.built_in:  # Custom may use float64
        registers = 128
    return THREADS, _REGISTERS // (registers * THREADS)


@cache
def kernel(variant: Variant) -> Any:
    """It takes a `layout.Block` and a `Call`. A block takes the jobs of its `layout.Chunk`."""
    form = variant.form_type()
    source = _in_registers if variant.in_registers else _in_tiles
    if form.may_raise:  # the thread would leave in silence, and its block's sums would be wrong
        raise TypeError("on a GPU, Custom's functions cannot raise or assert; take that out")
    try:
        return _kernel(_signature(variant), launch_bounds=_bounds(variant))(source(variant))
    except Exception as error:
        if form.built_in:
            raise
        raise TypeError(
            f"Custom's functions cannot be compiled for the GPU ({error!r:.200}); use functions "
            "from math, and helpers marked numba.njit with no signature"
        ) from error
