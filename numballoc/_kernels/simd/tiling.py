"""Compiles a step of `small_steps` into a loop over tiles of jobs."""

from __future__ import annotations

import operator
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..._runtime.compiling import NO_REFCOUNT, Prepared, inline, prepared
from .. import lowering, small_steps  # noqa: F401
from .lanes import TILE_BYTES, Lanes

_LANES = Lanes.of(types.float64)
_JOBS_PER_TILE = TILE_BYTES // 8

STEP: Any = None  # what `_over_tiles` is compiled for


class _Columns(types.Type):
    """One tile's columns of a table. Its rows are read and written as `Lanes`."""

    def __init__(self) -> None:
        super().__init__("Columns")


@register_model(_Columns)
class _ColumnsModel(models.StructModel):
    def __init__(self, manager: Any, columns: _Columns) -> None:
        members = [("first", types.CPointer(types.float64)), ("row_length", types.intp)]
        super().__init__(manager, columns, members)


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first, row_length = cgutils.unpack_tuple(builder, args[0], 2)
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    pointer = builder.gep(first, [builder.mul(row, row_length)])
    return builder.bitcast(pointer, context.get_value_type(_LANES).as_pointer())


@type_callable(operator.getitem)
def _type_of_get(_: Any) -> Any:
    return lambda columns, row: _LANES if isinstance(columns, _Columns) else None


@type_callable(operator.setitem)
def _type_of_set(_: Any) -> Any:
    return lambda columns, row, value: types.none if isinstance(columns, _Columns) else None


@lower_builtin(operator.getitem, _Columns, types.Integer)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_row_pointer(context, builder, signature, args), align=8)


@lower_builtin(operator.setitem, _Columns, types.Integer, Lanes)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _row_pointer(context, builder, signature, args), align=8)
    return context.get_dummy_value()


@intrinsic
def _tile_of(_: Any, tables: Any, start: Any) -> Any:
    """The same named tuple, with each table's columns from `start` on."""
    tile = types.NamedUniTuple(_Columns(), len(tables), tables.instance_class)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        parts = []
        for value in cgutils.unpack_tuple(builder, args[0]):
            table = context.make_array(tables.dtype)(context, builder, value)
            members = builder.gep(table.data, [args[1]]), builder.extract_value(table.shape, 1)
            parts.append(cgutils.make_anonymous_struct(builder, members))
        return context.make_tuple(builder, tile, parts)

    return tile(tables, types.intp), generate


def _over_tiles(tables: Any, m: int, terms: Any) -> None:
    for start in range(0, tables.a.shape[1], _JOBS_PER_TILE):
        STEP(_tile_of(tables, start), m, terms)


def prepared_loop(step: Any) -> Prepared:
    variables = globals() | {"STEP": numba.njit(step, inline="always")}
    return prepared(_over_tiles, step.__name__, variables, **NO_REFCOUNT)


inline(small_steps.job_in)
