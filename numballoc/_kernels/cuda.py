"""The CUDA sweep. A thread runs `hull` for one job; here are only layout and reduction.

A block stages a tile of jobs in shared memory, so that its loads and stores are coalesced however
the arrays are laid out. Every sum has a fixed order, and there are no atomics.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numba import config, cuda, from_dtype, types

from .._clock import pauses
from . import forms, hull, layout, lowering  # noqa: F401
from .elementary import greater, lesser, like

MAX_THREADS = 128
# Without link-time optimisation the code is what the tests compile. The simulator has no such flag.
_OPTIONS = {} if config.ENABLE_CUDASIM else {"lto": False}

if not config.ENABLE_CUDASIM:  # numba-cuda has a compiler, and events, of its own
    from numba.cuda.core import event

    class _Relay(event.Listener):
        def on_start(self, _: Any) -> None:
            pauses.begin()

        def on_end(self, _: Any) -> None:
            pauses.end()

    event.register("numba-cuda:compiler_lock", _Relay())

# A block's totals: the sums, the minima, then a column for each resource.
SCALARS = layout.SUMS + layout.MINIMA


@cuda.jit(device=True)
def _row(order: Any, tasks: int, position: int) -> int:
    return order[position] if tasks & layout.ORDERED else position


@cuda.jit(device=True)
def _stage(source: Any, order: Any, tasks: int, start: int, count: int, tile: Any) -> None:
    """Copies `count` rows into `tile`, with neighbouring threads on neighbouring addresses."""
    m = source.shape[1]
    by_rows = abs(source.strides[1]) <= abs(source.strides[0])
    for cell in range(cuda.threadIdx.x, count * m, cuda.blockDim.x):
        i, j = (cell // m, cell % m) if by_rows else (cell % count, cell // count)
        tile[i * (m | 1) + j] = source[_row(order, tasks, start + i) if len(source) > 1 else 0, j]


@cuda.jit(device=True)
def _own(column: Any, row: int) -> Any:
    return column[row if len(column) > 1 else 0]


@cuda.jit(device=True)
def _merge(first: Any, second: Any, is_sum: bool) -> Any:
    return first + second if is_sum else (second if second < first else first)


@cuda.jit(device=True)
def _reduce(shared: Any, mine: Any, is_sum: bool, totals: Any, column: int) -> None:
    """The block's sum or minimum, by a tree."""
    thread, active = cuda.threadIdx.x, cuda.blockDim.x
    shared[thread] = mine
    cuda.syncthreads()
    while active > 1:
        half = (active + 1) // 2
        if thread + half < active:
            shared[thread] = _merge(shared[thread], shared[thread + half], is_sum)
        cuda.syncthreads()
        active = half
    if thread == 0:
        totals[column] = shared[0]
    cuda.syncthreads()


def sweep_signature(real: np.dtype, stored: np.dtype) -> tuple[Any, ...]:
    """Arrays of any strides, so that no layout needs a new compile."""
    number, whole = from_dtype(real), types.int64
    return (
        *[number[:, :]] * 3, *[number[:]] * 8, whole[::1], whole[:, ::1], number[:, :, :, ::1],
        whole[::1], number[:, ::1], types.boolean[:, ::1], from_dtype(stored)[:, ::1],
        types.float64[:, ::1], *[whole] * 4, types.boolean,
    )  # fmt: skip


