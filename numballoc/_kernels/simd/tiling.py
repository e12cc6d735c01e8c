"""Compiles a step on rows into a loop over tiles. `tiles` says what each operation means."""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..._runtime.compiling import NO_REFCOUNT, Prepared, inline, prepared
from .. import lowering, tiles  # noqa: F401
from ..elementary import anywhere, greater
from ..tiles import WIDTH
from .lanes import INT, REGISTER_BYTES, Lanes, shuffle

_LANES = Lanes(types.float64, REGISTER_BYTES // 8, 8 * WIDTH // REGISTER_BYTES)

# What `_over_tiles` is compiled for: a step, and the function that gives it a tile's rows.
STEP: Any = None
TILE: Any = None

_inlined: set[Any] = set()


class _Columns(types.Type):
    """One tile's columns of a table. Its rows are read and written as `Lanes`."""

    def __init__(self) -> None:
        super().__init__("Columns")


_COLUMNS = _Columns()


@register_model(_Columns)
class _ColumnsModel(models.StructModel):
    def __init__(self, manager: Any, columns: _Columns) -> None:
        members = [("first", types.CPointer(types.float64)), ("row_length", types.intp)]
        super().__init__(manager, columns, members)


def _define(function: Any, result: Any, *arguments: Any) -> Any:
    """A decorator that gives `function` a meaning for arguments of these classes of types."""

    def signature(*given: Any) -> Any:
        fits = len(given) == len(arguments) and all(map(isinstance, given, arguments))
        return result(*map(types.unliteral, given)) if fits else None

    # Numba would pass *given on as one tuple.
    typers = (
        lambda x: signature(x),
        lambda x, y: signature(x, y),
        lambda x, y, z: signature(x, y, z),
    )
    type_callable(function)(lambda _: typers[len(arguments) - 1])
    return lower_builtin(function, *arguments)


def _call(context: Any, builder: Any, function: Any, signature: Any, args: Any) -> Any:
    return context.get_function(function, signature)(builder, args)


@_define(tiles.rows_from, _COLUMNS, _Columns, types.Integer)
def _rows_from(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first, row_length = cgutils.unpack_tuple(builder, args[0], 2)
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    first = builder.gep(first, [builder.mul(row, row_length)])
    return cgutils.make_anonymous_struct(builder, [first, row_length])


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer = builder.extract_value(_rows_from(context, builder, signature, args), 0)
    # There are more rows than the processor can follow by itself.
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for ahead in range(WIDTH, 2 * WIDTH, 8):
        line = builder.bitcast(builder.gep(pointer, [INT(ahead)]), cgutils.voidptr_t)
        builder.call(prefetch, [line, INT(0), INT(3), INT(1)])
    return builder.bitcast(pointer, context.get_value_type(_LANES).as_pointer())


@_define(operator.getitem, _LANES, _Columns, types.Integer)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_row_pointer(context, builder, signature, args), align=8)


@_define(operator.setitem, types.none, _Columns, types.Integer, Lanes)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _row_pointer(context, builder, signature, args), align=8)
    return context.get_dummy_value()


