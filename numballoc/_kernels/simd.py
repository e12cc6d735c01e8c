"""A SIMD vector type for Numba, so that one job's formulas run on a tile of jobs in registers.

`Lanes` lowers to an LLVM vector, which LLVM maps to AVX-512, AVX2, SSE or NEON. Arithmetic and
comparisons work lane by lane, and a scalar operand is spread over the lanes in their type.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

# Two 512-bit registers: the second hides the latency of the first.
TILE_BYTES = 128
_ALIGNMENT = 2 * TILE_BYTES
_INT = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes_{dtype}_{width}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def _lanes_of(dtype: Any) -> Lanes:
    return Lanes(dtype, 8 * TILE_BYTES // dtype.bitwidth)


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(picks))(picks))


def _spread(context: Any, builder: Any, value: Any, source: Any, lanes: Lanes) -> Any:
    if isinstance(source, Lanes):
        return value
    empty = context.get_value_type(lanes)(ir.Undefined)
    one = builder.insert_element(empty, context.cast(builder, value, source, lanes.dtype), _INT(0))
    return _shuffle(builder, one, empty, [0] * lanes.width)


def _operands(context: Any, builder: Any, args: Any, sources: Any) -> list[Any]:
    lanes = next(source for source in sources if isinstance(source, Lanes))
    return [_spread(context, builder, *pair, lanes) for pair in zip(args, sources, strict=True)]


def _call(builder: Any, name: str, *args: Any) -> Any:
    vector = args[0].type
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    signature = ir.FunctionType(vector, [vector] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _define(function: Any, arity: int, emit: Any, gives_mask: bool = False) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            lanes = {arg for arg in args if isinstance(arg, Lanes)}
            if len(lanes) != 1:
                return None
            (result,) = lanes
            return (Lanes(types.boolean, result.width) if gives_mask else result)(*args)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_operands(context, builder, args, signature.args))

    lower_builtin(function, *[Lanes] * arity)(lower)
    if arity == 2:
        for scalar in (types.Number, types.Boolean):
            lower_builtin(function, Lanes, scalar)(lower)
            lower_builtin(function, scalar, Lanes)(lower)


for _name, _emit in {
    "add": ir.IRBuilder.fadd, "sub": ir.IRBuilder.fsub, "mul": ir.IRBuilder.fmul,
    "truediv": ir.IRBuilder.fdiv, "and_": ir.IRBuilder.and_, "or_": ir.IRBuilder.or_,
}.items():  # fmt: skip
    _define(getattr(operator, _name), 2, _emit)
    _define(getattr(operator, f"i{_name.rstrip('_')}"), 2, _emit)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, lambda b, x, y, s=_symbol: b.fcmp_ordered(s, x, y), True)
_define(operator.neg, 1, ir.IRBuilder.fneg)
_define(abs, 1, lambda builder, x: _call(builder, "fabs", x))


@intrinsic
def spread(_: Any, model: Any, value: Any) -> Any:
    """`value` in every lane, in the type of `model`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _spread(context, builder, args[1], value, model)

    return model(model, value), generate


@intrinsic
def select(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(args[0], *_operands(context, builder, args[1:], (yes, no)))

    return (yes if isinstance(yes, Lanes) else no)(mask, yes, no), generate


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = ir.IntType(mask.width)
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], bits), bits(0))

    return types.boolean(mask), generate


@intrinsic
def widen(_: Any, x: Any) -> Any:
    """The same lanes in float64."""
    wide = Lanes(types.float64, x.width)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return args[0] if x == wide else builder.fpext(args[0], context.get_value_type(wide))

    return wide(x), generate


