"""Vector instructions for compiled loops.

The compiler does not vectorise loops over a handful of features, nor keep a matrix tile in registers.
These few operations on four float64 lanes do both. LLVM maps them to AVX, SSE or NEON, and tiles can have
the eight lanes of AVX-512. Arrays are C-contiguous and indexed flat, without bounds checks.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from ..runtime.jit import processor

LANES = 4

# Callers leave out the first parameter of an intrinsic, which type checkers do not know.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_LANE = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="koopstream.Floats")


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
    return value if value.type == _VECTOR else builder.fpext(value, _VECTOR)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _vector(types.float64), lambda context, builder, signature, args: _splat(builder, args[0])


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Four float32 or float64 values from `array.flat[index]` on."""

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
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write four values from `array.flat[index]` on, rounded to the array's type."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, lanes = _address(context, builder, array, args[0], args[1])
        builder.store(args[2] if lanes == _VECTOR else builder.fptrunc(args[2], lanes), pointer, align=1)

    return types.none(array, types.intp, _vector), generate


@intrinsic
def subtract(typing: Any, a: Any, b: Any) -> Any:
    """a − b."""
    return _vector(_vector, _vector), lambda context, builder, signature, args: builder.fsub(*args)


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
        a, b, c, d = (builder.extract_element(args[0], _LANE(lane)) for lane in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_vector), generate


@intrinsic
def has_eight_lanes(typing: Any) -> Any:
    """Whether the code is compiled for AVX-512. It is cached apart for each kind of processor."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, _, features = processor(context)
        return context.get_constant(types.boolean, "+avx512f" in features.split(","))

    return types.boolean(), generate


def tile_product(lanes: int, vectors: int) -> Any:
    """The operation `out[rows, columns] += sign · a[:n, rows].T @ b[:n, columns]`, for `lanes` rows from i
    on and `lanes · vectors` columns from j on.

    The three float64 matrices have the same row length. The tile stays in registers over all n rows.
    """
    register = ir.VectorType(ir.DoubleType(), lanes)

    @intrinsic
    def add_tile(typing: Any, out: Any, a: Any, b: Any, n: Any, i: Any, j: Any, sign: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            target, left, right = (
                context.make_array(kind)(context, builder, value)
                for kind, value in zip(signature.args[:3], args[:3], strict=True)
            )
            n, i, j, sign = args[3:]
            width = builder.extract_value(target.shape, 1)

            def at(matrix: Any, row: Any, column: Any, offset: int) -> Any:
                index = builder.add(builder.add(builder.mul(row, width), column), n.type(offset))
                return builder.gep(matrix.data, [index])

            def lanes_at(matrix: Any, row: Any, vector: int) -> Any:
                return builder.bitcast(at(matrix, row, j, vector * lanes), register.as_pointer())

            def accumulate(x: Any, y: Any, place: Any) -> None:
                terms = [x, y, builder.load(place, align=8)]
                builder.store(_call(builder, f"llvm.fmuladd.v{lanes}f64", register, terms), place, align=8)

            cells = [(row, vector) for row in range(lanes) for vector in range(vectors)]
            tile = {cell: cgutils.alloca_once_value(builder, register(None)) for cell in cells}
            with cgutils.for_range(builder, n) as loop:
                ys = [builder.load(lanes_at(right, loop.index, v), align=8) for v in range(vectors)]
                for row, vector in cells:
                    x = _splat(builder, builder.load(at(left, loop.index, i, row)), lanes)
                    accumulate(x, ys[vector], tile[row, vector])
            for row, vector in cells:
                place = lanes_at(target, builder.add(i, n.type(row)), vector)
                accumulate(_splat(builder, sign, lanes), builder.load(tile[row, vector]), place)

        return types.none(out, a, b, types.intp, types.intp, types.intp, types.float64), generate

    return add_tile
