"""Features that the user's own function computes from an `mdtraj.Trajectory`."""

from __future__ import annotations

import functools
import importlib
import os
import runpy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, check_choice
from ..molecules.periodic import Floats
from ..molecules.structure import Structure
from ..provenance.behaviour import KnownFunction, Probe
from ..provenance.digest import digest
from ..provenance.functions import fingerprint, qualified_name
from .atoms import AtomSelection, as_optional, select
from .boxed import WholeFeaturizer
from .definition import Feature, Featurizer, check_count

if TYPE_CHECKING:
    import mdtraj

    Compute = Callable[[mdtraj.Trajectory], ArrayLike]


def function(
    f: Compute | str,
    *,
    names: Sequence[str] | None = None,
    selection: str | ArrayLike | None = None,
    whole: bool = False,
    version: str | int | None = None,
) -> Feature:
    """Your own features. `features=f` is short for `features=function(f)`.

    Args:
        f: Maps an `mdtraj.Trajectory` of some frames to an array with one row per frame, which depends
            on that frame alone. Threads may call it at once. `"file.py:name"` or `"module:name"` loads it.
        names: One name per column. By default `f[0]`, `f[1]`..., with the function's name.
        selection: The atoms that `f` needs. It gets these alone, in ascending order and renumbered
            from 0, and the others are not read.
        whole: Whether to make molecules whole first. By default, `f` gets the positions as they are stored.
        version: A label by which you vouch for `f`. Saved work is then reused as long as the label and the
            name of `f` stay the same. By default, `f` is known by its values on made-up frames.

    Returns:
        A definition with the columns that `f` returns.

    Examples:
        >>> import koopstream as ks, mdtraj
        >>> chosen = ks.features.function(mdtraj.compute_rg, names=["radius"], selection="protein")
        >>> ks.source("examples/swarm/peptide.pdb", features=chosen).feature_names
        ('radius',)
    """
    compute = Imported.named(f) if isinstance(f, str) else f
    if not callable(compute):
        raise InputError(f"{f!r} is not a function. Give a function of an mdtraj.Trajectory.")
    if names is not None:
        names = (names,) if isinstance(names, str) else tuple(map(str, names))
    check_choice("whole", whole, (True, False))
    return Function(compute, names, as_optional(selection), whole, version)


@dataclass(frozen=True)
class Imported:
    """A function known by its file or module, so that it pickles and a worker can load it too."""

    place: str
    name: str

    @classmethod
    def named(cls, text: str) -> Imported:
        place, _, name = text.rpartition(":")
        if not place or not name:
            raise InputError(f"{text!r} does not name a function. Write FILE.py:NAME or MODULE:NAME.")
        return cls(os.path.abspath(os.path.expanduser(place)) if place.endswith(".py") else place, name)

    def __getstate__(self) -> dict[str, str]:
        return {"place": self.place, "name": self.name}

    @functools.cached_property
    def loaded(self) -> Compute:
        is_file = self.place.endswith(".py")
        try:
            members = runpy.run_path(self.place) if is_file else vars(importlib.import_module(self.place))
        except Exception as error:
            raise InputError(
                f"{self.place} cannot be loaded ({type(error).__name__}: {error}). Give a Python file "
                "that runs, or an installed module."
            ) from error
        if not callable(members.get(self.name)):
            raise InputError(f"{self.place} has no function {self.name!r}. Check the name.")
        return members[self.name]

    def load(self) -> Compute:
        return self.loaded

    def __call__(self, frames: mdtraj.Trajectory) -> ArrayLike:
        return self.loaded(frames)


@dataclass(frozen=True)
class _MoleculeProbe(Probe):
    """Frames in which the atoms swing about one point, at first by 0.1 nm and at last across the box."""

    topology: mdtraj.Topology
    resolution = 1.0  # Positions have only seven digits.

    @property
    def inputs(self) -> str:
        return digest([(atom.residue.chain.index, str(atom)) for atom in self.topology.atoms])

    def frames(self, times: NDArray) -> mdtraj.Trajectory:
        import mdtraj

        xyz, cell = self.waves(times, 0.1, 4.0).reshape(len(times), -1, 3), np.ones((len(times), 3))
        return mdtraj.Trajectory(xyz, self.topology, unitcell_lengths=6 * cell, unitcell_angles=90 * cell)


