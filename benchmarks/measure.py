"""Time and memory of a call, in a process of its own."""

import multiprocessing
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from koopstream.runtime.machine import usable_cores, usable_memory


class Measurement(NamedTuple):
    seconds: float
    peak_bytes: int
    value: Any


def measure(
    call: Callable[[], Any], *, repeats: int = 1, warm_up: Callable[[], Any] | None = None
) -> Measurement:
    """The best of `repeats` calls after `warm_up`. The peak is the whole process's, imports included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_here, call, repeats, warm_up).result()


def _measure_here(call: Callable[[], Any], repeats: int, warm_up: Callable[[], Any] | None) -> Measurement:
    if warm_up:
        warm_up()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = call()
        times.append(time.perf_counter() - started)
    # Unlike getrusage, this figure is not inherited from the parent.
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]
    return Measurement(min(times), 1024 * int(peak), value)


def best(measurements: Iterable[Measurement]) -> Measurement:
    """The fastest run, with the highest peak."""
    ordered = sorted(measurements, key=lambda each: each.seconds)
    return ordered[0]._replace(peak_bytes=max(each.peak_bytes for each in ordered))


def dgemm_rate() -> float:
    """Float64 flops per second on all cores."""
    return float(measure(_dgemm_rate_here).value)


def _dgemm_rate_here(size: int = 3000) -> float:
    a, b, out = np.ones((size, size)), np.full((size, size), 0.5), np.ones((size, size))
    return 2 * size**3 / _measure_here(lambda: np.matmul(a, b, out=out), 20, None).seconds


def machine() -> str:
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "mdtraj", "deeptime"))
    return f"{processor[0]}, {usable_cores()} cores, {usable_memory() / 1e9:.0f} GB; {packages}"


def print_row(cells: Sequence[str], *, header: bool = False) -> None:
    """A row of a Markdown table."""
    print("| " + " | ".join(cells) + " |" + ("\n|" + " --- |" * len(cells)) * header, flush=True)
