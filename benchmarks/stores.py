"""Feature stores of any size for the benchmarks, written once."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import scipy.signal
from numpy.typing import NDArray

DATA = Path(__file__).parent / "data"

_MEMORIES = np.array([0.99, 0.97, 0.9, 0.8])
_PIECE_VALUES = 1 << 23


@dataclass(frozen=True)
class Store:
    """Float32 trajectories, a dataset each: four slow processes, started off equilibrium, under noise.

    Contacts are 1 where such a feature lies in its top 5%. A `repeated` store is quick to write, since all
    its trajectories have the frames of the first.
    """

    trajectories: int
    frames: int
    features: int
    contacts: bool = False
    gzip: bool = False
    repeated: bool = False

    @property
    def n_bytes(self) -> int:
        return 4 * self.trajectories * self.frames * self.features

    def __str__(self) -> str:
        return f"{self.trajectories:,} × {self.frames:,} × {self.features:,}"

    def prepare(self) -> Path:
        kinds = [kind for kind in ("contacts", "gzip", "repeated") if getattr(self, kind)] or ["dense"]
        return _written(
            f"{'-'.join(kinds)}-{self.trajectories}x{self.frames}x{self.features}.h5", self._write
        )

    def prepare_colvar(self) -> Path:
        """The first trajectory, as PLUMED prints it."""
        return _written(f"{self.frames}x{self.features}.COLVAR", self._print)

    def _print(self, path: Path) -> None:
        with h5py.File(self.prepare()) as store:
            table = np.column_stack([np.arange(self.frames), store["run0"][...]])
        fields = " ".join(f"cv{i}" for i in range(self.features))
        np.savetxt(path, table, " %f", "", header=f"FIELDS time {fields}", comments="#! ")

    def _write(self, path: Path) -> None:
        random = np.random.default_rng(0)
        loadings = random.normal(size=(len(_MEMORIES), self.features))
        loadings = (loadings / np.linalg.norm(loadings, axis=0) / 2).astype(np.float32)
        with h5py.File(path, "w") as store:
            for number in range(self.trajectories):
                shape, compression = (self.frames, self.features), "gzip" if self.gzip else None
                dataset = store.create_dataset(f"run{number}", shape, np.float32, compression=compression)
                if number and self.repeated:
                    dataset[...] = store["run0"][...]
                    continue
                slow, step = _slow_processes(self.frames, random), _PIECE_VALUES // self.features
                for start in range(0, self.frames, step):
                    signal = slow[start : start + step] @ loadings
                    values = signal + random.standard_normal(signal.shape, np.float32)
                    dataset[start : start + step] = (
                        values > 1.645 * np.hypot(1, 0.5) if self.contacts else values
                    )


def _written(name: str, write: Callable[[Path], None]) -> Path:
    """The file is renamed once complete, so that an interrupted attempt is never taken for it."""
    if not (path := DATA / name).exists():
        DATA.mkdir(exist_ok=True)
        write(path.with_suffix(".partial"))
        path.with_suffix(".partial").rename(path)
    return path


def _slow_processes(frames: int, random: np.random.Generator) -> NDArray[np.float32]:
    kicks = random.normal(size=(len(_MEMORIES), frames)) * np.sqrt(1 - _MEMORIES**2)[:, None]
    kicks[:, 0] = random.normal(0.2, 1, len(_MEMORIES))
    series = [scipy.signal.lfilter([1], [1, -m], row) for m, row in zip(_MEMORIES, kicks, strict=True)]
    return np.array(series, np.float32).T
