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

WIDTH = 16  # the columns of a tile: a cache line. It fixes the order of sums, on any processor
HELPERS: list[Any] = []


class Tiles(NamedTuple, Generic[Rows]):
    rows: Rows  # a named tuple of tables
    memory: Array  # all of them, one below the other
    starts: Array  # each one's first row in that


def zeros(heights: Rows, n: int) -> Tiles[Rows]:
    """Tables of these heights, with columns of 0 after the first n."""
    fields: Any = heights
    # An odd number of tiles spreads the rows over the cache's sets.
    columns = (-(-n // WIDTH) | 1) * WIDTH
    starts = [0, *accumulate(fields)]
    block = np.zeros(starts[-1] * columns + WIDTH)
    aligned = block[-block.ctypes.data // 8 % WIDTH :]
    memory = aligned[: starts[-1] * columns].reshape(-1, columns)
    rows = fields._make([memory[start : start + k] for start, k in zip(starts, fields)])  # noqa: B905
    return Tiles(rows, memory, np.array(starts, np.intp))


def each(count: int) -> Any:
    """`range(count)`, for rows that NumPy can take all at once. Sum over them with `plus`."""
    return (slice(count),)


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


def raise_to(sums: Any, k: int, values: Any) -> None:
    """sums[k] = max(sums[k], *values), in which NaN does not count."""
    sums.vector[k] = np.fmax.reduce(values, initial=sums.vector[k])


class _Sums(NamedTuple):
    """What NumPy gives a step in place of a vector of sums."""

    vector: Array
    terms: list[tuple[Any, Array]]

    def add_terms(self) -> None:
        """In the compiled order: tile by tile, and within a tile row by row."""
        if not self.terms:
            return
        values = np.vstack([values for _, values in self.terms])
        indices = np.empty(values.shape, np.intp)
        first = 0
        for index, own in self.terms:
            stop = first + own.size // own.shape[-1]
            indices[first:stop], first = index, stop
        by_tile = (x.reshape(len(x), -1, WIDTH).swapaxes(0, 1).ravel() for x in (indices, values))
        np.add.at(self.vector, *by_tile)


def helper(function: Function) -> Function:
    """A decorator for a function that steps call."""
    HELPERS.append(function)
    return function


def tiled_loop(*, sums: int = 0) -> Callable[[Any], Callable[..., None]]:
    """Makes `step(rows, ...)` a function of `(tiles, ...)`. So many vectors of `sums` come next."""

    def decorate(step: Any) -> Callable[..., None]:
        kind = None

        def in_numpy(rows: Any, arguments: tuple[Any, ...]) -> None:
            pending = [_Sums(vector, []) for vector in arguments[:sums]]
            step(rows, *pending, *arguments[sums:])
            for one in pending:
                one.add_terms()

        def run(tiles: Tiles[Any], *arguments: Any) -> None:
            nonlocal kind
            if loop.compiled is None:
                kind = type(tiles.rows)
                if not loop.compile_if_it_pays((tiles.memory, tiles.starts, arguments)):
                    return loop.interpret(in_numpy, tiles.rows, arguments)
            return loop.compiled(tiles.memory, tiles.starts, arguments)

        loop = Loop(lambda: load_compiled("_kernels.simd.tiling").prepared_loop(step, kind))
        return run

    return decorate
