"""The compiled CPU kernels as Python calls them; the sweep on threads, where that is safe."""

from __future__ import annotations

import threading
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from . import cpu, kinds, layout, rounds
from .compiling import compiled
from .fallback import using_the_compiler
from .pool import keeping_the_start_method, thread_pool

Array = np.ndarray

_CHUNK_CELLS = 1 << 14  # a thread takes at least this many at a time
_MOST_CHUNKS = 256
_WHOLE = numba.intp[::1]
_REAL = numba.float64[::1]
_LEAST_RUN = 1 << 15  # rows that are worth starting a thread for
_PENDING = object()


@cache
def kernel(form_type: Any, real: np.dtype, is_few: bool) -> tuple[Any, int]:
    """`cpu.sweep`, compiled or loaded from the cache, and the address of its machine code."""
    constants = {"FORM": form_type(), "REAL": real.type, "IS_FEW": is_few}
    constants |= {"SIZE": real.itemsize, "LARGEST": layout.LARGEST_INPUT[real]}
    variant = f"{form_type.__name__}_{real}_{'few' if is_few else 'many'}"
    function = compiled(
        cpu.sweep, (numba.intp,), variant, cpu.STEPS, constants, cache=form_type.built_in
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
    return compiled(cpu.share_out, (numba.intp,) * 3, parallel=True)


def _address(array: Array) -> int:
    return array.ctypes.data if array.size else 0


class Sweep:
    """Passes over a piece whose rows are sorted by team. The teams have these `sizes`.

    The kernel sees addresses only, so every array must be C-ordered and of the block's type.
    """

    def __init__(self, piece: layout.Piece, sizes: Array, is_threaded: bool) -> None:
        form, block, rows, is_open, has_costs = piece
        n = len(rows) or len(block.A)
        (teams, m) = is_open.shape
        self._shape, self._span = is_open.shape, (span := max(m, layout.FEW))
        form_type: Any = type(form)
        self._function, self._code = kernel(form_type, block.A.dtype, m <= layout.FEW)
        places = [span * matrix for matrix in (cpu.A, cpu.DEMANDS, cpu.COSTS)]
        places += [span * cpu.MATRICES + column for column in range(cpu.COLUMNS)]
        varying: list[cpu.Input] = []
        shared: list[cpu.Input] = []
        for array, place in zip(block, places, strict=True):
            is_shared = len(array) == 1 and array is not block.A
            source = cpu.Input(_address(array), array.size // len(array), place)
            (shared if is_shared else varying).append(source)
        inputs = np.array(varying + shared, np.intp)
        opened = np.zeros((teams, span), np.uint8)
        opened[:, :m] = is_open
        length = -(-max(_CHUNK_CELLS // m, n // _MOST_CHUNKS + 1) // 64) * 64  # of whole tiles
        self._chunks = chunks = layout.chunks_of(sizes, length)
        self._threads = min(-(-n // length), numba.config.NUMBA_NUM_THREADS) if is_threaded else 1
        self._totals = np.empty((len(chunks), layout.SUMS + layout.MINIMA + 2 * span))
        self._kept_alive = block, rows, inputs, opened
        self._call = cpu.Call(*[0] * len(cpu.Call._fields))._replace(
            inputs=_address(inputs),
            varying=len(varying),
            m=m,
            step=int(block.demands.shape[1] > 1),
            has_costs=has_costs,
            teams=teams,
            is_open=_address(opened),
            rows=_address(rows),
            chunks=_address(chunks),
            chunk_count=len(chunks),
            totals=_address(self._totals),
        )
        self._words = np.empty(len(cpu.Call._fields), np.intp)
        self._where = _address(self._words)

    def __call__(
        self, recipe: Array, pinned: Array, pins: Array, X: Array, tasks: int
    ) -> tuple[Array, Array]:
        """The sums and the minima. The jobs at the positions `pinned` have the shares `pins`."""
        self._words[:] = self._call._replace(
            recipe=_address(recipe),
            responses=len(recipe),
            pinned=_address(pinned),
            pins=_address(pins),
            pin_count=len(pinned),
            X=_address(X),
            tasks=tasks,
        )
        with thread_pool(self._threads > 1) as is_granted:
            is_done = is_granted and not launcher()(self._code, self._where, self._threads)
        if not is_done:  # this also raises what a user's function raised on a thread
            self._words[0] = 0
            self._function(self._where)
        sums = self._merged(np.add, 0, layout.SUMS, 0.0)
        return sums, self._merged(np.minimum, layout.SUMS + self._span, layout.MINIMA, np.inf)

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
def refiner() -> Any:
    """`kinds.refine`, for columns of any stride."""
    column = numba.types.Array(numba.float64, 1, "A", readonly=True)
    known = numba.typeof(kinds.Known.with_room_for(1))
    columns = numba.types.UniTuple(column, kinds.COLUMNS)
    return compiled(kinds.refine, (columns, numba.uint32[::1], known, numba.intp, numba.intp))


@cache
def repeater(real: np.dtype) -> Any:
    table = numba.from_dtype(real)[:, ::1]
    return compiled(kinds.repeat, (table, numba.uint32[::1], table), real.name)


@cache
def filler() -> Any:
    return compiled(rounds.fill, (_WHOLE, _WHOLE, _REAL, _WHOLE, _WHOLE, _REAL, _WHOLE))


@cache
def exchanger() -> Any:
    signature = _WHOLE, _WHOLE, _WHOLE, _REAL, _WHOLE, _WHOLE, _REAL, _WHOLE
    return compiled(rounds.cancel_cycles, signature, helpers=(rounds.gainful_cycle,))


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
            (thread := threading.Thread(target=call, args=(k,))).start()
            threads.append(thread)
    try:
        results[0] = function(*arguments[0])
    finally:
        for thread in threads:
            thread.join()
    pairs = zip(results, arguments, strict=True)
    return [function(*each) if result is _PENDING else result for result, each in pairs]


def by_runs(function: Any, n: int) -> list[Any]:
    """Calls `function` on a run of the `n` rows for each thread."""
    _start_threads()
    count = min(numba.get_num_threads(), n // _LEAST_RUN + 1)
    edges = [n * k // count for k in range(count + 1)]
    return on_threads(function, [(slice(*pair),) for pair in pairwise(edges)])
