"""Whole reversible fits, beside deeptime's and beside an expert's script."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, Literal

import h5py
import numpy as np
from numpy.typing import NDArray

import koopstream as ks
from koopstream.units import show_bytes

from .measure import Measurement, Rows, Side, Table, dgemm, race, ratio, seconds, warm
from .stores import DATA, Store

_COMPARED = 4

NARROW, MEDIUM, WIDE = Store(8, 1_000_000, 10), Store(8, 150_000, 100), Store(4, 20_000, 1000)
WIDEST = Store(1, 20_000, 3000)

# The peer is imported only in the processes that run it, so that it adds nothing to our memory.
import_peer = partial(import_module, ".peer", __package__)


@dataclass(frozen=True, kw_only=True)
class Fit(ABC):
    """Both sides go from the files to the leading eigenvalues at each lag.

    Attributes:
        chunks: The peer's chunk sizes to try. Its best one counts.
        tolerance: How far the eigenvalues of the two sides may differ.
    """

    title: str
    chunks: tuple[int, ...]
    lags: tuple[int, ...] = (10,)
    precision: Literal["float64", "mixed"] = "float64"
    tolerance: float = 1e-9

    @abstractmethod
    def source(self) -> ks.Source: ...

    @abstractmethod
    def peer_trajectories(self) -> list[Any]: ...

    def ours(self) -> NDArray:
        models = ks.scan(self.source(), self.lags, precision=self.precision, progress=False).models
        return np.array([model.eigenvalues[:_COMPARED] for model in models])

    def theirs(self, chunk: int) -> NDArray:
        trajectories = self.peer_trajectories()
        return np.array([import_peer().fit(trajectories, lag, chunk)[:_COMPARED] for lag in self.lags])

    def __call__(self) -> Rows:
        self.source()  # At the first run, this writes the data.
        peers = [partial(self.theirs, chunk) for chunk in self.chunks]
        ours, theirs = race(warm(self.ours), Side(peers, import_peer))
        memory = f"{show_bytes(ours.peak_bytes)} ({show_bytes(theirs.peak_bytes)})"
        difference = _difference(self.title, ours, theirs, self.tolerance)
        yield self.title, seconds(theirs), seconds(ours), ratio(theirs, ours), memory, difference


@dataclass(frozen=True, kw_only=True)
class StoreFit(Fit):
    """With `in_memory`, the peer reads the store once and keeps it. Otherwise it streams it, as we do."""

    store: Store
    in_memory: bool = False

    def source(self) -> ks.Source:
        return ks.source(self.store.prepare())

    def peer_trajectories(self) -> list[Any]:
        datasets = list(h5py.File(self.store.prepare()).values())
        return [dataset[...] for dataset in datasets] if self.in_memory else datasets


@dataclass(frozen=True, kw_only=True)
class ColvarFit(Fit):
    store: Store

    def source(self) -> ks.Source:
        return ks.source(self.store.prepare_colvar())

    def peer_trajectories(self) -> list[Any]:
        return [import_peer().read_colvar(self.store.prepare_colvar())]


@dataclass(frozen=True, kw_only=True)
class MdFit(Fit):
    """`features` names a function of `koopstream.features`, and its twin in `peer`."""

    files: str
    features: str
    tolerance: float = 1e-5  # The features are float32.

    def prepare(self) -> Any:
        from .md_data import prepare  # Only here, so that mdtraj adds nothing to the memory of other rows.

        return prepare(self.files, DATA)

    def source(self) -> ks.Source:
        paths, top, selections = self.prepare()
        with warnings.catch_warnings(
            action="ignore"
        ):  # The protein is large for its box, on both sides alike.
            return ks.source(paths, top=top, features=getattr(ks.features, self.features)(*selections))

    def peer_trajectories(self) -> list[Any]:
        paths, top, selections = self.prepare()
        return getattr(import_peer(), self.features)(paths, top, *selections)


def _difference(title: str, ours: Measurement, theirs: Measurement, tolerance: float) -> str:
    difference = np.abs(ours.value - theirs.value).max()
    if not difference <= tolerance:
        raise SystemExit(f"{title}: the eigenvalues differ by {difference:.1e}.")
    return f"{difference:.0e}"


def _store_fit(store: Store, note: str = "", **options: Any) -> StoreFit:
    return StoreFit(title=f"{store}{note}", store=store, **options)


PEPTIDE = MdFit(title="peptide XTC, torsions", files="peptide", features="backbone_torsions", chunks=(5000,))

FITS: dict[str, Fit] = {
    "narrow": _store_fit(NARROW, chunks=(5000, 10_000, 20_000)),
    "medium": _store_fit(MEDIUM, chunks=(1000, 2000, 5000)),
    "wide": _store_fit(WIDE, chunks=(5000, 20_000)),
    "short": _store_fit(Store(8000, 26, 100), ", lag 2", lags=(2,), chunks=(2000, 5000)),
    "peptide": PEPTIDE,
    "ligand": MdFit(
        title="protein-ligand XTC, 220 distances",
        files="protein-ligand",
        features="residue_distances",
        chunks=(2000, 10_000),
    ),
    "solvated": MdFit(
        title="solvated XTC, 595 Cα distances", files="solvated", features="distances", chunks=(2000, 10_000)
    ),
    "colvar": ColvarFit(title="COLVAR, 2,000,000 × 12", store=Store(1, 2_000_000, 12), chunks=(10_000,)),
    "contacts": _store_fit(
        Store(4, 20_000, 1000, contacts=True), " contacts", in_memory=True, chunks=(20_000,)
    ),
    "mixed": _store_fit(
        WIDE, ", mixed precision", in_memory=True, precision="mixed", tolerance=1e-6, chunks=(20_000,)
    ),
    "widest": _store_fit(WIDEST, in_memory=True, chunks=(20_000,)),
    "gzip": _store_fit(Store(8, 150_000, 100, gzip=True), ", gzip", in_memory=True, chunks=(2000, 5000)),
    "scan": _store_fit(
        MEDIUM, ", 16 lags", lags=(1, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 80, 100), chunks=(2000,)
    ),
}

AGAINST_DEEPTIME = Table(("workload", "deeptime", "koopstream", "ratio", "peak memory (its)", "Δλ"), {**FITS})


def _expert(store: Store, chunk: int, threads: int | None) -> NDArray:
    from . import expert

    return expert.fit(store.prepare(), 10, chunk, threads)[:_COMPARED]


def _one_pass(store: Store, weights: ks.Weights | None) -> None:
    ks.accumulate(store.prepare(), 10, weights=weights, symmetric=weights is not None, progress=False)


def _against_numpy(store: Store, chunks: tuple[int, ...], threads: tuple[int | None, ...]) -> Rows:
    weights = ks.reweight(ks.accumulate(store.prepare(), 10, progress=False))
    scripts = [partial(_expert, store, chunk, count) for chunk in chunks for count in threads]
    passes = [warm(partial(_one_pass, store, each)) for each in (None, weights)]
    ours, theirs, product, first, second = race(
        warm(_store_fit(store, chunks=()).ours), Side(scripts, scripts[0]), warm(dgemm), *passes, seconds=30
    )
    rate = product.value / product.seconds
    unit = weights.n_pairs * store.features**2 / rate
    shares = [f"{flops * unit / run.seconds:.0%}" for flops, run in [(3.5, ours), (2, first), (1.5, second)]]
    times = seconds(theirs), seconds(ours), ratio(theirs, ours)
    limit = f"{rate / 1e9:.0f} GFLOP/s"
    yield str(store), *times, limit, *shares, _difference(str(store), ours, theirs, 1e-9)


AGAINST_NUMPY = Table(
    (
        "workload",
        "script",
        "koopstream",
        "ratio",
        "`dgemm`",
        "share of limit",
        "in pass 1",
        "in pass 2",
        "Δλ",
    ),
    {
        "expert-10": partial(_against_numpy, NARROW, (2000, 5000, 10_000, 30_000), (1, None)),
        "expert-100": partial(_against_numpy, MEDIUM, (500, 1000, 2000, 5000), (1, None)),
        "expert-1000": partial(_against_numpy, WIDE, (500, 1000, 2500, 5000), (None,)),
    },
)