def sweep_source(form: forms.Form, real: np.dtype, stored: np.dtype) -> Any:
    """The kernel for one utility, as a Python function."""
    number, narrow, largest = real.type, stored.type, layout.LARGEST_INPUT[real]
    element = from_dtype(real)

    def sweep(
        A: Any, demands: Any, costs: Any, weights: Any, floors: Any, counts: Any, q0: Any, q1: Any,
        q2: Any, q3: Any, group: Any, order: Any, chunks: Any, recipes: Any, pinned: Any, pins: Any,
        is_open: Any, X: Any, partials: Any, member: int, groups: int, tasks: int, tile_jobs: int,
        has_costs: bool,
    ) -> None:  # fmt: skip
        """A block handles the jobs of group `member` in its `layout.Chunk`."""
        (n, m), thread, threads = A.shape, cuda.threadIdx.x, cuda.blockDim.x
        # An odd pitch keeps the threads' rows in different banks.
        pitch, d_pitch, step = m | 1, demands.shape[1] | 1, 1 if demands.shape[1] > 1 else 0
        memory = cuda.shared.array(0, element)
        tree = cuda.shared.array(MAX_THREADS, np.float64)
        a_tile, x_tile = memory, memory[tile_jobs * pitch :]
        charge_tile, d_tile = memory[2 * tile_jobs * pitch :], memory[3 * tile_jobs * pitch :]
        totals, chunk = partials[cuda.blockIdx.x], chunks[cuda.blockIdx.x]
        first, stop, team = chunk[0], chunk[1], chunk[2]
        recipe = recipes[:, team]

        # Cells that lie `span` apart belong to one resource, so a thread can keep its running
        # total in a register. Only resources beyond the thread count need memory.
        span, is_sum = max(threads // m, 1) * m, tasks & layout.BIDS == 0
        for j in range(thread + threads, m, threads):
            totals[SCALARS + j] = 0.0
        column = utility = scale = pressure = spent = 0.0
        zero, fault = number(0), n
        reach = largest_top = lowest = floors_met = cheapest = number(np.inf)

        for start in range(first, stop, tile_jobs):
            count = min(tile_jobs, stop - start)
            row = _row(order, tasks, start + min(thread, count - 1))
            _stage(A, order, tasks, start, count, a_tile)
            _stage(demands, order, tasks, start, count, d_tile)
            cuda.syncthreads()

            active = False
            if thread < count:
                mine = _own(group, row)
                active = mine == number(member)
                if not (zero <= mine < number(groups) and mine == number(np.int32(mine))):
                    fault = min(fault, row)
            if active:
                a, x = a_tile[thread * pitch :], x_tile[thread * pitch :]
                d, charges = d_tile[thread * d_pitch :], charge_tile[thread * pitch :]
                weight, floor, copies = _own(weights, row), _own(floors, row), _own(counts, row)
                q = (_own(q0, row), _own(q1, row), _own(q2, row), _own(q3, row))
                top = hull.best_throughput(a, m, is_open[team])
                c = costs[row if len(costs) > 1 else 0]
                job = hull.Job(a, d, step, m, c, has_costs, top, weight, floor, q)
                if tasks & layout.AUDIT:
                    sound = hull.has_sound_throughputs(form, job, like(top, largest))
                    if not (sound and hull.has_sound_terms(form, job, copies, like(top, largest))):
                        fault = min(fault, row)
                    reach, largest_top = lesser(reach, top / weight), lesser(largest_top, -top)
                t, choice, pin = zero, hull.Choice(zero, zero, zero, zero, zero), len(pinned)
                if tasks & layout.PINNED:
                    pin = layout.first_at_least(pinned, len(pinned), row)
                is_pinned = pin < len(pinned) and pinned[pin] == row
                for j in range(m):
                    x[j] = zero
                for k in range(len(recipe) if tasks & layout.RESPOND else 0):
                    prices, terms = recipe[k, layout.PRICES], recipe[k, layout.TERMS]
                    for j in range(m):
                        charges[j] = hull.charge(job, prices[j], terms, j)
                    choice = hull.respond(form, job, charges, terms)
                    for j in range(m):
                        part = hull.share_of(j, choice) * recipe[k, layout.MIX, j]
                        x[j] += pins[pin, j] if is_pinned and k == 0 else part
                cost = zero
                for j in range(m):
                    x[j] = number(narrow(x[j]))
                    t += a[j] * x[j]
                    if has_costs:
                        cost += copies * d[j * step] * x[j] * job.c[j]
                u, terms = forms.value(form, t, q), recipe[0, layout.TERMS]
                utility += np.float64(copies * weight * u)
                scale += np.float64(greater(cost, copies * weight * forms.scale(form, t, u, q)))
                spent += np.float64(cost)
                if tasks & layout.LEVELS:
                    pressure += np.float64(copies * hull.pressure(job, terms, choice))
                    lowest, floors_met = lesser(lowest, t / weight), lesser(floors_met, t / floor)
                    cheapest = lesser(cheapest, choice.slope)
                if tasks & layout.BIDS:  # they take the place of the shares
                    worth = hull.worth_of_throughput(form, job, terms, choice, t)
                    for j in range(m):
                        x[j] = -hull.bid(job, terms, j, t, choice.cost, worth)
                if tasks & layout.MARGINS:
                    x[0] = hull.margin(form, job, charges, recipe[0, layout.MIX], terms, choice)
            cuda.syncthreads()

            for slot in range(thread, span, threads):
                j, total = slot % m, column if slot == thread else totals[SCALARS + slot]
                for i in range(slot // m, count, span // m):
                    row = _row(order, tasks, start + i)
                    if _own(group, row) == number(member):
                        cell = x_tile[i * pitch + j]
                        if tasks & layout.WRITE:
                            X[row, j] = cell
                        if is_sum:
                            cell *= _own(counts, row) * d_tile[i * d_pitch + j * step]
                        total = _merge(total, np.float64(cell), is_sum)
                if slot == thread:
                    column = total
                else:
                    totals[SCALARS + slot] = total
            cuda.syncthreads()

        tree[thread] = column
        cuda.syncthreads()
        if thread < m:
            for slot in range(thread + m, span, m):
                column = _merge(column, tree[slot], is_sum)
            totals[SCALARS + thread] = column
        cuda.syncthreads()
        _reduce(tree, utility, True, totals, layout.UTILITY)
        _reduce(tree, scale, True, totals, layout.SCALE)
        _reduce(tree, pressure, True, totals, layout.PRESSURE)
        _reduce(tree, spent, True, totals, layout.SPENT)
        minima = totals[layout.SUMS :]
        _reduce(tree, np.float64(fault) if fault < n else np.inf, False, minima, layout.FAULT)
        _reduce(tree, np.float64(reach), False, minima, layout.REACH)
        _reduce(tree, np.float64(largest_top), False, minima, layout.LARGEST)
        _reduce(tree, np.float64(lowest), False, minima, layout.LOWEST)
        _reduce(tree, np.float64(floors_met), False, minima, layout.FLOORS_MET)
        _reduce(tree, np.float64(cheapest), False, minima, layout.CHEAPEST)

    return sweep


@cache
def sweep_kernel(form_type: Any, real: np.dtype, stored: np.dtype) -> Any:
    form = form_type()
    if form.may_raise:  # the thread would leave in silence, and its block's sums would be wrong
        raise TypeError("on a GPU, Custom's functions cannot raise or assert; take that out")
    try:
        return cuda.jit(sweep_signature(real, stored), **_OPTIONS)(sweep_source(form, real, stored))
    except Exception as error:
        if form.built_in:
            raise
        raise TypeError(
            f"Custom's functions cannot be compiled for the GPU ({error!r:.200}); use functions "
            "from math, and helpers marked numba.njit with no signature"
        ) from error


@cuda.jit(device=True)
def _grid_stride() -> tuple[int, int]:
    """This thread's index and the number of threads, in 64 bits."""
    threads = np.int64(cuda.blockDim.x)
    return threads * cuda.blockIdx.x + cuda.threadIdx.x, threads * cuda.gridDim.x


@cuda.jit
def fold(partials: Any, ends: Any, columns_are_sums: bool, totals: Any) -> None:
    """Merges each run of the blocks' rows, in order. Run k is from ends[k] to ends[k + 1]."""
    first, stride = _grid_stride()
    for cell in range(first, totals.size, stride):
        run, column = cell // totals.shape[1], cell % totals.shape[1]
        is_sum = column < layout.SUMS or (column >= SCALARS and columns_are_sums)
        total = partials[ends[run], column]
        for block in range(ends[run] + 1, ends[run + 1]):
            total = _merge(total, partials[block, column], is_sum)
        totals[run, column] = total


@cuda.jit
def list_undecided(X: Any, radius: float, ends: Any, listing: bool, rows: Any) -> None:
    """Finds the rows whose margin, in X's first column, is within `radius`.

    The jobs are cut into len(ends) runs. A first launch counts each run's rows into `ends`. Once
    those are summed up, a second, `listing`, fills `rows`.
    """
    first, stride = _grid_stride()
    length = (len(X) + len(ends) - 1) // len(ends)
    for run in range(first, len(ends), stride):
        found = ends[run - 1] if listing and run > 0 else 0
        for i in range(run * length, min((run + 1) * length, len(X))):
            if X[i, 0] <= radius:
                if listing:
                    rows[found] = i
                found += 1
        if not listing:
            ends[run] = found


@cuda.jit
def copy_vector(source: Any, rows: Any, gather: bool, target: Any) -> None:
    """target = source[rows] if gather else source, in the target's type."""
    first, stride = _grid_stride()
    for i in range(first, len(target), stride):
        target[i] = source[rows[i] if gather else i]


@cuda.jit
def copy_matrix(source: Any, rows: Any, gather: bool, target: Any) -> None:
    first, stride = _grid_stride()
    n, m = target.shape
    for cell in range(first, n * m, stride):
        i, j = cell // m, cell % m
        target[i, j] = source[rows[i] if gather else i, j]


@cuda.jit
def row_sums(matrix: Any, X: Any, factors: Any, teams: Any, sums: Any) -> None:
    """(matrix * X * factors[teams]).sum(axis=1); a single row or column is broadcast."""
    first, stride = _grid_stride()
    for i in range(first, len(X), stride):
        row, total = matrix[i if len(matrix) > 1 else 0], 0.0
        for j in range(X.shape[1]):
            total += factors[_own(teams, i), j] * _own(row, j) * X[i, j]
        sums[i] = total
