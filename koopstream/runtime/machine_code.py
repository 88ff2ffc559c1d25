"""Compiled loops as object files: the processor that they are for, and their loading into this process."""

import ctypes
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding

# The C function of each object file. It takes a place for the result, and then the arrays as Python objects
# and the numbers as these types. It returns 0 unless the loop has raised an exception.
ENTRY = "koopstream_loop"
SCALARS: dict[type, type] = {bool: ctypes.c_bool, int: ctypes.c_int64, float: ctypes.c_double}

# What code depends on in a tuple of arguments: the tuple's class, and then a kind for each member. That is
# None, a type of `SCALARS`, the kinds of a tuple, or (dtype, axes, contiguous, writeable, aligned).
Kinds = tuple[Any, ...]

_engines: list[binding.ExecutionEngine] = []  # They own the memory of the code.


class Code(NamedTuple):
    """One version of a loop.

    Attributes:
        result: The layout of its result, as a format of `struct`.
        cacheable: Whether it is valid in other processes: it holds no address, calls only the C library,
            and was compiled with the settings that the environment shows.
    """

    object_file: bytes
    result: str
    cacheable: bool = True


@cache
def processor() -> tuple[str, str, str]:
    """The platform, the processor's name, and its features with commas, as numba would choose them."""
    name, features = os.getenv("NUMBA_CPU_NAME", ""), os.getenv("NUMBA_CPU_FEATURES")
    # LLVM also says "generic" of a processor that is too new for it, which must keep its features.
    if features is None and name.lower() != "generic":
        with suppress(RuntimeError):  # On some platforms, LLVM cannot tell.
            features = binding.get_host_cpu_features().flatten()
            if os.getenv("NUMBA_ENABLE_AVX") == "0":
                features = features.replace("+avx", "-avx")
    return binding.get_process_triple(), name or binding.get_host_cpu_name(), features or ""


HAS_AVX2 = "+avx2" in processor()[2].split(",")
LANES = 8 if "+avx512f" in processor()[2].split(",") else 4  # The float64 values in a vector.


def target_machine() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, name, features = processor()
    target = binding.Target.from_triple(triple)
    # These are the models with which numba's own code is loaded.
    relocation = "static" if "x86" in target.name else "pic" if "ppc" in target.name else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


def link(code: Code, values: Sequence[object]) -> Callable[..., int]:
    """The entry of the code, for arguments like these values. A call releases the GIL."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
    _engines.append(engine)
    parameters = (SCALARS.get(type(value), ctypes.py_object) for value in values)
    return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, *parameters)(engine.get_function_address(ENTRY))
