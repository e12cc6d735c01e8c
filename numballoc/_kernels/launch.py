"""The compiled CPU kernels as Python calls them; the sweep on threads, where that is safe."""

from __future__ import annotations

import threading
from concurrent.futures import Executor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from .._runtime.compiling import compiled
from .._runtime.fallback import using_the_compiler
from .._runtime.pool import keeping_the_start_method, thread_pool
from . import cpu, kinds, layout, rounds

Array = np.ndarray

_CHUNK_ENTRIES = 1 << 14  # of A: a thread takes at least this many at a time
_CHUNK_MULTIPLE = 64  # jobs, which are whole tiles on any processor
_MOST_CHUNKS = 256
_INTEGERS = numba.intp[::1]
_FLOATS = numba.float64[::1]
_LEAST_RUN = 1 << 15  # rows that are worth starting a thread for
_PENDING = object()


@cache
def kernel(form_type: Any, real: np.dtype, is_few: bool) -> tuple[Any, int]:
    """`cpu.sweep`, compiled or loaded from the cache, and the address of its machine code."""
    constants = {"FORM": form_type(), "REAL": real.type, "IS_FEW": is_few}
    constants |= {"SIZE": real.itemsize, "LARGEST": layout.LARGEST_INPUT[real]}
    variant = f"{form_type.__name__}_{real}_{'few' if is_few else 'many'}"
    function = compiled(
        cpu.sweep, (numba.intp,), variant, cpu.INLINED, constants, cache=form_type.built_in
    )
    with using_the_compiler():
        result = function.overloads[numba.intp,]
        return function, result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


@cache
def _start_threads() -> None:
    with keeping_the_start_method():
        numba.get_num_threads()


@cache
def launcher() -> Any:
    _start_threads()
    return compiled(cpu.run_on_threads, (numba.intp,) * 3, parallel=True)


def _address(array: Array, dtype: Any) -> int:
    """The one place where an address is taken. A kernel would misread any other type or layout."""
    if not array.size:
        return 0
    if array.dtype != dtype or not (array.flags.c_contiguous and array.flags.aligned):
        raise TypeError(
            f"a kernel needs an aligned, C-ordered array of {np.dtype(dtype)}, but numballoc gave "
            f"it one of {array.dtype} with strides {array.strides}; please report this"
        )
    return array.ctypes.data


def _indices(array: Array) -> Array:
    """As the kernel reads them. NumPy's default integer may be narrower."""
    return np.ascontiguousarray(array, np.intp)