@_define(tiles.each, types.range_state64_type, types.Integer)
def _each(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _call(context, builder, range, signature, args)


@_define(tiles.index_of, types.float64, types.Integer)
def _index_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.cast(builder, args[0], signature.args[0], types.float64)


@_define(tiles.plus, _LANES, Lanes, Lanes)
def _plus(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _call(context, builder, operator.add, signature, args)


@_define(tiles.greatest, _LANES, Lanes, Lanes)
def _greatest(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _call(context, builder, greater, signature, args)


def _numbers(builder: Any, lanes: Any) -> list[Any]:
    parts = cgutils.unpack_tuple(builder, lanes)
    return [builder.extract_element(x, INT(k)) for x in parts for k in range(x.type.count)]


def _pointers(context: Any, builder: Any, kind: Any, vector: Any, index: Any) -> list[Any]:
    """To the vector's entry for each lane."""
    data = context.make_array(kind)(context, builder, vector).data
    whole = ir.VectorType(INT, _LANES.size)
    parts = [builder.fptosi(part, whole) for part in cgutils.unpack_tuple(builder, index)]
    return [builder.gep(data, [k]) for k in _numbers(builder, cgutils.pack_array(builder, parts))]


def _are_equal(context: Any, builder: Any, lanes: Any) -> Any:
    """Mostly a tile's jobs are of one team, and so all use the same entry."""
    first = _numbers(builder, lanes)[0]
    signature = _LANES.mask()(_LANES, types.float64)
    masks = cgutils.unpack_tuple(
        builder, _call(context, builder, operator.eq, signature, [lanes, first])
    )
    for mask in masks[1:]:
        masks[0] = builder.and_(masks[0], mask)
    bits = ir.IntType(_LANES.size)
    return builder.icmp_unsigned("==", builder.bitcast(masks[0], bits), bits(-1))


@_define(tiles.gather, _LANES, types.Array, Lanes)
def _gather(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector, index = args
    result = cgutils.alloca_once(builder, context.get_value_type(_LANES))
    with builder.if_else(_are_equal(context, builder, index)) as branches:
        for branch, count in zip(branches, (1, WIDTH), strict=True):
            with branch:
                pointers = _pointers(context, builder, signature.args[0], vector, index)
                numbers = [builder.load(p) for p in pointers[:count]] * (WIDTH // count)
                parts = [result.type.pointee.element(ir.Undefined)] * _LANES.parts
                for k, number in enumerate(numbers):
                    part, lane = divmod(k, _LANES.size)
                    parts[part] = builder.insert_element(parts[part], number, INT(lane))
                builder.store(cgutils.pack_array(builder, parts), result)
    return builder.load(result)


@_define(tiles.add_at, types.none, types.Array, Lanes, Lanes)
def _add_at(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector, index, values = args
    with builder.if_else(_are_equal(context, builder, index)) as branches:
        for branch, is_one_entry in zip(branches, (True, False), strict=True):
            with branch:
                pointers = _pointers(context, builder, signature.args[0], vector, index)
                terms = [_by_halves(builder, values)] if is_one_entry else _numbers(builder, values)
                for pointer, term in zip(pointers, terms, strict=False):
                    builder.store(builder.fadd(builder.load(pointer), term), pointer)
    return context.get_dummy_value()


def _by_halves(builder: Any, lanes: Any) -> Any:
    """The lanes' sum: the second half is added to the first, again and again."""
    parts = cgutils.unpack_tuple(builder, lanes)
    while half := len(parts) // 2:
        parts = list(map(builder.fadd, parts[:half], parts[half:]))
    (vector,) = parts
    while half := vector.type.count // 2:
        halves = range(half), range(half, 2 * half)
        vector = builder.fadd(*(shuffle(builder, vector, vector, picks) for picks in halves))
    return builder.extract_element(vector, INT(0))


@_define(tiles.raise_to, types.none, types.Array, types.Integer, Lanes)
def _raise_to(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector, k, values = args
    data = context.make_array(signature.args[0])(context, builder, vector).data
    most = builder.load(pointer := builder.gep(data, [k]))
    mask = _LANES.mask()
    is_more = _call(context, builder, operator.gt, mask(_LANES, types.float64), [values, most])
    with builder.if_then(_call(context, builder, anywhere, types.boolean(mask), [is_more])):
        for value in _numbers(builder, values):
            most = builder.select(builder.fcmp_ordered(">", value, most), value, most)
        builder.store(most, pointer)
    return context.get_dummy_value()


def _tile_maker(kind: Any) -> Any:
    """A function that returns one tile's rows, as a named tuple of this kind."""
    tile = types.NamedUniTuple(_COLUMNS, len(kind._fields), kind)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory, starts = (
            context.make_array(signature.args[k])(context, builder, args[k]) for k in range(2)
        )
        members = builder.gep(memory.data, [args[2]]), builder.extract_value(memory.shape, 1)
        whole = cgutils.make_anonymous_struct(builder, members)
        rows = [builder.load(builder.gep(starts.data, [INT(k)])) for k in range(len(tile))]
        of_rows = _COLUMNS(_COLUMNS, types.intp)
        tables = [_rows_from(context, builder, of_rows, [whole, row]) for row in rows]
        return context.make_tuple(builder, tile, tables)

    return intrinsic(lambda _, memory, starts, first: (tile(memory, starts, types.intp), generate))


def _over_tiles(memory: Any, starts: Any, start: int, stop: int, arguments: Any) -> None:
    for first in range(start, stop, WIDTH):
        STEP(TILE(memory, starts, first), *arguments)


def prepared_loop(step: Any, kind: Any) -> Prepared:
    for function in [*tiles.HELPERS, step]:
        if function not in _inlined:
            _inlined.add(inline(function))
    variables = globals() | {"STEP": step, "TILE": _tile_maker(kind)}
    return prepared(_over_tiles, step.__name__, variables, **NO_REFCOUNT)
