"""The whole fits that are compared with the peer's."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

import h5py
import numpy as np
from numpy.typing import NDArray

import koopstream as ks

from .stores import DATA, Store

_COMPARED = 4


@dataclass(frozen=True, kw_only=True)
class Workload(ABC):
    """Both sides go from the files to the leading eigenvalues at each lag.

    Attributes:
        target: How many times as fast as the peer koopstream should be.
        chunks: The peer's chunk sizes to try. Its best one counts.
        tolerance: How far the eigenvalues of the two sides may differ.
    """

    title: str
    target: float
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
        from . import peer

        trajectories = self.peer_trajectories()
        return np.array([peer.fit(trajectories, lag, chunk)[:_COMPARED] for lag in self.lags])

    def flops(self) -> float:
        """The limit that is compared with: 5 N d² for each lag."""
        data = self.source()
        return sum(5.0 * (n - lag) * data.n_features**2 for n in data.lengths for lag in self.lags)


@dataclass(frozen=True, kw_only=True)
class StoreFit(Workload):
    """With `in_memory`, the peer reads the store once and keeps it. Otherwise it streams it, as we do."""

    store: Store
    in_memory: bool = False

    def source(self) -> ks.Source:
        return ks.source(self.store.prepare())

    def peer_trajectories(self) -> list[Any]:
        datasets = list(h5py.File(self.store.prepare()).values())
        return [dataset[...] for dataset in datasets] if self.in_memory else datasets


@dataclass(frozen=True, kw_only=True)
class MdFit(Workload):
    """`features` names a function of `koopstream.features`, and its twin in `peer`."""

    files: str
    features: str
    tolerance: float = 1e-5  # The features are float32.

    def _files(self) -> Any:
        from .md_data import prepare

        return prepare(self.files, DATA)

    def source(self) -> ks.Source:
        files = self._files()
        return ks.source(
            files.paths, top=files.top, features=getattr(ks.features, self.features)(*files.selections)
        )

    def peer_trajectories(self) -> list[Any]:
        from . import peer

        return list(getattr(peer, self.features)(self._files()))


def _store_fit(store: Store, note: str = "", **options: Any) -> StoreFit:
    return StoreFit(title=f"{store}{note}", store=store, **options)


_MEDIUM, _WIDE = Store(8, 150_000, 100), Store(4, 20_000, 1000)

WORKLOADS: dict[str, Workload] = {
    "narrow": _store_fit(Store(8, 1_000_000, 10), target=8, chunks=(5000, 10_000, 20_000, 50_000)),
    "medium": _store_fit(_MEDIUM, target=5, chunks=(1000, 2000, 5000, 20_000)),
    "wide": _store_fit(_WIDE, target=3, chunks=(2500, 5000, 20_000)),
    "short": _store_fit(Store(8000, 26, 100), ", lag 2", lags=(2,), target=5, chunks=(2000, 5000, 20_000)),
    "peptide": MdFit(
        title="peptide XTC, torsions",
        files="peptide",
        features="backbone_torsions",
        target=10,
        chunks=(5000,),
    ),
    "ligand": MdFit(
        title="protein-ligand XTC, 220 distances",
        files="protein-ligand",
        features="residue_distances",
        target=6,
        chunks=(2000, 10_000),
    ),
    "solvated": MdFit(
        title="solvated XTC, 595 Cα distances",
        files="solvated",
        features="distances",
        target=10,
        chunks=(2000, 10_000),
    ),
    "contacts": _store_fit(
        Store(4, 20_000, 1000, contacts=True), " contacts", in_memory=True, target=10, chunks=(5000, 20_000)
    ),
    "mixed": _store_fit(
        _WIDE,
        ", mixed precision",
        in_memory=True,
        precision="mixed",
        tolerance=1e-6,
        target=5.5,
        chunks=(5000, 20_000),
    ),
    "widest": _store_fit(Store(1, 20_000, 3000), in_memory=True, target=6, chunks=(20_000,)),
    "gzip": _store_fit(
        Store(8, 150_000, 100, gzip=True), ", gzip", in_memory=True, target=4, chunks=(2000, 5000)
    ),
    "scan": _store_fit(
        _MEDIUM,
        ", 16 lags",
        lags=(1, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 80, 100),
        target=6,
        chunks=(2000, 5000),
    ),
}


def import_peer() -> None:
    """The peer is imported only in the processes that run it, so that it adds nothing to our memory."""
    import_module(".peer", __package__)
