"""How koopstream behaves at scale: `python -m benchmarks.scaling [STUDY...]`.

All studies together write about 45 GB, and more on a machine with more memory. Run them on an idle machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import koopstream as ks
from koopstream.runtime.machine import usable_memory
from koopstream.units import show_bytes

from .measure import Measurement, machine, measure, print_row
from .stores import DATA, Store

Rows = Iterator[tuple[str, str, str]]

_SMALL, _LONG_JOB = Store(8, 150_000, 100), Store(10, 100_000, 1000)
_SWARM = Path(__file__).parents[1] / "examples" / "swarm"


def _fit(store: Store, **options: Any) -> np.ndarray:
    return ks.fit(store.prepare(), 10, progress=False, **options).eigenvalues


def _measured(store: Store, repeats: int = 1, **options: Any) -> Measurement:
    store.prepare()
    warm_up = partial(_fit, Store(2, 4000, min(store.features, 200)), block_size=500)
    return measure(partial(_fit, store, **options), repeats=repeats, warm_up=warm_up)


def memory() -> Rows:
    small, large = _measured(_SMALL).peak_bytes, _measured(Store(84, 150_000, 100)).peak_bytes
    growth = f"{show_bytes(small)} and {show_bytes(large)} ({large / small - 1:+.0%})"
    yield "peak memory at 100 features, for 0.5 GB and 5 GB of input", growth, "under 500 MB, under +15%"


def compilation() -> Rows:
    cases = {
        "a feature store": [str(Store(2, 4000, 100).prepare())],
        "XTC files": [str(_SWARM), "--top", str(_SWARM / "peptide.pdb"), "--features", "backbone-torsions"],
    }
    for name, arguments in cases.items():
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "koopstream", "fit", *arguments, "--lag", "5"]
            run = partial(
                subprocess.run,
                command,
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                check=True,
                capture_output=True,
            )
            cold, warm = _seconds(run), _seconds(run)
        yield (
            f"`koopstream fit` on {name}: first run, later runs",
            f"{cold:.1f} s, {warm:.1f} s",
            "under 15 s",
        )


def workers() -> Rows:
    """Two one-worker fits side by side share nothing but the machine, so they show how well that scales."""
    for store in Store(1, 5_000_000, 100), Store(8, 20_000, 1000):
        alone, rounds = partial(_measured, store, 2, workers=1), []
        for _ in range(3):
            one, two = alone().seconds, _measured(store, 2, workers=2).seconds
            with ThreadPoolExecutor(2) as pool:
                both = [pool.submit(alone) for _ in range(2)]
            rounds.append((one, two, np.mean([each.result().seconds for each in both]) / 2))
        one, two, apart = np.min(rounds, axis=0)
        yield f"2 workers against 1, {store}", f"{one / two:.2f}× (separate fits: {one / apart:.2f}×)", "1.8×"


def overheads() -> Rows:
    """Each is run in turn with the plain fit, twice, and the best times count."""
    from distributed import Client, LocalCluster

    _LONG_JOB.prepare()
    _fit(Store(2, 4000, 200))
    times: dict[str, list[float]] = {"threads": [], "checkpoint": [], "dask": []}
    for _ in range(2):
        times["threads"].append(_seconds(partial(_fit, _LONG_JOB)))
        with tempfile.TemporaryDirectory(dir=DATA) as folder:
            times["checkpoint"].append(
                _seconds(partial(_fit, _LONG_JOB, checkpoint=Path(folder, "checkpoint")))
            )
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        with cluster, Client(cluster) as client:
            times["dask"].append(_seconds(partial(_fit, _LONG_JOB, executor=client)))
    plain = min(times["threads"])
    for name, title, target in (
        ("dask", "Dask on 2 new processes", "+20%"),
        ("checkpoint", "checkpoints", "+3%"),
    ):
        yield (
            f"{title} against threads alone, {_LONG_JOB}",
            f"{min(times[name]) / plain - 1:+.1%} of {plain:.0f} s",
            target,
        )


def beyond_memory() -> Rows:
    store = Store(int(1.25 * usable_memory() / 4e8) + 1, 1_000_000, 100)
    seconds, peak, _ = _measured(store)
    store.prepare().unlink()
    throughput = show_bytes(2 * store.n_bytes / seconds)
    result = f"{seconds:.0f} s, {throughput}/s over both passes, peak {show_bytes(peak)}"
    yield f"a store of {show_bytes(store.n_bytes)}, {store}", result, ""


def widest() -> Rows:
    store = Store(1, 40_000, 10_000)
    peak = _measured(store, dim=3, memory="8GB").peak_bytes
    yield f'{store} with `dim=3, memory="8GB"`', f"peak {show_bytes(peak)}", "8 GB"


def mixed_error() -> Rows:
    """Features are mixed so that the smallest eigenvalue of their correlation matrix is as stated."""
    frames = ks.source(Store(4, 20_000, 1000).prepare()).read(0)[:, :400].astype(np.float64)
    for remainder in 1.0, 0.1, 0.02:
        x = np.hstack([frames[:, :200], frames[:, :200] + remainder * frames[:, 200:]])
        exact, mixed = ks.fit(x, 10, dim=10), ks.fit(x, 10, dim=10, precision="mixed")
        smallest, error = (
            np.linalg.eigvalsh(np.corrcoef(x.T))[0],
            np.abs(exact.eigenvalues - mixed.eigenvalues).max(),
        )
        yield f"mixed precision, smallest correlation eigenvalue {smallest:.0e}", f"λ off by {error:.0e}", ""


def _seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


STUDIES = {
    each.__name__: each
    for each in (memory, compilation, workers, overheads, mixed_error, widest, beyond_memory)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    names = parser.parse_args().studies or list(STUDIES)
    if unknown := set(names) - STUDIES.keys():
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(STUDIES)}")
    print(machine() + "\n")
    print_row(["what", "measured", "target"], header=True)
    for name in names:
        for row in STUDIES[name]():
            print_row(row)


if __name__ == "__main__":
    main()
