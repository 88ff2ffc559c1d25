"""How koopstream behaves at scale: memory, cores, Dask and checkpoints."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import koopstream as ks
from koopstream.runtime.machine import usable_memory
from koopstream.units import show_bytes

from .fits import MEDIUM, WIDE
from .measure import Measurement, Rows, Side, Table, race, seconds
from .stores import DATA, Store


def _fit(store: Store, **options: Any) -> None:
    ks.fit(store.prepare(), 10, progress=False, **options)


def _side(store: Store, **options: Any) -> Side:
    """A small fit loads the compiled loops."""
    store.prepare()
    return Side([partial(_fit, store, **options)], partial(_fit, Store(2, 4000, 200), block_size=500))


def _once(store: Store, **options: Any) -> Measurement:
    """For a store that is too large to be kept."""
    try:
        return race(_side(store, **options), rounds=0)[0]
    finally:
        store.prepare().unlink()


def memory() -> Rows:
    (small,) = race(_side(MEDIUM), rounds=0)
    yield f"peak memory for {show_bytes(MEDIUM.n_bytes)}, {MEDIUM}", show_bytes(small.peak_bytes)
    store = Store(int(1.1 * usable_memory() / 4e8) + 1, 1_000_000, 100, repeated=True)
    large = _once(store)
    throughput = show_bytes(2 * store.n_bytes / large.seconds)
    yield (
        f"the same for a store larger than memory: {show_bytes(store.n_bytes)}, {store}",
        f"{show_bytes(large.peak_bytes)}, in {large.seconds:.0f} s at {throughput}/s over both passes",
    )


def budget() -> Rows:
    store = Store(1, 20_000, 5000)
    run = _once(store, dim=3, memory="2GB")
    yield (
        f'peak memory for {store} with `dim=3, memory="2GB"`',
        f"{show_bytes(run.peak_bytes)}, in {run.seconds:.0f} s",
    )


def workers() -> Rows:
    """Two one-worker fits side by side share nothing but the machine, so they show how well that scales."""
    for store in MEDIUM, WIDE:
        one, two = race(_side(store, workers=1), _side(store, workers=2))
        with ThreadPoolExecutor(2) as pool:
            both = [run.seconds for (run,) in pool.map(race, [_side(store, workers=1)] * 2)]
        gains = one.seconds / two.seconds, 4 * one.seconds / sum(both)
        yield f"2 workers against 1, {store}", "{:.2f}× (two separate fits: {:.2f}×)".format(*gains)


def _with_checkpoint(store: Store) -> None:
    with tempfile.TemporaryDirectory(dir=DATA) as folder:
        _fit(store, checkpoint=Path(folder, "checkpoint"))


def _on_dask(store: Store) -> None:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        _fit(store, executor=client)


def overheads() -> Rows:
    store = Store(4, 100_000, 1000, repeated=True)
    threads = _side(store)
    others = [threads._replace(variants=[partial(call, store)]) for call in (_with_checkpoint, _on_dask)]
    race(threads)  # Each side runs only once, and the first to read a new store is slower.
    plain, *runs = race(threads, *others)
    for title, run in zip(["with a checkpoint", "on 2 new Dask processes"], runs, strict=True):
        yield f"{store} {title}", f"{seconds(run)}, against {seconds(plain)} on threads alone"


AT_SCALE = Table(("what", "measured"), {each.__name__: each for each in (workers, overheads, budget, memory)})
