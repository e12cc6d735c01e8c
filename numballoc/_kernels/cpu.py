"""The CPU sweep: one pass over the jobs that blends their responses and measures the blend.

Jobs are cut into chunks that depend on the problem's size alone. Each chunk has its own row of
totals, so the result does not depend on which thread took it. A chunk is worked through in
transposed tiles: `a[j]` is a vector of a tile's throughputs on resource j.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import prange

from . import forms, hull, layout, simd
from .compiling import inline, loop
from .elementary import anywhere, lesser, like, where
from .layout import Block

Array = np.ndarray
_COLUMNS = 8  # weights, floors, counts, four parameters and each lane's number


@loop
def _load(source: Any, m: int, rows: Any, start: int, width: int, whole: bool, tile: Any) -> None:
    """Transposes jobs into `tile`: the `whole` run from `start`, or else those in `rows`."""
    if whole:  # the walk takes long enough to hide the wait for a later tile
        for cell in range((start + 2 * width) * m, (start + 3 * width) * m, width // 2):
            simd.prefetch(source, cell)
    if whole and m == 1:
        simd.transpose_in(source, start, 1, tile)
    elif whole and m == 2:
        simd.transpose_in(source, start * 2, 2, tile)
    elif whole and m == 3:
        simd.transpose_in(source, start * 3, 3, tile)
    elif whole and m == 4:
        simd.transpose_in(source, start * 4, 4, tile)
    else:
        cells = simd.scalars(tile)
        for i in range(width):
            first = (start + i if whole else rows[i]) * m
            for j in range(m):
                cells[j * width + i] = source[first + j]


@loop
def _store(tile: Any, m: int, rows: Any, start: int, width: int, whole: bool, X: Any) -> None:
    if whole and m == 2:
        simd.transpose_out(tile, 2, X, start * 2)
    elif whole and m == 3:
        simd.transpose_out(tile, 3, X, start * 3)
    elif whole and m == 4:
        simd.transpose_out(tile, 4, X, start * 4)
    else:
        cells = simd.scalars(tile)
        for i in range(width):
            first = (start + i if whole else rows[i]) * m
            for j in range(m):
                X[first + j] = cells[j * width + i]


@inline
def _lower(minima: Any, row: int, x: Any) -> None:
    minima[row] = lesser(minima[row], x)


@loop
def _sweep_chunk(
    form: Any, block: Block, rows: Array, prices: Array, mix: Array, terms: Array, pinned: Array,
    pins: Array, is_open: Array, X: Array, tasks: int, largest: float, first: int, last: int,
    totals: Array, least: Array, scratch: Array, tile_rows: Array,
) -> None:  # fmt: skip
    m, demand_count, width = len(is_open), block.demands.shape[1], len(tile_rows)
    step = 1 if demand_count > 1 else 0
    memory, picked = simd.address(scratch), simd.address(tile_rows)
    sums, used = simd.wide_rows_at(memory, 0), 2 * len(totals)
    minima, used = simd.rows_at(memory, used), used + len(least)
    a, x = simd.rows_at(memory, used), simd.rows_at(memory, used + m)
    d, used = simd.rows_at(memory, used + 2 * m), used + 3 * m
    job = simd.rows_at(memory, used)
    for i in range(width):
        simd.scalars(job)[7 * width + i] = i
    lane = job[7]
    zero = like(lane, 0)
    for row in range(len(totals)):
        # NaN stays if a user's function raises, which a pool's thread could not report.
        totals[row], sums[row] = np.nan, simd.widen(zero)
    for row in range(len(least)):
        least[row], minima[row] = np.inf, like(lane, np.inf)

    # Arrays that all jobs share are loaded once.
    columns = (block.weights, block.floors, block.counts, block.q0, block.q1, block.q2, block.q3)
    sources = (
        simd.address(block.weights), simd.address(block.floors), simd.address(block.counts),
        simd.address(block.q0), simd.address(block.q1), simd.address(block.q2),
        simd.address(block.q3),
    )  # fmt: skip
    varying = 0
    for k in range(len(columns)):
        job[k] = like(lane, sources[k][0])
        varying |= (len(columns[k]) > 1) << k
    for j in range(demand_count):
        d[j] = like(lane, block.demands[0, j])

    pin = layout.first_at_least(pinned, first)
    for start in range(first, last, width):
        count = min(width, last - start)
        whole = count == width and len(rows) == 0
        if not whole:  # spare lanes repeat the last job, which changes no minimum
            for i in range(width):
                position = start + min(i, count - 1)
                picked[i] = rows[position] if len(rows) else position
        _load(simd.address(block.A), m, picked, start, width, whole, a)
        if len(block.demands) > 1:
            _load(simd.address(block.demands), demand_count, picked, start, width, whole, d)
        if varying:
            for k in range(len(sources)):
                if varying >> k & 1:
                    _load(
                        sources[k], 1, picked, start, width, whole, simd.rows_at(memory, used + k)
                    )
        weight, floor, copies, q = job[0], job[1], job[2], (job[3], job[4], job[5], job[6])
        top = hull.best_throughput(a, is_open)

        if tasks & layout.AUDIT:
            sound = hull.is_sound(form, q, weight, floor, top, a, d, step, m, like(lane, largest))
            x[0] = where(sound, zero, like(lane, 1))
            if anywhere(x[0] > zero):
                i = 0
                while simd.scalars(x)[i] == 0:
                    i += 1
                least[layout.FAULT] = start + i if whole else picked[i]
                return
            _lower(minima, layout.REACH, top / weight)
            _lower(minima, layout.LARGEST, -top)
        if len(prices) == 0:
            continue

        low = high = share = slope = cost = t = zero
        for k in range(len(prices)):
            low, high, share, slope, cost = hull.respond(
                form, q, weight, floor, top, a, d, step, prices[k], terms[k], is_open
            )
            for j in range(m):
                part = hull.share_of(j, low, high, share) * mix[k, j]
                x[j] = part if k == 0 else x[j] + part
            while pin < len(pinned) and pinned[pin] < start + count:  # in the first response only
                i = pinned[pin] - start
                for j in range(m):
                    for same in range(i, i + 1 if i + 1 < count else width):  # spare lanes too
                        simd.scalars(x)[j * width + same] = pins[pin, j]
                pin += 1
        greed = weight * terms[0, layout.GREED]
        if tasks & layout.MARGINS:
            choice = low, high, share, slope, cost
            x[0] = hull.margin(form, q, greed, a, d, step, prices[0], mix[0], is_open, choice)
            _store(x, m, picked, start, width, whole, simd.address(X))
            continue

        counted = lane < count
        for j in range(m):
            if tasks & layout.NARROW:
                x[j] = simd.round_to_float32(x[j])
            t += a[j] * x[j]
            sums[layout.SUMS + j] += simd.widen(where(counted, copies * d[j * step] * x[j], zero))
        u, mass = forms.value(form, t, q), copies * weight
        sums[layout.UTILITY] += simd.widen(where(counted, mass * u, zero))
        sums[layout.SCALE] += simd.widen(where(counted, mass * forms.scale(form, t, u, q), zero))
        if tasks & layout.LEVELS:
            pressure = hull.pressure(weight, floor, terms[0], slope)
            sums[layout.PRESSURE] += simd.widen(where(counted, copies * pressure, zero))
            _lower(minima, layout.LOWEST, t / weight)
            _lower(minima, layout.FLOORS_MET, t / floor)
            _lower(minima, layout.CHEAPEST, slope)
        if tasks & layout.BIDS:
            worth = hull.worth_of_throughput(form, q, greed, t, share, slope)
            for j in range(m):
                _lower(minima, layout.MINIMA + j, -hull.bid(a[j], d[j * step], t, cost, worth))
        if tasks & layout.WRITE:
            _store(x, m, picked, start, width, whole, simd.address(X))

    for row in range(len(totals)):
        totals[row] = 0
    for i in range(width):
        for row in range(len(totals)):
            totals[row] += simd.scalars(sums)[row * width + i]
        for row in range(len(least)):
            least[row] = min(least[row], simd.scalars(minima)[row * width + i])


@loop
def _fold(sums: Array, minima: Array, totals: Array, least: Array) -> None:
    """Gathers the chunks' rows, in order."""
    for c in range(len(sums)):
        for row in range(len(totals)):
            totals[row] += sums[c, row]
        for row in range(len(least)):
            least[row] = min(least[row], minima[c, row])


