"""Raw memory for the CPU kernel: pointers, and tiles of a row-major matrix as `Lanes`.

A pointer, unlike an array, has no reference count to keep and no negative index to wrap.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..layout import FEW
from .lanes import INT, TILE_BYTES, Lanes, shuffle

_LINE_BYTES = 64


def _caster(element: Any) -> Any:
    """`cast(address, real)` gives a pointer to `element(real)`."""

    def define(_: Any, address: Any, real: Any) -> Any:
        pointer = types.CPointer(element(real.instance_type))

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(pointer))

        return pointer(types.intp, real), generate

    return intrinsic(define)


numbers_at = _caster(lambda real: real)
tiles_at = _caster(Lanes.of)
wide_tiles_at = _caster(lambda real: Lanes.of(real).widened())


@intrinsic
def fields_at(_: Any, address: Any, index: Any, kind: Any) -> Any:
    """An item of the array of named tuples of integers that lies at an address."""
    fields = types.NamedUniTuple(types.intp, len(kind.instance_class._fields), kind.instance_class)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        array = builder.inttoptr(args[0], context.get_value_type(fields).as_pointer())
        return builder.load(builder.gep(array, [args[1]]))

    return fields(types.intp, types.intp, kind), generate


@intrinsic
def copy(_: Any, source: Any, target: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        source, target = (builder.inttoptr(address, cgutils.voidptr_t) for address in args[:2])
        cgutils.raw_memcpy(builder, target, source, args[2], 1)
        return context.get_dummy_value()

    return types.none(*[types.intp] * 3), generate


@intrinsic
def scalars(_: Any, tiles: Any) -> Any:
    """An array of tiles as a flat array of their elements."""
    pointer = types.CPointer(tiles.dtype.dtype)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(pointer))

    return pointer(tiles), generate


@intrinsic
def on_stack(_: Any, x: Any) -> Any:
    """An array of one tile, a copy of `x`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return types.CPointer(x)(x), generate


@intrinsic
def width_of(_: Any, x: Any) -> Any:
    """The lane count, hidden from LLVM so that it does not unroll a loop over the lanes."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        signature = ir.FunctionType(cgutils.intp_t, [cgutils.intp_t])
        return builder.asm(signature, "", "=r,0", [cgutils.intp_t(x.width)], side_effect=False)

    return types.intp(x), generate


@intrinsic
def atomic_increment(_: Any, address: Any) -> Any:
    """Adds 1 to the integer at an address, atomically, and returns what it was."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        counter = builder.inttoptr(args[0], args[0].type.as_pointer())
        return builder.atomic_rmw("add", counter, args[0].type(1), "monotonic")

    return types.intp(types.intp), generate


