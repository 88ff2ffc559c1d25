"""Vector instructions for compiled loops.

The compiler does not vectorise loops over a handful of features, nor keep a matrix tile in registers.
These few operations on vectors of float64 do both. A vector has eight lanes with AVX-512, and else four,
which LLVM maps to AVX, SSE or NEON. A quad is four vectors, end to end. Arrays are C-contiguous and indexed
flat, without bounds checks.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder

from ..runtime.jit import Array, Integer, Lanes, Quad, Real, Vector, intrinsic
from ..runtime.machine_code import LANES

_LANE = ir.IntType(32)
# A long sum in float32 is a coarse one, so the rows of a panel are summed in about four parts.
_FLOAT32_TERMS = 195


def _splat(builder: IRBuilder, value: Any, lanes: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    first = builder.insert_element(empty, value, _LANE(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_LANE, lanes), None))


def _call(builder: IRBuilder, name: str, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.declare_intrinsic(name, fnty=signature), arguments)


def _address(builder: IRBuilder, array: Any, index: Any, count: int = LANES) -> tuple[Any, Any]:
    """A pointer to so many lanes from `array.flat[index]` on, and their type."""
    lanes = ir.VectorType(array.data.type.pointee, count)
    return builder.bitcast(builder.gep(array.data, [index]), lanes.as_pointer()), lanes


def _widen(builder: IRBuilder, value: Any) -> Any:
    doubles = ir.VectorType(ir.DoubleType(), value.type.count)
    return value if value.type == doubles else builder.fpext(value, doubles)


def _load_first(builder: IRBuilder, pointer: Any, lanes: Any, count: Any) -> Any:
    numbers = ir.Constant(ir.VectorType(_LANE, lanes.count), list(range(lanes.count)))
    mask = builder.icmp_signed("<", numbers, _splat(builder, builder.trunc(count, _LANE), lanes.count))
    name = f"llvm.masked.load.v{lanes.count}{lanes.element.intrinsic_name}.p0"
    return _call(builder, name, lanes, [pointer, _LANE(1), mask, lanes(None)])


def _chosen(builder: IRBuilder, lanes: Sequence[int], *vectors: Any) -> Any:
    """Some lanes of one vector, or of two that lie end to end."""
    numbers = ir.Constant(ir.VectorType(_LANE, len(lanes)), list(lanes))
    return builder.shuffle_vector(vectors[0], vectors[-1], numbers)


def _joined(builder: IRBuilder, vectors: Sequence[Any]) -> Any:
    while len(vectors) > 1:
        lanes = range(2 * vectors[0].type.count)
        vectors = [_chosen(builder, lanes, *vectors[k : k + 2]) for k in range(0, len(vectors), 2)]
    return vectors[0]


def _fma(builder: IRBuilder, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{a.type.count}{a.type.element.intrinsic_name}", a.type, [a, b, c])


def _prefetch(builder: IRBuilder, pointer: Any) -> None:
    """Start to bring data into the first-level cache."""
    address = builder.bitcast(pointer, ir.IntType(8).as_pointer())
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _LANE(0), _LANE(3), _LANE(1)])


@intrinsic
def splat(builder: IRBuilder, value: Real) -> Vector:
    """`value` in every lane."""
    return _splat(builder, value)


@intrinsic
def load(builder: IRBuilder, array: Array, index: Integer) -> Vector:
    """A vector of float32 or float64 values from `array.flat[index]` on."""
    return _widen(builder, builder.load(_address(builder, array, index)[0], align=1))


@intrinsic
def load_first(builder: IRBuilder, array: Array, index: Integer, count: Integer) -> Vector:
    """Like `load`, but only `count` values are touched. The other lanes are zero."""
    return _widen(builder, _load_first(builder, *_address(builder, array, index), count))


@intrinsic
def load_quad(builder: IRBuilder, array: Array, index: Integer) -> Quad:
    """A quad of float64 values from `array.flat[index]` on."""
    return builder.load(_address(builder, array, index, 4 * LANES)[0], align=8)


@intrinsic
def load_columns(builder: IRBuilder, frames: Array, starts: Array, index: Integer, j: Integer) -> Quad:
    """Features j to j + 3, a vector each, of `LANES` frames. Features that do not exist are zero.

    The frames begin at the flat indices `starts[index::3]`, since a chain has three.
    """
    count, rows = builder.sub(builder.extract_value(frames.shape, 1), j), []
    for lane in range(LANES):
        start = builder.load(builder.gep(starts.data, [builder.add(index, index.type(3 * lane))]))
        rows.append(_load_first(builder, *_address(builder, frames, builder.add(start, j), 4), count))
    order = [4 * lane + feature for feature in range(4) for lane in range(LANES)]
    return _widen(builder, _chosen(builder, order, _joined(builder, rows)))


@intrinsic
def quad(builder: IRBuilder, a: Vector, b: Vector, c: Vector, d: Vector) -> Quad:
    return _joined(builder, [a, b, c, d])


@intrinsic
def repeat(builder: IRBuilder, value: Vector) -> Quad:
    """The vector, four times."""
    return _joined(builder, [value] * 4)


@intrinsic
def prefetch(builder: IRBuilder, array: Array, index: Integer) -> None:
    """Start to bring `array.flat[index]` into the cache. It is harmless past the end of the array."""
    _prefetch(builder, _address(builder, array, index)[0])


@intrinsic
def store(builder: IRBuilder, array: Array, index: Integer, value: Lanes) -> None:
    """Write the lanes from `array.flat[index]` on, rounded to the array's type."""
    pointer, lanes = _address(builder, array, index, value.type.count)
    builder.store(value if lanes == value.type else builder.fptrunc(value, lanes), pointer, align=1)


