"""Vector instructions for compiled loops.

The compiler does not vectorise loops over a handful of features, nor keep a matrix tile in registers.
These few operations on vectors of float64 do both. A vector has eight lanes with AVX-512, and else four,
which LLVM maps to AVX, SSE or NEON. Arrays are C-contiguous and indexed flat, without bounds checks.
"""

import itertools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import models, register_model

from ..runtime.jit import processor

_FEATURES = processor(cpu_target.target_context)[2].split(",")
HAS_AVX2 = "+avx2" in _FEATURES
LANES = 8 if "+avx512f" in _FEATURES else 4

# Callers leave out the first parameter of an intrinsic, which type checkers do not know.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_LANE = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="koopstream.Vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _splat(builder: Any, value: Any, lanes: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    first = builder.insert_element(empty, value, _LANE(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_LANE, lanes), None))


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, Any]:
    """A pointer to the lanes from `array.flat[index]` on, and their type."""
    lanes = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), lanes.as_pointer()), lanes


def _widen(builder: Any, value: Any) -> Any:
    doubles = ir.VectorType(ir.DoubleType(), value.type.count)
    return value if value.type == doubles else builder.fpext(value, doubles)


def _prefetch(builder: Any, pointer: Any) -> None:
    """Start to bring data into the first-level cache."""
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _LANE(0), _LANE(3), _LANE(1)])


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _vector(types.float64), lambda context, builder, signature, args: _splat(builder, args[0])


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """A vector of float32 or float64 values from `array.flat[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, _ = _address(context, builder, array, *args)
        return _widen(builder, builder.load(pointer, align=1))

    return _vector(array, types.intp), generate


@intrinsic
def load_first(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """Like `load`, but only `count` values are touched. The other lanes are zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, lanes = _address(context, builder, array, args[0], args[1])
        numbers = ir.Constant(ir.VectorType(_LANE, LANES), list(range(LANES)))
        mask = builder.icmp_signed("<", numbers, _splat(builder, builder.trunc(args[2], _LANE)))
        name = f"llvm.masked.load.v{LANES}f{array.dtype.bitwidth}.p0"
        return _widen(builder, _call(builder, name, lanes, [pointer, _LANE(1), mask, lanes(None)]))

    return _vector(array, types.intp, types.intp), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring `array.flat[index]` into the cache. It is harmless past the end of the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _prefetch(builder, _address(context, builder, array, *args)[0])

    return types.none(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector from `array.flat[index]` on, rounded to the array's type."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, lanes = _address(context, builder, array, args[0], args[1])
        builder.store(args[2] if lanes == _VECTOR else builder.fptrunc(args[2], lanes), pointer, align=1)

    return types.none(array, types.intp, _vector), generate


@intrinsic
def subtract(typing: Any, a: Any, b: Any) -> Any:
    """a − b."""
    return _vector(_vector, _vector), lambda context, builder, signature, args: builder.fsub(*args)


@intrinsic
def multiply(typing: Any, a: Any, b: Any) -> Any:
    """a·b."""
    return _vector(_vector, _vector), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{LANES}f64", _VECTOR, list(args))

    return _vector(_vector, _vector, _vector), generate


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.v{LANES}f64", ir.DoubleType()(-0.0)
        result = _call(builder, name, zero.type, [zero, args[0]])
        result.fastmath.add("reassoc")  # In pairs, and not one lane after another.
        return result

    return types.float64(_vector), generate


def tile_product(vectors: int) -> Any:
    """The operation `out[rows, columns] += sign · a[:n, rows].T @ b[:n, columns]`, for `LANES` rows from i
    on and the columns of so many panels from panel j on.

    `a` and `b` are float32 or float64 and lie in panels, as `tiles` describes. The tile stays in registers
    over all n rows, and is then added in float64.
    """

    @intrinsic
    def add_tile(typing: Any, out: Any, a: Any, b: Any, n: Any, i: Any, j: Any, sign: Any) -> Any:
        lanes = LANES * 64 // a.dtype.bitwidth

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            target, left, right = (
                context.make_array(kind)(context, builder, value)
                for kind, value in zip(signature.args[:3], args[:3], strict=True)
            )
            n, i, j, sign = args[3:]
            register, doubles = (ir.VectorType(each.data.type.pointee, lanes) for each in (left, target))
            width, length = (builder.extract_value(each.shape, 1) for each in (target, left))

            def at(pointer: Any, row: Any, row_length: Any, column: Any) -> Any:
                return builder.gep(pointer, [builder.add(builder.mul(row, row_length), column)])

            def add_to(place: Any, x: Any, y: Any) -> None:
                name = f"llvm.fmuladd.v{lanes}{y.type.element.intrinsic_name}"
                terms = [_splat(builder, x, lanes), y, builder.load(place, align=8)]
                builder.store(_call(builder, name, y.type, terms), place, align=8)

            step = n.type(lanes)
            xs = at(left.data, builder.udiv(i, step), builder.mul(length, step), builder.urem(i, step))
            ys = builder.bitcast(right.data, register.as_pointer())
            panels = [builder.add(j, n.type(vector)) for vector in range(vectors)]
            tile = []
            for row, vector in itertools.product(range(LANES), range(vectors)):
                place = at(target.data, builder.add(i, n.type(row)), width, builder.mul(panels[vector], step))
                for column in range(0, lanes, 8):  # A cache line holds 8 values.
                    _prefetch(builder, builder.gep(place, [n.type(column)]))
                tile.append((row, vector, cgutils.alloca_once_value(builder, register(None)), place))
            with cgutils.for_range(builder, n) as loop:
                y = [builder.load(at(ys, panel, length, loop.index), align=8) for panel in panels]
                if vectors == 3:  # The next panel of `a` is far away in a wide matrix.
                    _prefetch(builder, at(xs, builder.add(loop.index, length), step, n.type(0)))
                for row, vector, cell, _ in tile:
                    add_to(cell, builder.load(at(xs, loop.index, step, n.type(row))), y[vector])
            for _, _, cell, place in tile:
                row_of_out = builder.bitcast(place, doubles.as_pointer())
                add_to(row_of_out, sign, _widen(builder, builder.load(cell)))

        return types.none(out, a, b, types.intp, types.intp, types.intp, types.float64), generate

    return add_tile
