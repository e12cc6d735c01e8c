"""Indices and vectors that cost a GPU fewer instructions and registers than Numba's own."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from ..._runtime.compiling import INLINE, inline
from .. import hull


@inline
def as_uint64(index: Any) -> Any:
    """Numba checks every signed index for a negative value."""
    return np.uint64(index)


@inline
def as_uint32(index: Any) -> Any:
    """An index within a tile. Numba would widen each sum of them to 64 bits."""
    return np.uint32(index)


@inline
def row_of_job(array: Any, row: int) -> Any:
    """A job's row in an array that has one for each job, or one for all."""
    return as_uint64(row if len(array) > 1 else 0)


@inline
def of_job(column: Any, row: int) -> Any:
    return column[row_of_job(column, row)]


@intrinsic
def _address(_: Any, array: Any, first: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_array = isinstance(array, types.Array)
        data = context.make_array(array)(context, builder, args[0]).data if is_array else args[0]
        return builder.gep(data, [args[1]], inbounds=True)

    return types.CPointer(array.dtype)(array, types.int64), emit


def entries_from(array: Any, first: int) -> Any:
    """The entries of a C-ordered array, from `first` on. Compiled, it is a bare pointer."""
    return array.reshape(-1)[first:]


@overload(entries_from, jit_options=INLINE, strict=False)
def _entries_from(array: Any, first: Any) -> Any:
    return lambda array, first: _address(array, first)


@intrinsic
def _opaque(_: Any, value: Any) -> Any:
    def moved(builder: Any, x: Any) -> Any:
        if isinstance(x.type, ir.Aggregate):
            for k in range(len(x.type)):
                x = builder.insert_value(x, moved(builder, builder.extract_value(x, k)), k)
        elif (kind := {"i32": "r", "i64": "l"}.get(str(x.type))) is not None:
            move = f"mov.b{x.type.width} $0, $1;"
            x = builder.asm(ir.FunctionType(x.type, [x.type]), move, f"={kind},{kind}", [x], True)
        return x

    return value(value), lambda context, builder, signature, args: moved(builder, args[0])


def barrier(value: Any) -> Any:
    """An optimisation barrier: the same value, with the origin of its integers hidden.

    Otherwise all that a loop works out from them is done ahead of it, and each takes a register.
    """
    return value


@overload(barrier, jit_options=INLINE, strict=False)
def _barrier(value: Any) -> Any:
    return lambda value: _opaque(value)


class Charges(NamedTuple):
    """`hull.charge` for each resource, worked out at each use so that it takes no memory."""

    job: hull.Job
    prices: Any
    terms: Any

    def __getitem__(self, j: Any) -> Any:
        return hull.charge(self.job, self.prices[j], self.terms, j)