@intrinsic
def subtract(builder: IRBuilder, a: Lanes, b: Lanes) -> Lanes:
    return builder.fsub(a, b)


@intrinsic
def multiply(builder: IRBuilder, a: Lanes, b: Lanes) -> Lanes:
    return builder.fmul(a, b)


@intrinsic
def fma(builder: IRBuilder, a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """a·b + c, in one instruction where the processor has it."""
    return _fma(builder, a, b, c)


@intrinsic
def add_totals(builder: IRBuilder, out: Array, index: Integer, sign: Real, value: Quad) -> None:
    """out.flat[index : index + 4] += sign · the sums of the four vectors."""
    while (count := value.type.count) > 4:
        value = builder.fadd(*(_chosen(builder, range(first, count, 2), value) for first in (0, 1)))
    place = _address(builder, out, index, 4)[0]
    builder.store(
        _fma(builder, _splat(builder, sign, 4), value, builder.load(place, align=8)), place, align=8
    )


def tile_product(vectors: int) -> Any:
    """The operation `out[rows, columns] += sign · a[:n, rows].T @ b[:n, columns]`, for `LANES` rows from i
    on and the columns of so many panels from panel j on.

    `a` and `b` are float32 or float64 and lie in panels, as `tiles` describes. The tile stays in registers
    over all n rows, or over each part of a float32 sum, and is then added in float64.
    """

    @intrinsic
    def add_tile(
        builder: IRBuilder, out: Array, a: Array, b: Array, n: Integer, i: Integer, j: Integer, sign: Real
    ) -> None:
        from numba.core import cgutils

        is_double = a.data.type.pointee == ir.DoubleType()
        lanes = LANES if is_double else 2 * LANES
        register, doubles = (ir.VectorType(each.data.type.pointee, lanes) for each in (a, out))
        width, length = (builder.extract_value(each.shape, 1) for each in (out, a))

        def at(pointer: Any, row: Any, row_length: Any, column: Any) -> Any:
            return builder.gep(pointer, [builder.add(builder.mul(row, row_length), column)])

        def add_to(place: Any, x: Any, y: Any) -> None:
            total = _fma(builder, _splat(builder, x, lanes), y, builder.load(place, align=8))
            builder.store(total, place, align=8)

        step = n.type(lanes)
        xs = at(a.data, builder.udiv(i, step), builder.mul(length, step), builder.urem(i, step))
        ys = builder.bitcast(b.data, register.as_pointer())
        panels = [builder.add(j, n.type(vector)) for vector in range(vectors)]
        tile = list(itertools.product(range(LANES), range(vectors)))
        places = [
            at(out.data, builder.add(i, n.type(row)), width, builder.mul(panels[vector], step))
            for row, vector in tile
        ]
        for place, column in itertools.product(places, range(0, lanes, 8)):  # A cache line holds 8 values.
            _prefetch(builder, builder.gep(place, [n.type(column)]))

        def zeros() -> list[Any]:
            return [cgutils.alloca_once_value(builder, register(None)) for _ in tile]

        def summed(start: Any, stop: Any) -> list[Any]:
            cells = zeros()
            with cgutils.for_range(builder, stop, start) as loop:
                y = [builder.load(at(ys, panel, length, loop.index), align=8) for panel in panels]
                if vectors == 3:  # The next panel of `a` is far away in a wide matrix.
                    _prefetch(builder, at(xs, builder.add(loop.index, length), step, n.type(0)))
                for (row, vector), cell in zip(tile, cells, strict=True):
                    add_to(cell, builder.load(at(xs, loop.index, step, n.type(row))), y[vector])
            return cells

        if is_double:
            sums = summed(n.type(0), n)
        else:
            sums, terms = zeros(), n.type(_FLOAT32_TERMS)
            with cgutils.for_range_slice(builder, n.type(0), n, terms) as (start, _):
                stop = builder.add(start, terms)
                parts = summed(start, builder.select(builder.icmp_signed("<", stop, n), stop, n))
                for total, part in zip(sums, parts, strict=True):
                    builder.store(builder.fadd(builder.load(total), builder.load(part)), total)
        for place, total in zip(places, sums, strict=True):
            add_to(builder.bitcast(place, doubles.as_pointer()), sign, _widen(builder, builder.load(total)))

    return add_tile
