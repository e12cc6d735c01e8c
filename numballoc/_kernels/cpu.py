"""The CPU sweep: one pass over the jobs that blends their responses and measures the blend.

Each team's jobs are cut into chunks that depend on the problem alone. A chunk has its own row of
totals, so the result does not depend on which thread took it. It is worked through in transposed
tiles: `a[j]` is a vector of a tile's throughputs on resource j.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from . import forms, hull, layout, lowering  # noqa: F401
from .elementary import anywhere, greater, lesser, like, where
from .simd import lanes, memory
from .simd.memory import fields_at, numbers_at, tiles_at

# What `sweep` is compiled for: a utility, a float type, and whether m <= layout.FEW.
FORM: Any = None
REAL: Any = None
IS_FEW = False
SIZE, LARGEST = 0, 0.0  # of REAL: its bytes, and its layout.LARGEST_INPUT

INPUTS = len(layout.Block._fields)
# The rows of `Tile.scalars`: the block's arrays that have one number for a job, in its order, and
# then the lane's own number.
WEIGHT, FLOOR, COUNT, Q0, Q1, Q2, Q3, LANE = range(8)
# The scratch space begins with so many MATRICES, of `span` tiles each. `_lay_out` has the rest.
A, DEMANDS, COSTS, SHARES, CHARGES, MATRICES = range(6)
TILE = lanes.TILE_BYTES


class Input(NamedTuple):
    """One of a block's arrays, and where its tiles go in the scratch space."""

    address: int
    columns: int
    first_tile: int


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
    blend: int
    responses: int
    fixed_rows: int  # rising positions among the jobs
    fixed_shares: int  # theirs, in place of the first response
    fixed_count: int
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
    scalars: Any
    spare: int  # the address of room for rows that do not lie together
    minima: Any
    sums: Any  # in float64


