"""What the compiled decoders need from below numba's documented interface, in one place."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic  # Its stubs count the typing context among the caller's arguments.

# The C library's own, since `os.pread` would need the GIL once for each large frame.
pread: Any = types.ExternalFunction("pread", types.intp(types.intc, types.uintp, types.uintp, types.int64))


@intrinsic
def load(_: Any, data: Any, at: Any) -> Any:
    """`load(data, at)`: the eight bytes from `data[at]` on, aligned or not, as a big-endian int64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, index = context.make_array(data)(context, builder, arguments[0]), arguments[1]
        if context.enable_boundscheck:
            for edge in (index, builder.add(index, index.type(7))):
                cgutils.do_boundscheck(context, builder, edge, array.nitems)
        address = builder.bitcast(builder.gep(array.data, [index]), index.type.as_pointer())
        return builder.bswap(builder.load(address, align=1))

    return types.int64(data, types.int64), generate


@intrinsic
def bit_length(_: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(values[0].type(64), builder.ctlz(values[0], ir.IntType(1)(0)))

    return types.int64(types.int64), generate


@intrinsic
def swap_bytes(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.bswap(values[0])


@intrinsic
def high_product(_: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of the product of two unsigned numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(values[0], wide), builder.zext(values[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), values[0].type)

    return types.int64(types.int64, types.int64), generate


@intrinsic
def fused_multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c, with the product left unrounded."""
    real = types.float64
    return real(real, real, real), lambda context, builder, signature, terms: builder.fma(*terms)