def _chunk_length(n: int, m: int) -> int:
    least = max(_CHUNK_ENTRIES // m, n // _MOST_CHUNKS + 1)
    return layout.ceiling_ratio(least, _CHUNK_MULTIPLE) * _CHUNK_MULTIPLE


def _inputs(block: layout.Block, span: int) -> tuple[list[cpu.Input], list[cpu.Input]]:
    """The block's arrays that have a row for each job, and those with one row for all."""
    first_tiles = [span * matrix for matrix in (cpu.A, cpu.DEMANDS, cpu.COSTS)]
    first_tiles += [span * cpu.MATRICES + row for row in range(cpu.LANE)]
    varying: list[cpu.Input] = []
    shared: list[cpu.Input] = []
    for array, first_tile in zip(block, first_tiles, strict=True):
        is_shared = len(array) == 1 and array is not block.A
        source = cpu.Input(_address(array, block.A.dtype), array.size // len(array), first_tile)
        (shared if is_shared else varying).append(source)
    return varying, shared


class Sweep:
    """Passes over a piece whose rows are sorted by team. The teams have these `sizes`.

    The kernel sees addresses only, so floats must be C-ordered and of the block's type.
    """

    def __init__(self, piece: layout.Piece, sizes: Array, is_threaded: bool) -> None:
        form, block, rows, is_open, has_costs = piece
        rows = _indices(rows)
        self._real = block.A.dtype
        n = len(rows) if len(rows) else len(block.A)
        teams, m = self._shape = is_open.shape
        span = self._span = max(m, layout.FEW)
        form_type: Any = type(form)
        self._function, self._code = kernel(form_type, self._real, m <= layout.FEW)

        length = _chunk_length(n, m)
        self._chunks = _indices(layout.chunks_of(sizes, length))
        most_threads = numba.config.NUMBA_NUM_THREADS if is_threaded else 1
        self._threads = min(layout.ceiling_ratio(n, length), most_threads)
        self._totals = np.empty((len(self._chunks), layout.SUMS + layout.MINIMA + 2 * span))

        varying, shared = _inputs(block, span)
        inputs = np.array(varying + shared, np.intp)
        opened = np.zeros((teams, span), np.uint8)
        opened[:, :m] = is_open
        self._kept_alive = block, rows, inputs, opened  # the call has only their addresses
        self._call = cpu.Call(*[0] * len(cpu.Call._fields))._replace(
            inputs=_address(inputs, np.intp),
            varying=len(varying),
            m=m,
            step=int(block.demands.shape[1] > 1),
            has_costs=has_costs,
            teams=teams,
            is_open=_address(opened, np.uint8),
            rows=_address(rows, np.intp),
            chunks=_address(self._chunks, np.intp),
            chunk_count=len(self._chunks),
            totals=_address(self._totals, np.float64),
        )
        self._record = np.empty(len(cpu.Call._fields), np.intp)  # the call, as the kernel reads it
        self._record_address = _address(self._record, np.intp)

    def __call__(
        self, blend: Array, fixed_rows: Array, fixed_shares: Array, X: Array, tasks: int
    ) -> tuple[Array, Array]:
        """The sums and the minima. `fixed_rows` are positions in the piece."""
        fixed_rows = _indices(fixed_rows)
        call = self._call._replace(
            blend=_address(blend, self._real),
            responses=len(blend),
            fixed_rows=_address(fixed_rows, np.intp),
            fixed_shares=_address(fixed_shares, self._real),
            fixed_count=len(fixed_rows),
            X=_address(X, self._real),
            tasks=tasks,
        )
        if not self._run_on_threads(call):
            self._record[:] = call
            self._function(self._record_address)  # this raises what a user's function raises
        sums = self._merged(np.add, 0, layout.SUMS, 0.0)
        minima = self._merged(np.minimum, layout.SUMS + self._span, layout.MINIMA, np.inf)
        return sums, minima

    def _run_on_threads(self, call: cpu.Call) -> bool:
        """False if the threads cannot be used, or if the kernel raised an error on one."""
        with thread_pool(self._threads > 1) as is_granted:
            if not is_granted:
                return False
            self._record[:] = call
            failures = launcher()(self._code, self._record_address, self._threads)
        return not failures

    def _merged(self, merge: np.ufunc, start: int, scalars: int, blank: float) -> Array:
        """Some of the chunks' totals: the scalars over all of them, and the cells team by team."""
        teams, m = self._shape
        rows = self._totals[:, start : start + scalars + m]
        if teams == 1:
            return merge.reduce(rows)
        cells = np.full((teams, m), blank)
        merge.at(cells, self._chunks[:, -1], rows[:, scalars:])
        return np.append(merge.reduce(rows[:, :scalars]), cells)


@cache
def compiled_refine() -> Any:
    """`kinds.refine`, for columns of any stride."""
    column = numba.types.Array(numba.float64, 1, "A", readonly=True)
    known = numba.typeof(kinds.Known.with_room_for(1))
    columns = numba.types.UniTuple(column, kinds.COLUMNS)
    return compiled(kinds.refine, (columns, numba.uint32[::1], known, numba.intp, numba.intp))


@cache
def compiled_repeat(real: np.dtype) -> Any:
    table = numba.from_dtype(real)[:, ::1]
    return compiled(kinds.repeat, (table, numba.uint32[::1], table), real.name)


@cache
def compiled_cancel_cycles() -> Any:
    signature = _INTEGERS, _INTEGERS, _INTEGERS, _FLOATS, _INTEGERS, _INTEGERS, _FLOATS, _INTEGERS
    return compiled(rounds.cancel_cycles, signature, helpers=(rounds.positive_cycle,))


def on_threads(function: Any, arguments: list[tuple[Any, ...]]) -> list[Any]:
    """Makes the calls at once. Python's own threads need no second compile, and no guard."""
    results: list[Any] = [_PENDING] * len(arguments)

    def call(k: int) -> None:
        with suppress(Exception):  # it is made again below, where the caller sees the error
            results[k] = function(*arguments[k])

    # An executor refuses all work once the main thread has ended, and some Pythons a new thread.
    threads = []
    with suppress(RuntimeError):
        for k in range(1, len(arguments)):
            thread = threading.Thread(target=call, args=(k,))
            thread.start()
            threads.append(thread)
    try:
        results[0] = function(*arguments[0])
    finally:
        for thread in threads:
            thread.join()
    pairs = zip(results, arguments, strict=True)
    return [function(*each) if result is _PENDING else result for result, each in pairs]


def share_among_threads(
    executor: Executor, function: Any, arguments: list[tuple[Any, ...]]
) -> None:
    """Makes each call once, on as many threads as Numba would use. This is one of them."""
    waiting = iter(arguments)  # taking from it is atomic

    def work() -> None:
        for each in waiting:
            function(*each)

    _start_threads()
    helpers = []
    with suppress(RuntimeError):  # an executor refuses all work once the main thread has ended
        for _ in range(min(numba.get_num_threads(), len(arguments)) - 1):
            helpers.append(executor.submit(work))
    work()
    for helper in helpers:
        helper.result()


def by_runs(function: Any, n: int) -> list[Any]:
    """Calls `function` on a run of the `n` rows for each thread."""
    _start_threads()
    count = min(numba.get_num_threads(), n // _LEAST_RUN + 1)
    edges = [n * k // count for k in range(count + 1)]
    return on_threads(function, [(slice(*pair),) for pair in pairwise(edges)])
