"""Instructions that the compiled decoders need, and that numba has no words for."""

from llvmlite import ir

from ..runtime.jit import Array, Integer, Real, intrinsic


@intrinsic
def pread(
    builder: ir.IRBuilder, fd: Integer, buffer: Array, at: Integer, n: Integer, start: Integer
) -> Integer:
    """Read n bytes of a file into `buffer[at:]`. `os.pread` would need the GIL once for each large frame."""
    arguments = [builder.trunc(fd, ir.IntType(32)), builder.gep(buffer.data, [at]), n, start]
    signature = ir.FunctionType(n.type, [argument.type for argument in arguments])
    return builder.call(builder.module.declare_intrinsic("pread", fnty=signature), arguments)


@intrinsic
def load(builder: ir.IRBuilder, data: Array, at: Integer) -> Integer:
    """The eight bytes from `data[at]` on, aligned or not, as a big-endian int64."""
    from ..runtime.compiler import check_bounds

    for edge in at, builder.add(at, at.type(7)):
        check_bounds(builder, data, edge)
    address = builder.bitcast(builder.gep(data.data, [at]), at.type.as_pointer())
    return builder.bswap(builder.load(address, align=1))


@intrinsic
def bit_length(builder: ir.IRBuilder, number: Integer) -> Integer:
    return builder.sub(number.type(64), builder.ctlz(number, ir.IntType(1)(0)))


@intrinsic
def swap_bytes(builder: ir.IRBuilder, number: Integer) -> Integer:
    return builder.bswap(number)


@intrinsic
def high_product(builder: ir.IRBuilder, a: Integer, b: Integer) -> Integer:
    """The upper 64 bits of the product of two unsigned numbers."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(product, wide(64)), a.type)


@intrinsic
def fused_multiply_add(builder: ir.IRBuilder, a: Real, b: Real, c: Real) -> Real:
    """a × b + c, with the product left unrounded."""
    return builder.fma(a, b, c)