def sweep(
    form: Any, block: Block, rows: Array, prices: Array, mix: Array, terms: Array, pinned: Array,
    pins: Array, is_open: Array, X: Array, tasks: int, largest: float, chunk: int, totals: Array,
    least: Array,
) -> None:  # fmt: skip
    """Fills `totals` and `least` for the jobs in `rows` or, if that is empty, for all of them.

    The jobs at the positions `pinned` have the shares `pins` in place of the first response.
    It returns no array: Numba would run Python to box one, and turn Ctrl-C into a SystemError.
    Compiled with parallel=True and, for callers that must not use Numba's thread pool, without.
    """
    n, m = len(rows) if len(rows) else len(block.A), len(is_open)
    chunks, width = (n + chunk - 1) // chunk, simd.TILE_BYTES // prices.itemsize
    sums, minima = np.empty((chunks, len(totals))), np.empty((chunks, len(least)))
    tiles = 2 * sums.shape[1] + minima.shape[1] + 3 * m + _COLUMNS + 2  # 2 to align
    for c in prange(chunks):
        first: Any = np.intp(c) * chunk  # prange's index is unsigned
        scratch, tile_rows = np.empty(tiles * width, prices.dtype), np.empty(width, np.intp)
        _sweep_chunk(
            form, block, rows, prices, mix, terms, pinned, pins, is_open, X, tasks, largest,
            first, min(first + chunk, n), sums[c], minima[c], scratch, tile_rows,
        )  # fmt: skip
    _fold(sums, minima, totals, least)
