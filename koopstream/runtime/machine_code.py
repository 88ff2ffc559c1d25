"""Compiled loops as object files: the processor that they are for, and their loading into this process."""

import ctypes
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from llvmlite import binding

# The C function of each object file. It takes a place for the result, and then the arrays as Python objects
# and the numbers as these types. It returns 0 unless the loop has raised an exception.
ENTRY = "koopstream_loop"
SCALARS: dict[type, type] = {bool: ctypes.c_bool, int: ctypes.c_int64, float: ctypes.c_double}

_engines: list[binding.ExecutionEngine] = []  # They own the memory of the code.


class Code(NamedTuple):
    """One version of a loop.

    Attributes:
        result: The layout of its result, as a format of `struct`.
        portable: Whether it is valid in other processes: it holds no address, and calls only the C library.
    """

    object_file: bytes
    result: str
    portable: bool = True


@cache
def processor() -> tuple[str, str, str]:
    """The platform, the processor's name, and its features with commas. numba's variables can set these."""
    name = os.getenv("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    features = os.getenv("NUMBA_CPU_FEATURES", "" if name == "generic" else None)
    if features is None:
        with suppress(RuntimeError):  # On some platforms, LLVM cannot tell.
            features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), name, features or ""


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