def sweep(address: int) -> None:
    """Runs chunks of the `Call` at an address until none is left."""
    call = fields_at(address, 0, Call)
    span = layout.FEW if IS_FEW else call.m
    width = TILE // SIZE
    tiles = (MATRICES + 4) * span + LANE + 2 * layout.SUMS + layout.MINIMA + 2  # see `_lay_out`
    space = np.empty(tiles * TILE, np.uint8)
    base: Any = np.intp(space.ctypes.data)
    tile = _lay_out(call, -(-base // TILE) * TILE, span)
    while True:
        number = memory.atomic_increment(address)
        if number >= call.chunk_count:
            break
        first, stop, team = fields_at(call.chunks, number, layout.Chunk)
        next_fixed = layout.first_at_least(
            numbers_at(call.fixed_rows, np.intp), call.fixed_count, first
        )
        for start in range(first, stop, width):
            count = min(width, stop - start)
            job = _load(call, tile, start, count, team)
            if call.tasks & layout.CHECK and not _check_input(call, tile, job, start - first):
                break
            if not call.responses:
                continue
            k = 0
            while True:  # unlike a range, it shows the compiler that `choice` is set
                prices, mix, terms = _response(call, span, k * call.teams + team)
                for j in range(span):
                    tile.charges[j] = hull.charge(job, prices[j], terms, j)
                choice = hull.respond(FORM, job, tile.charges, terms)
                for j in range(span):
                    part = hull.share_of(j, choice) * mix[j]
                    tile.x[j] = tile.x[j] + part if k else part
                next_fixed = _put_fixed_shares(call, tile, next_fixed, start, count)
                k += 1
                if k == call.responses:
                    break
            if call.tasks & layout.MARGINS:
                tile.x[0] = hull.margin(FORM, job, tile.charges, mix, terms, choice)
            else:
                _measure(call, tile, job, terms, choice, start, count)
            if call.tasks & layout.WRITE:
                _store(call, tile, start, count)
        _write_totals(call, tile, number, first)
    space[0] = 0  # Numba would free it after its last use


def _lay_out(call: Call, base: int, span: int) -> Tile:
    """Divides the scratch space, and loads what all jobs share.

    In tiles, after up to one for alignment: MATRICES * span, LANE + 1 scalars, span spare,
    MINIMA + span minima, and SUMS + span sums, which in float64 may take two each.
    """
    size = span * TILE
    a = tiles_at(base + A * size, REAL)
    d = tiles_at(base + DEMANDS * size, REAL)
    c = tiles_at(base + COSTS * size, REAL)
    x = tiles_at(base + SHARES * size, REAL)
    charges = tiles_at(base + CHARGES * size, REAL)
    scalars = tiles_at(base + MATRICES * size, REAL)
    spare = base + MATRICES * size + (LANE + 1) * TILE
    minima = tiles_at(spare + span * TILE, REAL)
    sums = memory.wide_tiles_at(spare + (2 * span + layout.MINIMA) * TILE, REAL)
    for j in range(MATRICES * span):
        a[j] = like(a[0], 0)
    for row in range(layout.SUMS + span):
        sums[row] = lanes.widen(like(a[0], 0))
    for row in range(layout.MINIMA + span):
        minima[row] = like(a[0], np.inf)
    for i in range(TILE // SIZE):
        memory.scalars(scalars)[LANE * TILE // SIZE + i] = i
    for k in range(call.varying, INPUTS):
        shared = fields_at(call.inputs, k, Input)
        for j in range(shared.columns):
            a[shared.first_tile + j] = like(a[0], numbers_at(shared.address, REAL)[j])
    return Tile(base, span, a, d, c, x, charges, scalars, spare, minima, sums)


def _row(call: Call, position: int) -> int:
    """The row of the job at a position in the sweep's order."""
    return numbers_at(call.rows, np.intp)[position] if call.rows else position


def _load(call: Call, tile: Tile, start: int, count: int, team: int) -> hull.Job:
    """Reads `count` jobs into the tile. Spare lanes repeat the last, which changes no minimum."""
    is_whole = count == TILE // SIZE and not call.rows
    scalars = tile.scalars
    for k in range(call.varying):
        source, m, first_tile = fields_at(call.inputs, k, Input)
        size = m * SIZE
        gathered = 0 if is_whole else memory.width_of(scalars[0])  # rows, by way of `spare`
        for i in range(gathered):
            row = _row(call, start + min(i, count - 1))
            memory.copy(source + row * size, tile.spare + i * size, size)
        rows = source + start * size if is_whole else tile.spare
        memory.transpose_in(rows, m, tiles_at(tile.base + first_tile * TILE, REAL), IS_FEW)
    a = tile.a
    m = tile.span
    q = (scalars[Q0], scalars[Q1], scalars[Q2], scalars[Q3])
    top = hull.best_throughput(a, m, numbers_at(call.is_open + team * m, np.uint8))
    return hull.Job(
        a, tile.d, call.step, m, tile.c, call.has_costs, top, scalars[WEIGHT], scalars[FLOOR], q
    )


def _check_input(call: Call, tile: Tile, job: hull.Job, offset: int) -> bool:
    """Whether the jobs are valid. Positions count from the chunk's start, to be exact in REAL."""
    largest = like(job.top, LARGEST)
    least = tile.minima
    is_valid = hull.has_valid_throughputs(FORM, job, largest)
    if call.varying > 1 or offset == 0:
        is_valid &= hull.has_valid_parameters(FORM, job, tile.scalars[COUNT], largest)
    least[layout.LEVEL_CEILING] = lesser(least[layout.LEVEL_CEILING], job.top / job.weight)
    least[layout.LARGEST] = lesser(least[layout.LARGEST], -job.top)
    least[layout.FIRST_INVALID] = where(
        is_valid, like(job.top, np.inf), tile.scalars[LANE] + offset
    )
    return not anywhere(least[layout.FIRST_INVALID] < np.inf)


def _response(call: Call, span: int, k: int) -> tuple[Any, Any, Any]:
    """The prices, mix and terms in row k of the blend."""
    prices = call.blend + 3 * k * span * SIZE
    size = span * SIZE
    mix = prices + layout.MIX * size
    terms = prices + layout.TERMS * size
    return numbers_at(prices, REAL), numbers_at(mix, REAL), numbers_at(terms, REAL)


def _put_fixed_shares(call: Call, tile: Tile, next_fixed: int, start: int, count: int) -> int:
    """Puts the tile's fixed shares in its x. Returns the first fixed job beyond the tile."""
    fixed_rows = numbers_at(call.fixed_rows, np.intp)
    width = TILE // SIZE
    while next_fixed < call.fixed_count and fixed_rows[next_fixed] < start + count:
        i = fixed_rows[next_fixed] - start
        shares = numbers_at(call.fixed_shares + next_fixed * call.m * SIZE, REAL)
        stop = i + 1 if i + 1 < count else width  # spare lanes repeat the last job
        for lane in range(i, stop):
            for j in range(call.m):
                memory.scalars(tile.x)[j * width + lane] = shares[j]
        next_fixed += 1
    return next_fixed


def _measure(
    call: Call, tile: Tile, job: hull.Job, terms: Any, choice: Any, start: int, count: int
) -> None:
    """Adds the tile's x to the totals of `layout`."""
    a = tile.a
    x = tile.x
    d = tile.d
    sums = tile.sums
    least = tile.minima
    zero = like(job.top, 0)
    if SIZE > 4 and call.tasks & layout.ROUND_TO_FLOAT32:
        for j in range(tile.span):
            x[j] = lanes.round_to_float32(x[j])
    t = zero
    counted = tile.scalars[LANE] < count
    copies = where(counted, tile.scalars[COUNT], zero)
    ahead = fields_at(call.inputs, 0, Input).address + (start * SIZE + 2 * TILE) * call.m
    for j in range(tile.span):
        memory.prefetch(ahead + j * TILE)  # a little at a time, so that nothing waits
        t += a[j] * x[j]
        sums[layout.SUMS + j] += lanes.widen(copies * d[j * call.step] * x[j])
    if not call.tasks & layout.USAGE_ONLY:
        u = forms.value(FORM, t, job.q)
        mass = copies * job.weight
        scale = mass * forms.scale(FORM, t, u, job.q)
        if call.has_costs:
            spent = zero
            for j in range(tile.span):
                spent += copies * d[j * call.step] * x[j] * job.c[j]
            sums[layout.SPENT] += lanes.widen(spent)
            scale = greater(spent, scale)
        sums[layout.UTILITY] += lanes.widen(where(counted, mass * u, zero))
        sums[layout.SCALE] += lanes.widen(where(counted, scale, zero))
    if call.tasks & layout.LEVELS:
        marginal_cost = copies * hull.marginal_cost(job, terms, choice)
        sums[layout.MARGINAL_COST] += lanes.widen(where(counted, marginal_cost, zero))
        least[layout.LEAST_LEVEL] = lesser(least[layout.LEAST_LEVEL], t / job.weight)
        least[layout.FLOORS_MET] = lesser(least[layout.FLOORS_MET], t / job.floor)
        least[layout.LEAST_SLOPE] = lesser(least[layout.LEAST_SLOPE], choice.slope)
    if call.tasks & layout.BIDS:
        multiplier = hull.throughput_multiplier(FORM, job, terms, choice, t)
        for j in range(call.m):
            bid = hull.bid(job, terms, j, t, choice.cost, multiplier)
            least[layout.MINIMA + j] = lesser(least[layout.MINIMA + j], -bid)


def _store(call: Call, tile: Tile, start: int, count: int) -> None:
    """Writes the tile's x to X."""
    is_whole = count == TILE // SIZE and not call.rows
    size = call.m * SIZE
    memory.transpose_out(call.X + start * size if is_whole else tile.spare, call.m, tile.x, IS_FEW)
    scattered = 0 if is_whole else count  # rows, by way of `spare`
    for i in range(scattered):
        memory.copy(tile.spare + i * size, call.X + _row(call, start + i) * size, size)


def _write_totals(call: Call, tile: Tile, chunk: int, first: int) -> None:
    """Writes the chunk's row of totals, and clears the tile's for the next."""
    sum_count = layout.SUMS + tile.span
    least_count = layout.MINIMA + tile.span
    totals = numbers_at(call.totals + chunk * (sum_count + least_count) * 8, np.float64)
    for row in range(sum_count):
        totals[row] = lanes.total(tile.sums[row])
        tile.sums[row] = like(tile.sums[row], 0)
    for row in range(least_count):
        totals[sum_count + row] = lanes.least(tile.minima[row])
        tile.minima[row] = like(tile.minima[row], np.inf)
    position = totals[sum_count + layout.FIRST_INVALID]
    if position < np.inf:
        totals[sum_count + layout.FIRST_INVALID] = _row(call, first + int(position))


INLINED = (
    _lay_out,
    _row,
    _load,
    _check_input,
    _response,
    _put_fixed_shares,
    _measure,
    _store,
    _write_totals,
)


def run_on_threads(kernel: int, call: int, threads: int) -> int:
    """Runs a kernel on Numba's threads. Returns on how many of them it raised an error.

    It takes the kernel's address, so that it is compiled once for all, and none of them twice.
    """
    failures = 0
    for _ in prange(threads):
        failures += memory.call_kernel(kernel, call)
    return failures
