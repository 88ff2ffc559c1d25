"""Time and memory of calls, each in a process of its own."""

import multiprocessing
import platform
import re
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_info

from koopstream.runtime.machine import usable_cores, usable_memory
from koopstream.runtime.machine_code import LANES

Call = Callable[[], Any]
Rows = Iterator[Sequence[str]]

_MOST_ROUNDS, _SECONDS_FOR_ROUNDS = 9, 7
# The threads of BLAS and OpenMP spin for a while after their work, and would slow the next side down.
_REST = 0.15


class Table(NamedTuple):
    """The titles of some columns, and by name the calls that measure their rows."""

    columns: tuple[str, ...]
    rows: dict[str, Callable[[], Rows]]


class Measurement(NamedTuple):
    seconds: float
    peak_bytes: int
    value: Any


class Side(NamedTuple):
    """Ways to do one job, of which the fastest counts. `warm_up` runs before them, and is not timed."""

    variants: Sequence[Call]
    warm_up: Call | None = None


def warm(call: Call) -> Side:
    """A call that is its own warm-up: that loads the compiled loops, and has the system cache the files."""
    return Side([call], call)


def race(*sides: Side, rounds: int = _MOST_ROUNDS, seconds: float = _SECONDS_FOR_ROUNDS) -> list[Measurement]:
    """The best run of each side, with the highest peak of its best variant.

    Each variant runs once. Then the best ones take turns, so that all meet the same moods of the machine, for
    up to so many more rounds as fit into these seconds.
    """
    with ExitStack() as exits:
        context, entrants = multiprocessing.get_context("spawn"), []
        for variants, warm_up in sides:
            process = exits.enter_context(ProcessPoolExecutor(1, context))
            if warm_up:
                process.submit(_warm_up, warm_up).result()
            trials = {call: _run(process, call) for call in variants}
            fastest = min(trials, key=lambda call: trials[call].seconds)
            entrants.append((process, fastest, [trials[fastest]]))
        one_round = sum(runs[0].seconds for _, _, runs in entrants)
        for _ in range(min(rounds, int(seconds / one_round))):
            for process, call, runs in entrants:
                runs.append(_run(process, call))
    return [
        Measurement(min(run.seconds for run in runs), max(run.peak_bytes for run in runs), runs[0].value)
        for _, _, runs in entrants
    ]


def _warm_up(call: Call) -> None:
    call()  # Its value is not sent back.


def _run(process: ProcessPoolExecutor, call: Call) -> Measurement:
    time.sleep(_REST)
    return process.submit(_measure_here, call).result()


def _measure_here(call: Call) -> Measurement:
    Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from the memory that is held now.
    started = time.perf_counter()
    value = call()
    seconds = time.perf_counter() - started
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]
    return Measurement(seconds, 1024 * int(peak), value)


@cache
def _matrices(size: int = 3000) -> tuple[np.ndarray, ...]:
    return np.ones((size, size)), np.full((size, size), 0.5), np.ones((size, size))


def dgemm() -> int:
    """A large product on all cores, to race others against. Gives its flops."""
    return 2 * len(np.matmul(*_matrices())) ** 3


def machine() -> str:
    """What the figures depend on. A BLAS with narrower vectors than ours would flatter us."""
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "mdtraj", "deeptime"))
    kernels = {each["architecture"] for each in threadpool_info() if "architecture" in each}
    return (
        f"{processor[0]}, {usable_cores()} cores, {usable_memory() / 1e9:.0f} GB; {packages}; "
        f"BLAS kernels for {' and '.join(kernels) or 'an unknown processor'}; tiles of {64 * LANES} bits"
    )


def seconds(measurement: Measurement) -> str:
    return f"{measurement.seconds:.2f} s"


def ratio(theirs: Measurement, ours: Measurement) -> str:
    value = theirs.seconds / ours.seconds
    return f"**{value:.{2 if value < 2 else 1}f}×**"


def print_row(cells: Sequence[str], *, header: bool = False) -> None:
    """A row of a Markdown table."""
    print("| " + " | ".join(cells) + " |" + ("\n|" + " --- |" * len(cells)) * header, flush=True)