@dataclass(frozen=True)
class Function(Feature):
    kind = "function"
    compute: Compute
    names: tuple[str, ...] | None
    selection: AtomSelection | None
    whole: bool = False
    version: str | int | None = None
    # `completed` sets these, the digest before the first call, as release 0.1.0 did.
    digest: str | None = None
    known: KnownFunction | None = None

    @property
    def _code(self) -> Compute:
        return self.compute.loaded if isinstance(self.compute, Imported) else self.compute

    def recipe(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "name": qualified_name(self._code),
            "digest": self.digest or fingerprint(self._code),
            "names": self.names and list(self.names),
            "selection": list(self.selection) if isinstance(self.selection, tuple) else self.selection,
            **({"whole": True} if self.whole else {}),
            **({"behaviour": self.known.behaviour} if self.known else {}),
        }

    def completed(self, structure: Structure) -> Function:
        return replace(self, digest=fingerprint(self._code), known=self._known(structure))

    def _known(self, structure: Structure) -> KnownFunction:
        topology = self._atoms(structure)[1]
        load = self.compute.load if isinstance(self.compute, Imported) else None
        return KnownFunction(self._code, _MoleculeProbe(3 * topology.n_atoms, topology), self.version, load)

    def _atoms(self, structure: Structure) -> tuple[NDArray[np.int64], mdtraj.Topology]:
        """The atoms that the function gets, and their topology."""
        topology = structure.topology
        if self.selection is None:
            return np.arange(topology.n_atoms), topology
        atoms = np.sort(select(structure, self.selection))
        return atoms, topology.subset(atoms) if len(atoms) < topology.n_atoms else topology

    def bind(self, structure: Structure) -> Featurizer:
        label = qualified_name(self._code).rpartition(".")[2].strip("<>")
        known = self.known or self._known(structure)
        featurizer = FunctionFeaturizer(known, label, self.names, structure, *self._atoms(structure))
        return WholeFeaturizer(featurizer, structure) if self.whole else featurizer


class FunctionFeaturizer(Featurizer):
    """Calls a function on blocks of frames, after a trial that finds how many columns it gives."""

    dtype = np.dtype(np.float64)

    def __init__(
        self,
        known: KnownFunction,
        label: str,
        names: tuple[str, ...] | None,
        structure: Structure,
        atoms: NDArray[np.int64],
        topology: mdtraj.Topology,
    ) -> None:
        self._known, self._label, self._topology = known, label, topology
        self.atoms = atoms
        self.cost = 50_000 + 10.0 * len(atoms)  # With a box, mdtraj spends tens of µs per frame in Python.

        width = self._trial(structure)
        check_count(width, f"The function {label}")
        if names is not None and len(names) != width:
            raise InputError(
                f"The function {label} gives {width} columns, but names= has {len(names)}. "
                "Give one name per column."
            )
        self.names = names or tuple(f"{label}[{column}]" for column in range(width))

    def __call__(self, xyz: Floats, box: Floats | None) -> NDArray[np.float64]:
        out = np.empty((len(xyz), len(self.names)))
        periodic = np.zeros(len(xyz), bool) if box is None else box.any(axis=(1, 2))
        # An mdtraj.Trajectory has a box in all of its frames or in none.
        for frames, cell in ((periodic, box), (~periodic, None)):
            if frames.any():
                values = self._evaluate(xyz[frames], None if cell is None else cell[frames])
                self._check_width(values, len(self.names))
                out[frames] = values
        return out

    def _trial(self, structure: Structure) -> int:
        """The number of columns, from two made-up frames near the structure."""
        noise = np.random.default_rng(0).normal(size=(3, len(self.atoms), 3))
        start = 0.1 * noise[2].cumsum(axis=0) if structure.xyz is None else structure.xyz[self.atoms]
        xyz = (start + 0.03 * noise[:2]).astype(np.float32)
        box = np.array([100 * np.eye(3) if structure.box is None else structure.box] * 2, np.float32)
        together, alone = self._evaluate(xyz.copy(), box), self._evaluate(xyz[1:], box[1:])
        self._check_width(alone, together.shape[1])
        if not np.allclose(together[1], alone[0], rtol=1e-3, atol=1e-3, equal_nan=True):
            raise InputError(
                f"The function {self._label} gives a frame other values when it comes with other frames, so "
                "the result would depend on the block size. Compute each row from its frame alone: align "
                "to a fixed reference, and do not average over frames or use their times."
            )
        return together.shape[1]

    def _evaluate(self, xyz: Floats, box: Floats | None) -> NDArray:
        """The (frames, columns) values. The function may overwrite `xyz`, as `superpose` does."""
        import mdtraj

        frames = mdtraj.Trajectory(xyz, self._topology)
        frames.unitcell_vectors = box
        try:
            values = np.asarray(self._known.function(frames))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The function {self._label} failed on {len(xyz)} frames of {len(self.atoms):,} atoms "
                f"({type(error).__name__}: {error}). Try it on an mdtraj.Trajectory of those atoms."
            ) from error
        # `squeeze` takes the first axis from a single frame, which does no harm.
        one_row_each = len(xyz) == 1 or values.shape[:1] == (len(xyz),)
        if values.dtype.kind not in "biuf" or values.size == 0 or not one_row_each:
            raise InputError(
                f"The function {self._label} gave {values.dtype} values of shape {values.shape} for "
                f"{len(xyz)} frames. Return real numbers of shape (frames, columns)."
            )
        return values.reshape(len(xyz), -1)

    def _check_width(self, values: NDArray, width: int) -> None:
        if values.shape[1] != width:
            raise InputError(
                f"The function {self._label} gave {width} columns at first, and then {values.shape[1]}. "
                "Return an array of shape (frames, columns), with the same columns for all frames."
            )
