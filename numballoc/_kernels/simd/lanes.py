"""A SIMD type for Numba, so that one job's formulas run on a tile of jobs in registers.

`Lanes` lowers to a few LLVM vectors, each as wide as the processor's registers. Arithmetic and
comparisons work lane by lane, and a scalar operand is spread over the lanes in their type.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..._runtime.compiling import target
from .. import elementary

_FEATURES = set(target()[2].split(","))
REGISTER_BYTES = 64 if "+avx512f" in _FEATURES else 32 if {"+avx", "+avx2"} & _FEATURES else 16
# The second register hides the latency of the first. One vector of twice the width would do the
# same, but LLVM then packs and unpacks every mask.
PARTS = 2
TILE_BYTES = PARTS * REGISTER_BYTES
INT = ir.IntType(32)


class Lanes(types.Type):
    """`parts` vectors of `size` numbers each."""

    def __init__(self, dtype: Any, size: int, parts: int = PARTS) -> None:
        self.dtype = dtype
        self.size = size
        self.parts = parts
        self.width = size * parts
        super().__init__(f"Lanes_{dtype}_{size}_{parts}")

    @classmethod
    def of(cls, dtype: Any) -> Lanes:
        return cls(dtype, 8 * REGISTER_BYTES // dtype.bitwidth)

    def mask(self) -> Lanes:
        """The type of a comparison."""
        return Lanes(types.bool_, self.size, self.parts)

    def widened(self) -> Lanes:
        """The same lanes in float64."""
        size = REGISTER_BYTES // 8
        return Lanes(types.float64, size, self.width // size)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        vector = ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.size)
        super().__init__(manager, lanes, ir.ArrayType(vector, lanes.parts))


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(first, second, ir.VectorType(INT, len(picks))(picks))


def _parts(context: Any, builder: Any, value: Any, source: Any, lanes: Lanes) -> list[Any]:
    """The vectors of `value`, which is spread over `lanes` if it is a scalar."""
    if isinstance(source, Lanes):
        return cgutils.unpack_tuple(builder, value)
    empty = context.get_value_type(lanes).element(ir.Undefined)
    one = builder.insert_element(empty, context.cast(builder, value, source, lanes.dtype), INT(0))
    return [shuffle(builder, one, empty, [0] * lanes.size)] * lanes.parts


def _by_part(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Generates code that applies `emit` to each vector. Scalars take the last lanes' type."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = [source for source in signature.args if isinstance(source, Lanes)][-1]
        pairs = zip(args, signature.args, strict=True)
        operands = zip(*(_parts(context, builder, *pair, lanes) for pair in pairs), strict=True)
        return cgutils.pack_array(builder, [emit(builder, *vectors) for vectors in operands])

    return generate


def _call(builder: Any, name: str, *args: Any) -> Any:
    vector = args[0].type
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    signature = ir.FunctionType(vector, [vector] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _define(function: Any, arity: int, generate: Any, result: Any = lambda lanes: lanes) -> None:
    """Gives `function` a meaning on lanes. An overload would take a compile for each use."""

    def signature(*args: Any) -> Any:
        lanes = [arg for arg in args if isinstance(arg, Lanes)]
        return result(lanes[-1])(*map(types.unliteral, args)) if lanes else None

    # Numba would pass *args on as one tuple.
    typers = (
        lambda x: signature(x),
        lambda x, y: signature(x, y),
        lambda x, y, z: signature(x, y, z),
    )
    type_callable(function)(lambda _: typers[arity - 1])
    lower_builtin(function, *[Lanes] * arity)(generate)
    for scalar in (types.Number, types.Boolean) if arity > 1 else ():
        lower_builtin(function, *[Lanes] * (arity - 1), scalar)(generate)
        lower_builtin(function, *[Lanes] * (arity - 2), scalar, Lanes)(generate)


def _any_lane(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    mask, *rest = cgutils.unpack_tuple(builder, args[0])
    for part in rest:
        mask = builder.or_(mask, part)
    bits = ir.IntType(mask.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def _comparison(symbol: str) -> Any:
    return _by_part(lambda builder, x, y: builder.fcmp_ordered(symbol, x, y))


def _extreme(symbol: str) -> Any:
    return _by_part(lambda builder, y, x: builder.select(builder.fcmp_ordered(symbol, x, y), x, y))


for _name, _emit in {
    "add": ir.IRBuilder.fadd, "sub": ir.IRBuilder.fsub, "mul": ir.IRBuilder.fmul,
    "truediv": ir.IRBuilder.fdiv, "and_": ir.IRBuilder.and_, "or_": ir.IRBuilder.or_,
}.items():  # fmt: skip
    _define(getattr(operator, _name), 2, _by_part(_emit))
    _define(getattr(operator, f"i{_name.rstrip('_')}"), 2, _by_part(_emit))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, _comparison(_symbol), Lanes.mask)
_define(operator.neg, 1, _by_part(ir.IRBuilder.fneg))
_define(abs, 1, _by_part(lambda builder, x: _call(builder, "fabs", x)))
_define(elementary.like, 2, _by_part(lambda builder, _, value: value))
_define(elementary.where, 3, _by_part(ir.IRBuilder.select))
_define(elementary.anywhere, 1, _any_lane, lambda _: types.boolean)
_define(elementary.lesser, 2, _extreme("<"))
_define(elementary.greater, 2, _extreme(">"))


@intrinsic
def widen(_: Any, x: Any) -> Any:
    wide = x.widened()

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if x == wide:
            return args[0]
        halves = [
            shuffle(builder, part, part, range(start, start + wide.size))
            for part in cgutils.unpack_tuple(builder, args[0])
            for start in (0, wide.size)
        ]
        vector = context.get_value_type(wide).element
        return cgutils.pack_array(builder, [builder.fpext(half, vector) for half in halves])

    return wide(x), generate


@intrinsic
def round_to_float32(_: Any, x: Any) -> Any:
    def emit(builder: Any, part: Any) -> Any:
        narrow = builder.fptrunc(part, ir.VectorType(ir.FloatType(), x.size))
        return builder.fpext(narrow, part.type)

    return x(x), _by_part(emit)


@intrinsic
def horner(_: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial, highest power first, in fused multiply-adds where the processor has them."""
    multiply_add = _by_part(lambda builder, *vectors: _call(builder, "fmuladd", *vectors))

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        (total, *rest) = cgutils.unpack_tuple(builder, args[1])
        kind = coefficients.dtype
        for term in rest:
            signature = x(kind, x, coefficients.dtype)
            kind = x
            total = multiply_add(context, builder, signature, (total, args[0], term))
        return total

    return x(x, coefficients), generate


