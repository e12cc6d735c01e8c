"""Tables with a column for each job, and the few operations that a formula on their rows needs.

A *step* is a function of such rows. NumPy runs it once, on whole rows. Compiled, it runs on one
*tile* of columns after another, and a row is then a SIMD vector; see `simd/tiling`. It uses only
+ - * / and comparisons, and its sums have one order. So it gives the same bits either way.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._runtime.fallback import load_compiled
from .._runtime.on_demand import Loop

Array = np.ndarray
Rows = TypeVar("Rows")
Function = TypeVar("Function")

WIDTH = 16  # the columns of a tile. It fixes the order of sums, on any processor
_PARTS = 8
_LEAST_FOR_THREADS = 1 << 15  # columns. With fewer, starting a thread costs more than it saves
HELPERS: list[Any] = []


class Tiles(NamedTuple, Generic[Rows]):
    rows: Rows  # a named tuple of tables
    memory: Array  # all of them, one below the other
    starts: Array  # each one's first row in that
    # Many tiles are cut into parts for these threads, which exit once it is freed.
    executor: Any = None


def zeros(heights: Rows, n: int, sums: int = 0) -> Tiles[Rows]:
    """Tables of these heights, with columns of 0 after the first n. A step has so many `sums`."""
    fields: Any = heights
    # An odd number of tiles spreads the rows over the cache's sets.
    columns = (-(-n // WIDTH) | 1) * WIDTH
    starts = [0, *accumulate(fields)]
    block = np.zeros(starts[-1] * columns + WIDTH)
    aligned = block[-block.ctypes.data // 8 % WIDTH :]
    memory = aligned[: starts[-1] * columns].reshape(-1, columns)
    rows = fields._make([memory[start : start + k] for start, k in zip(starts, fields)])  # noqa: B905
    if n < max(_LEAST_FOR_THREADS, _PARTS * sums):
        return Tiles(rows, memory, np.array(starts, np.intp))
    from concurrent.futures import ThreadPoolExecutor

    return Tiles(rows, memory, np.array(starts, np.intp), ThreadPoolExecutor(_PARTS))


def each(count: int) -> Any:
    """Compiled, it is `range(count)`. NumPy runs the body once, on all rows. Sum with `plus`."""
    return (slice(count),)


def index_of(j: Any) -> Any:
    """In a loop over `each`: j as a float. For NumPy, it is a column of all of them."""
    return np.arange(float(j.stop))[:, None]


def plus(total: Any, values: Any) -> Any:
    """In a loop over `each`: total + values."""
    if isinstance(total, np.ndarray):
        return np.add.reduce(np.concatenate([total[None], values]))
    return np.add.reduce(values, initial=total)


def greatest(most: Any, values: Any) -> Any:
    """In a loop over `each`: the maximum, in which NaN does not count."""
    return np.fmax(most, np.fmax.reduce(values))


def rows_from(table: Any, first: int) -> Any:
    return table[first:]


def gather(vector: Array, index: Any) -> Any:
    """Like all else in a table, the indices are floats."""
    return vector.take(index.astype(np.intp))


def add_at(sums: Any, index: Any, values: Any) -> None:
    """sums[index] += values. The sums can be read only after the step."""
    sums.terms.append((index, values))


def raise_to(maxima: Array, k: int, values: Any) -> None:
    """maxima[k] = max(maxima[k], *values), in which NaN does not count. They start at 0."""
    maxima[k] = np.fmax.reduce(values, initial=maxima[k])


class _Sums(NamedTuple):
    """What NumPy gives a step in place of a vector of sums."""

    vector: Array
    terms: list[tuple[Any, Array]]

    def add_terms(self) -> None:
        """In the compiled order: tile by tile, and within a tile row by row.

        If all of a tile's row goes to one entry, it is first summed by halves.
        """
        if not self.terms:
            return
        values = np.vstack([values for _, values in self.terms])
        indices: Array = np.empty(values.shape, np.int32)
        first = 0
        for index, own in self.terms:
            stop = first + own.size // own.shape[-1]
            indices[first:stop], first = index, stop
        # From here on, the axes are the lane, the tile and the row.
        indices, values = (x.reshape(len(x), -1, WIDTH).T for x in (indices, values))
        sums = values.copy()
        while half := len(sums) // 2:
            sums = sums[:half] + sums[half:]
        is_one_entry = (indices == indices[:1]).all(axis=0)
        if is_one_entry.all():
            np.add.at(self.vector, indices[0].ravel(), sums.ravel())
            return
        terms = np.where(is_one_entry, 0, values)
        terms[0] = np.where(is_one_entry, sums[0], terms[0])
        np.add.at(self.vector, *(x.transpose(1, 2, 0).ravel() for x in (indices, terms)))


def helper(function: Function) -> Function:
    """A decorator for a function that steps call."""
    HELPERS.append(function)
    return function


def tiled_loop(
    *, sums: int = 0, maxima: int = 0, is_long: bool = False
) -> Callable[[Any], Callable[..., None]]:
    """Makes `step(rows, ...)` a function of `(tiles, ...)`.

    The next arguments are so many vectors of `sums`, and then so many of `maxima`. A step that
    `is_long` takes several times as long to compile.
    """

    def decorate(step: Any) -> Callable[..., None]:
        def in_numpy(tiles: Tiles[Any], first: int, stop: int, arguments: tuple[Any, ...]) -> None:
            rows = tiles.rows
            if tiles.executor:
                rows = rows._make([table[:, first:stop] for table in rows])
            pending = [_Sums(vector, []) for vector in arguments[:sums]]
            step(rows, *pending, *arguments[sums:])
            for one in pending:
                one.add_terms()

        def run_part(tiles: Tiles[Any], first: int, stop: int, arguments: tuple[Any, ...]) -> None:
            flat = tiles.memory, tiles.starts, first, stop, arguments
            if loop.compiled is not None or loop.compile_if_it_pays(flat, type(tiles.rows)):
                return loop.compiled(*flat)
            return loop.interpret(in_numpy, tiles, first, stop, arguments)

        def run(tiles: Tiles[Any], *arguments: Any) -> None:
            _, memory, starts, executor = tiles
            if executor:
                is_compiled = loop.compiled is not None
                return _run_in_parts(run_part, tiles, arguments, sums, maxima, is_compiled)
            if loop.compiled is not None:
                return loop.compiled(memory, starts, 0, memory.shape[1], arguments)
            return run_part(tiles, 0, memory.shape[1], arguments)

        def prepare(kind: Any) -> Any:
            return load_compiled("_kernels.simd.tiling").prepared_loop(step, kind)

        loop = Loop(prepare, is_long)
        return run

    return decorate


def _run_in_parts(
    run_part: Callable[..., None],
    tiles: Tiles[Any],
    arguments: tuple[Any, ...],
    sums: int,
    maxima: int,
    on_threads: bool,
) -> None:
    """The parts depend on the size alone, so the bits do not depend on the threads."""
    count = tiles.memory.shape[1] // WIDTH
    edges = [count * k // _PARTS * WIDTH for k in range(_PARTS + 1)]
    outputs, inputs = arguments[: sums + maxima], arguments[sums + maxima :]
    own = [list(map(np.zeros_like, outputs)) for _ in range(_PARTS)]
    calls = [(tiles, *edges[k : k + 2], (*own[k], *inputs)) for k in range(_PARTS)]
    if on_threads:
        load_compiled("_kernels.launch").share_among_threads(tiles.executor, run_part, calls)
    else:
        for call in calls:
            run_part(*call)
    for vectors in own:
        for k, (output, vector) in enumerate(zip(outputs, vectors, strict=True)):
            (np.add if k < sums else np.maximum)(output, vector, out=output)
