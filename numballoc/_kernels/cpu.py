"""The CPU sweep: one pass over the jobs that blends their responses and measures the blend.

Each team's jobs are cut into chunks that depend on the problem alone. A chunk has its own row of
totals, so the result does not depend on which thread took it. It is worked through in transposed
tiles: `a[j]` is a vector of a tile's throughputs on resource j.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from . import forms, hull, layout, lowering, memory, simd  # noqa: F401
from .elementary import anywhere, greater, lesser, like, where
from .memory import fields_at, numbers_at, tiles_at

# What `sweep` is compiled for: a utility, a float type, and whether m <= layout.FEW.
FORM: Any = None
REAL: Any = None
IS_FEW = False
SIZE, LARGEST = 0, 0.0  # of REAL: its bytes, and its layout.LARGEST_INPUT

INPUTS = len(layout.Block._fields)
COLUMNS = INPUTS - 3  # the arrays that have one number for a job
# In the scratch space, each of these has `span` tiles, and then come the COLUMNS.
A, DEMANDS, COSTS, SHARES, CHARGES, MATRICES = range(6)
TILE = simd.TILE_BYTES


class Input(NamedTuple):
    """One of a block's arrays, and where its tiles go in the scratch space."""

    address: int
    columns: int
    place: int


class Call(NamedTuple):
    """The arguments of a sweep, as addresses and counts, so that all kernels have one signature."""

    taken: int  # counts the chunks, from 0, as threads take them
    inputs: int
    varying: int  # the first so many inputs have a row per job; one row of the others serves all
    m: int
    step: int  # as in hull.Job
    has_costs: int
    teams: int
    is_open: int  # a row for each team
    rows: int  # of the jobs to take, in order; 0 for all
    chunks: int
    chunk_count: int
    totals: int  # for each chunk: the sums, then the minima
    recipe: int
    responses: int
    pinned: int  # rising positions among the jobs, which have the shares `pins` ...
    pins: int  # ... in place of the first response
    pin_count: int
    X: int
    tasks: int


class Tile(NamedTuple):
    """A thread's scratch space: arrays of `Lanes`, which have a lane for each job of a tile."""

    base: int
    span: int  # the resources, filled up to layout.FEW
    a: Any
    d: Any
    c: Any
    x: Any
    charges: Any
    own: Any  # the COLUMNS, and then each lane's number
    spare: int  # the address of room for rows that do not lie together
    minima: Any
    sums: Any  # in float64