@intrinsic
def call_kernel(_: Any, kernel: Any, call: Any) -> Any:
    """Runs the compiled function of one integer at the address `kernel`; True if it raised."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        integer = [types.intp]
        kind = context.call_conv.get_function_type(types.none, integer)
        function = builder.inttoptr(args[0], kind.as_pointer())
        status, _ = context.call_conv.call_function(
            builder, function, types.none, integer, args[1:]
        )
        return status.is_error

    return types.boolean(types.intp, types.intp), generate


class _Tiles:
    """Emits the copies between `tiles[j]` and column j of a tile's rows in `matrix`, by shuffles.

    Columns are taken FEW at a time, the last strip overlapping. Fewer are read as one block.
    """

    def __init__(self, builder: Any, lanes: Lanes, matrix: Any, m: Any, tiles: Any) -> None:
        self.builder, self.lanes, self.m, self.tiles = builder, lanes, m, tiles
        self.matrix = builder.inttoptr(matrix, tiles.type.pointee.element.element.as_pointer())

    def _entries(self, start: Any, count: int) -> Any:
        vector = ir.VectorType(self.matrix.type.pointee, count)
        return self.builder.bitcast(self.builder.gep(self.matrix, [start]), vector.as_pointer())

    def _column(self, first: Any, j: int, part: int) -> Any:
        return self.builder.gep(self.tiles, [self.builder.add(first, first.type(j)), INT(part)])

    def _joined(self, vectors: list[Any]) -> Any:
        while len(vectors) > 1:
            pairs = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [shuffle(self.builder, x, y, range(2 * x.type.count)) for x, y in pairs]
        return vectors[0]

    def _transposed(self, vectors: list[Any]) -> list[Any]:
        """Transposes each square of FEW vectors by FEW lanes. Such shuffles are the cheapest."""
        size = vectors[0].type.count

        def mixed(x: Any, y: Any, *square: int) -> Any:
            starts = range(0, size, FEW)
            picks = (start + k % FEW + size * (k >= FEW) for start in starts for k in square)
            return shuffle(self.builder, x, y, picks)

        # Lanes 0 to 3 are x's and 4 to 7 are y's: first interleave lanes, and then pairs of lanes.
        a, b, c, d = vectors
        pairs = [(mixed(a, b, *p), mixed(c, d, *p)) for p in ((0, 4, 1, 5), (2, 6, 3, 7))]
        return [mixed(x, y, *p) for x, y in pairs for p in ((0, 1, 4, 5), (2, 3, 6, 7))]

    def _block(self, m: int, is_in: bool) -> None:
        """Copies all m < FEW columns, which lie together in memory."""
        builder = self.builder
        size = self.lanes.size
        zero = self.m.type(0)
        for part in range(self.lanes.parts):
            entries = self._entries(self.m.type(part * size * m), size * m)
            columns = [self._column(zero, j, part) for j in range(m)]
            if is_in:
                block = builder.load(entries, align=1)
                for j, column in enumerate(columns):
                    builder.store(shuffle(builder, block, block, range(j, size * m, m)), column)
            else:
                block = self._joined([builder.load(columns[min(j, m - 1)]) for j in range(FEW)])
                picks = (j * size + i for i in range(size) for j in range(m))
                builder.store(shuffle(builder, block, block, picks), entries, align=1)

    def _strip(self, m: Any, first: Any, is_in: bool) -> None:
        """Copies the FEW columns from `first` on."""
        builder, size = self.builder, self.lanes.size
        parts = max(FEW // size, 1)  # a square may need more lanes than one register has
        for part in range(0, self.lanes.parts, parts):
            starts = (builder.mul(m, m.type(part * size + i)) for i in range(parts * size))
            rows = [self._entries(builder.add(first, start), FEW) for start in starts]
            kind = ir.VectorType(self.matrix.type.pointee, len(rows)).as_pointer()
            columns = [builder.bitcast(self._column(first, j, part), kind) for j in range(FEW)]
            if is_in:
                loaded = [builder.load(row, align=1) for row in rows]
                transposed = self._transposed([self._joined(loaded[k::FEW]) for k in range(FEW)])
                for vector, column in zip(transposed, columns, strict=True):
                    builder.store(vector, column, align=1)
            else:
                transposed = self._transposed([builder.load(column, align=1) for column in columns])
                for i, row in enumerate(rows):
                    vector = transposed[i % FEW]
                    start = i // FEW * FEW
                    entries = shuffle(builder, vector, vector, range(start, start + FEW))
                    builder.store(entries, row, align=1)

    def copy(self, is_few: bool, is_in: bool) -> None:
        builder, integer = self.builder, self.m.type
        for m in range(1, FEW + 1) if is_few else (1,):
            with builder.if_then(builder.icmp_signed("==", self.m, integer(m))):
                if m < FEW:
                    self._block(m, is_in)
                else:
                    self._strip(integer(m), integer(0), is_in)
        if not is_few:
            last = builder.sub(self.m, integer(FEW))
            with (
                builder.if_then(builder.icmp_signed(">", self.m, integer(1))),
                cgutils.for_range_slice(builder, integer(0), self.m, integer(FEW)) as (j, _),
            ):
                self._strip(
                    self.m, builder.select(builder.icmp_signed("<", j, last), j, last), is_in
                )


def _transposer(is_in: bool) -> Any:
    def define(_: Any, matrix: Any, m: Any, tiles: Any, is_few: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            _Tiles(builder, tiles.dtype, *args[:3]).copy(is_few.literal_value, is_in)
            return context.get_dummy_value()

        return types.none(types.intp, types.intp, tiles, is_few), generate

    return intrinsic(prefer_literal=True)(define)


# Each takes the address of a tile's first row, m, the tiles and `is_few`. With `is_few`, m must be
# at most FEW. Without it, m must be 1 or above FEW.
transpose_in = _transposer(is_in=True)
transpose_out = _transposer(is_in=False)


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Starts to load a tile's worth of bytes into the cache. Any address is harmless."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
        hint = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        for offset in range(0, TILE_BYTES, _LINE_BYTES):
            byte = builder.inttoptr(builder.add(args[0], args[0].type(offset)), cgutils.voidptr_t)
            builder.call(hint, [byte, INT(0), INT(3), INT(1)])  # read, keep close, data
        return context.get_dummy_value()

    return types.none(types.intp), generate