@intrinsic
def round_to_float32(_: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if x.dtype == types.float32:
            return args[0]
        narrow = builder.fptrunc(args[0], ir.VectorType(ir.FloatType(), x.width))
        return builder.fpext(narrow, args[0].type)

    return x(x), generate


@intrinsic
def horner(_: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial, highest power first, in fused multiply-adds where the processor has them."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        terms = cgutils.unpack_tuple(builder, args[1])
        total, *rest = (_spread(context, builder, term, coefficients.dtype, x) for term in terms)
        for term in rest:
            total = _call(builder, "fmuladd", total, args[0], term)
        return total

    return x(x, coefficients), generate


def _bit_operation(name: str) -> Any:
    """An integer operation on the floats' bit patterns, with a constant right operand."""

    def define(_: Any, x: Any, constant: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            whole = Lanes(types.Integer.from_bitwidth(x.dtype.bitwidth), x.width)
            bits = builder.bitcast(args[0], context.get_value_type(whole))
            right = _spread(context, builder, args[1], constant, whole)
            return builder.bitcast(getattr(builder, name)(bits, right), args[0].type)

        return x(x, constant), generate

    return intrinsic(define)


bits_add, bits_and, bits_left, bits_right = map(_bit_operation, ("add", "and_", "shl", "lshr"))


@intrinsic
def address(_: Any, array: Any) -> Any:
    """A contiguous array's data as a flat pointer, which has no reference count to keep."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


def _rows(wide: bool) -> Any:
    def define(_: Any, scratch: Any, offset: Any) -> Any:
        lanes = _lanes_of(scratch.dtype)
        pointer = types.CPointer(Lanes(types.float64, lanes.width) if wide else lanes)

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            start = builder.ptrtoint(args[0], cgutils.intp_t)
            start = builder.add(start, cgutils.intp_t(_ALIGNMENT - 1))
            start = builder.and_(start, cgutils.intp_t(-_ALIGNMENT))
            start = builder.add(start, builder.mul(args[1], cgutils.intp_t(TILE_BYTES)))
            return builder.inttoptr(start, context.get_value_type(pointer))

        return pointer(scratch, types.intp), generate

    return intrinsic(define)


# Scratch memory as an array of vectors, from `offset` tiles past its first aligned address.
# A wide row holds float64, takes up to two tiles and starts at an even offset.
rows_at, wide_rows_at = _rows(wide=False), _rows(wide=True)


@intrinsic
def scalars(_: Any, rows: Any) -> Any:
    """An array of vectors as a flat array of their elements."""
    pointer = types.CPointer(rows.dtype.dtype)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(pointer))

    return pointer(rows), generate


@intrinsic
def on_stack(_: Any, x: Any) -> Any:
    """An array of one vector, a copy of `x`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return types.CPointer(x)(x), generate


@intrinsic
def width_of(_: Any, x: Any) -> Any:
    """The lane count, hidden from LLVM so that it vectorises a loop instead of unrolling it."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        signature = ir.FunctionType(cgutils.intp_t, [cgutils.intp_t])
        return builder.asm(signature, "", "=r,0", [cgutils.intp_t(x.width)], side_effect=False)

    return types.intp(x), generate


@intrinsic
def prefetch(_: Any, flat: Any, index: Any) -> Any:
    """Starts to load flat[index] into the cache. An index out of bounds is harmless."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        byte = builder.bitcast(builder.gep(args[0], [args[1]]), cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [byte.type, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(hint, [byte, _INT(0), _INT(3), _INT(1)])  # read, keep close, data

    return types.none(flat, types.intp), generate


def _block_pointer(builder: Any, flat: Any, start: Any, count: int) -> Any:
    first = builder.gep(flat, [start])
    return builder.bitcast(first, ir.VectorType(flat.type.pointee, count).as_pointer())


@intrinsic(prefer_literal=True)
def transpose_in(_: Any, flat: Any, start: Any, columns: Any, rows: Any) -> Any:
    """rows[j] = column j of a tile of the matrix at flat[start], by shuffles."""
    m, width = columns.literal_value, rows.dtype.width

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        block = builder.load(_block_pointer(builder, args[0], args[1], m * width), align=1)
        for j in range(m):
            column = _shuffle(builder, block, block, range(j, m * width, m))
            builder.store(column, builder.gep(args[3], [_INT(j)]))

    return types.none(flat, types.intp, columns, rows), generate


@intrinsic(prefer_literal=True)
def transpose_out(_: Any, rows: Any, columns: Any, flat: Any, start: Any) -> Any:
    """The reverse of `transpose_in`, for up to four columns."""
    m, width = columns.literal_value, rows.dtype.width

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        parts = [builder.load(builder.gep(args[0], [_INT(min(j, m - 1))])) for j in range(4)]
        low, high = (_shuffle(builder, parts[j], parts[j + 1], range(2 * width)) for j in (0, 2))
        picks = (j * width + i for i in range(width) for j in range(m))
        block = _shuffle(builder, low, high, picks)
        builder.store(block, _block_pointer(builder, args[2], args[3], m * width), align=1)

    return types.none(rows, columns, flat, types.intp), generate