def sweep(address: int) -> None:
    """Runs chunks of the `Call` at an address until none is left."""
    call = fields_at(address, 0, Call)
    span = layout.FEW if IS_FEW else call.m
    width = TILE // SIZE
    tiles = (MATRICES + 4) * span + COLUMNS + 2 * layout.SUMS + layout.MINIMA + 2
    space = np.empty(tiles * TILE, np.uint8)
    base: Any = np.intp(space.ctypes.data)
    tile = _lay_out(call, -(-base // TILE) * TILE, span)
    while True:
        number = memory.count_up(address)
        if number >= call.chunk_count:
            break
        first, stop, team = fields_at(call.chunks, number, layout.Chunk)
        pin = layout.first_at_least(numbers_at(call.pinned, np.intp), call.pin_count, first)
        for start in range(first, stop, width):
            count = min(width, stop - start)
            job = _load(call, tile, start, count, team)
            if call.tasks & layout.AUDIT and not _audit(call, tile, job, start - first):
                break
            if not call.responses:
                continue
            k = 0
            while True:  # unlike a range, this is known to make a choice
                prices, mix, terms = _response(call, span, k * call.teams + team)
                for j in range(span):
                    tile.charges[j] = hull.charge(job, prices[j], terms, j)
                choice = hull.respond(FORM, job, tile.charges, terms)
                for j in range(span):
                    part = hull.share_of(j, choice) * mix[j]
                    tile.x[j] = tile.x[j] + part if k else part
                pin = _put_pins(call, tile, pin, start, count)
                k += 1
                if k == call.responses:
                    break
            if call.tasks & layout.MARGINS:
                tile.x[0] = hull.margin(FORM, job, tile.charges, mix, terms, choice)
            else:
                _measure(call, tile, job, terms, choice, start, count)
            if call.tasks & layout.WRITE:
                _store(call, tile, start, count)
        _hand_in(call, tile, number, first)
    space[0] = 0  # Numba would free it after its last use


def _lay_out(call: Call, base: int, span: int) -> Tile:
    """Divides the scratch space, and loads what all jobs share."""
    size = span * TILE
    a = tiles_at(base + A * size, REAL)
    d = tiles_at(base + DEMANDS * size, REAL)
    c = tiles_at(base + COSTS * size, REAL)
    x = tiles_at(base + SHARES * size, REAL)
    charges = tiles_at(base + CHARGES * size, REAL)
    own = tiles_at(base + MATRICES * size, REAL)
    spare = base + MATRICES * size + (COLUMNS + 1) * TILE
    minima = tiles_at(spare + span * TILE, REAL)
    sums = memory.wide_tiles_at(spare + (2 * span + layout.MINIMA) * TILE, REAL)
    for j in range(MATRICES * span):
        a[j] = like(a[0], 0)
    for row in range(layout.SUMS + span):
        sums[row] = simd.widen(like(a[0], 0))
    for row in range(layout.MINIMA + span):
        minima[row] = like(a[0], np.inf)
    for i in range(TILE // SIZE):
        memory.scalars(own)[COLUMNS * TILE // SIZE + i] = i
    for k in range(call.varying, INPUTS):
        shared = fields_at(call.inputs, k, Input)
        for j in range(shared.columns):
            a[shared.place + j] = like(a[0], numbers_at(shared.address, REAL)[j])
    return Tile(base, span, a, d, c, x, charges, own, spare, minima, sums)


def _row(call: Call, position: int) -> int:
    return numbers_at(call.rows, np.intp)[position] if call.rows else position


def _load(call: Call, tile: Tile, start: int, count: int, team: int) -> hull.Job:
    """Spare lanes repeat the last job, which changes no minimum."""
    is_whole = count == TILE // SIZE and not call.rows
    own = tile.own
    for k in range(call.varying):
        source, m, place = fields_at(call.inputs, k, Input)
        size = m * SIZE
        for i in range(0 if is_whole else memory.width_of(own[0])):
            row = _row(call, start + min(i, count - 1))
            memory.copy(source + row * size, tile.spare + i * size, size)
        rows = source + start * size if is_whole else tile.spare
        memory.transpose_in(rows, m, tiles_at(tile.base + place * TILE, REAL), IS_FEW)
    a = tile.a
    m = tile.span
    q = (own[3], own[4], own[5], own[6])
    top = hull.best_throughput(a, m, numbers_at(call.is_open + team * m, np.uint8))
    return hull.Job(a, tile.d, call.step, m, tile.c, call.has_costs, top, own[0], own[1], q)


def _audit(call: Call, tile: Tile, job: hull.Job, offset: int) -> bool:
    """Whether the jobs are sound. A fault's place is kept from the chunk's start, to be exact."""
    largest = like(job.top, LARGEST)
    least = tile.minima
    sound = hull.has_sound_throughputs(FORM, job, largest)
    if call.varying > 1 or offset == 0:
        sound &= hull.has_sound_terms(FORM, job, tile.own[2], largest)
    least[layout.REACH] = lesser(least[layout.REACH], job.top / job.weight)
    least[layout.LARGEST] = lesser(least[layout.LARGEST], -job.top)
    least[layout.FAULT] = where(sound, like(job.top, np.inf), tile.own[COLUMNS] + offset)
    return not anywhere(least[layout.FAULT] < np.inf)


def _response(call: Call, span: int, k: int) -> tuple[Any, Any, Any]:
    prices = call.recipe + 3 * k * span * SIZE
    size = span * SIZE
    mix = prices + layout.MIX * size
    terms = prices + layout.TERMS * size
    return numbers_at(prices, REAL), numbers_at(mix, REAL), numbers_at(terms, REAL)


def _put_pins(call: Call, tile: Tile, pin: int, start: int, count: int) -> int:
    """Writes the shares of the tile's pinned jobs, from `pin` on, and returns the next pin."""
    pinned = numbers_at(call.pinned, np.intp)
    width = TILE // SIZE
    while pin < call.pin_count and pinned[pin] < start + count:
        i = pinned[pin] - start
        shares = numbers_at(call.pins + pin * call.m * SIZE, REAL)
        for same in range(i, i + 1 if i + 1 < count else width):  # spare lanes too
            for j in range(call.m):
                memory.scalars(tile.x)[j * width + same] = shares[j]
        pin += 1
    return pin


def _measure(
    call: Call, tile: Tile, job: hull.Job, terms: Any, choice: Any, start: int, count: int
) -> None:
    a = tile.a
    x = tile.x
    d = tile.d
    sums = tile.sums
    least = tile.minima
    zero = like(job.top, 0)
    if SIZE > 4 and call.tasks & layout.NARROW:
        for j in range(tile.span):
            x[j] = simd.round_to_float32(x[j])
    t = zero
    counted = tile.own[COLUMNS] < count
    copies = where(counted, tile.own[2], zero)
    ahead = fields_at(call.inputs, 0, Input).address + (start * SIZE + 2 * TILE) * call.m
    for j in range(tile.span):
        memory.prefetch(ahead + j * TILE)  # a little at a time, so that nothing waits
        t += a[j] * x[j]
        sums[layout.SUMS + j] += simd.widen(copies * d[j * call.step] * x[j])
    if not call.tasks & layout.USAGE_ONLY:
        u = forms.value(FORM, t, job.q)
        mass = copies * job.weight
        scale = mass * forms.scale(FORM, t, u, job.q)
        if call.has_costs:
            spent = zero
            for j in range(tile.span):
                spent += copies * d[j * call.step] * x[j] * job.c[j]
            sums[layout.SPENT] += simd.widen(spent)
            scale = greater(spent, scale)
        sums[layout.UTILITY] += simd.widen(where(counted, mass * u, zero))
        sums[layout.SCALE] += simd.widen(where(counted, scale, zero))
    if call.tasks & layout.LEVELS:
        pressure = copies * hull.pressure(job, terms, choice)
        sums[layout.PRESSURE] += simd.widen(where(counted, pressure, zero))
        least[layout.LOWEST] = lesser(least[layout.LOWEST], t / job.weight)
        least[layout.FLOORS_MET] = lesser(least[layout.FLOORS_MET], t / job.floor)
        least[layout.CHEAPEST] = lesser(least[layout.CHEAPEST], choice.slope)
    if call.tasks & layout.BIDS:
        worth = hull.worth_of_throughput(FORM, job, terms, choice, t)
        for j in range(call.m):
            bid = hull.bid(job, terms, j, t, choice.cost, worth)
            least[layout.MINIMA + j] = lesser(least[layout.MINIMA + j], -bid)


def _store(call: Call, tile: Tile, start: int, count: int) -> None:
    is_whole = count == TILE // SIZE and not call.rows
    size = call.m * SIZE
    memory.transpose_out(call.X + start * size if is_whole else tile.spare, call.m, tile.x, IS_FEW)
    for i in range(0 if is_whole else count):
        memory.copy(tile.spare + i * size, call.X + _row(call, start + i) * size, size)


def _hand_in(call: Call, tile: Tile, chunk: int, first: int) -> None:
    """Writes the chunk's row of totals, and clears the tile's for the next."""
    sum_count = layout.SUMS + tile.span
    least_count = layout.MINIMA + tile.span
    totals = numbers_at(call.totals + chunk * (sum_count + least_count) * 8, np.float64)
    for row in range(sum_count):
        totals[row] = simd.total(tile.sums[row])
        tile.sums[row] = like(tile.sums[row], 0)
    for row in range(least_count):
        totals[sum_count + row] = simd.least(tile.minima[row])
        tile.minima[row] = like(tile.minima[row], np.inf)
    fault = totals[sum_count + layout.FAULT]
    if fault < np.inf:
        totals[sum_count + layout.FAULT] = _row(call, first + int(fault))


STEPS = _lay_out, _row, _load, _audit, _response, _put_pins, _measure, _store, _hand_in


def share_out(kernel: int, call: int, threads: int) -> int:
    """Runs a kernel on Numba's threads. Returns on how many of them it raised an error.

    It takes the kernel's address, so that it is compiled once for all, and none of them twice.
    """
    failures = 0
    for _ in prange(threads):
        failures += memory.call_kernel(kernel, call)
    return failures