def _bit_operation(name: str) -> Any:
    """An integer operation on the floats' bit patterns, with a constant right operand."""

    def define(_: Any, x: Any, constant: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            whole = Lanes(types.Integer.from_bitwidth(x.dtype.bitwidth), x.size)
            right = _parts(context, builder, args[1], constant, whole)[0]

            def emit(builder: Any, part: Any) -> Any:
                bits = getattr(builder, name)(builder.bitcast(part, right.type), right)
                return builder.bitcast(bits, part.type)

            return _by_part(emit)(context, builder, x(x), args[:1])

        return x(x, constant), generate

    return intrinsic(define)


bits_add, bits_and, bits_left, bits_right = map(_bit_operation, ("add", "and_", "shl", "lshr"))


def _reduction(emit: Any) -> Any:
    """Folds the lanes into one number, by halves."""

    def define(_: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            vector, *rest = cgutils.unpack_tuple(builder, args[0])
            for part in rest:
                vector = emit(builder, vector, part)
            while half := vector.type.count // 2:
                ranges = range(half), range(half, 2 * half)
                vector = emit(builder, *(shuffle(builder, vector, vector, r) for r in ranges))
            return builder.extract_element(vector, INT(0))

        return x.dtype(x), generate

    return intrinsic(define)


total = _reduction(ir.IRBuilder.fadd)
least = _reduction(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))
