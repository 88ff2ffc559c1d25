"""From MD files and objects to trajectories of features."""

import json
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ...errors import InputError, reading, warn
from ...features.combined import Combined, bind
from ...molecules.structure import Structure, load_structure
from ..instances import is_instance
from ..io.files import Stamp
from ..timeline import Run
from ..trajectory import Request, Trajectory
from . import memory, universe
from .featurized import FeaturizedRun
from .formats import FORMATS, Format
from .reader import File, ScannedFile
from .recording import Recording

_WAIT = "Leave it out, or wait until the simulation has written a frame."


class _System(NamedTuple):
    """What all the trajectories of a source share."""

    structure: Structure
    featurizer: Combined
    recipe: str


class MdScanner:
    """Scans the MD inputs of one source. The topology is loaded and the features are bound only once.

    Without `top`, the first input's own topology serves, and all others must have the same. They then also
    share the frame to which positions are aligned.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._system: _System | None = None
        self._atom_names: bytes | None = None

    def __call__(self, path: str) -> list[Trajectory]:
        """The trajectories in a file: one, unless its time jumps."""
        format, stamp = _identify(path)
        self._check_request(path, format.has_topology)
        expected_atoms = 0 if self._request.top is None else self._bound().structure.topology.n_atoms
        scan = _scan(format, File(path, stamp, expected_atoms))
        return self._trajectories(scan, path, (stamp,), lambda: load_structure(path))

    def from_memory(self, value: Any, label: str | None = None) -> list[Trajectory] | None:
        """The trajectories in an `mdtraj.Trajectory` or an MDAnalysis `Universe`; None for other values."""
        is_universe = is_instance(value, "MDAnalysis", "Universe")
        if not is_universe and not is_instance(value, "mdtraj", "Trajectory"):
            return None
        name = label or ("Universe" if is_universe else "mdtraj.Trajectory")
        if is_universe and not hasattr(value, "trajectory"):
            raise InputError(f"{name} has no coordinates. Make it from a topology and a trajectory.")
        self._check_request(name, has_topology=True)

        def own_structure() -> Structure:
            return replace(load_structure(universe.first_frame(value) if is_universe else value), name=name)

        scan = universe.scan_universe(value) if is_universe else memory.scan_trajectory(value)
        return self._trajectories(scan, name, (), own_structure)

    def _check_request(self, label: str, has_topology: bool) -> None:
        if self._request.top is None and not has_topology:
            raise InputError(
                f"{label} holds positions, but not what the atoms are. "
                'Give a topology, such as top="protein.pdb" (--top on the command line).'
            )
        if self._request.features is None:
            raise InputError(
                f"{label} holds positions, from which features must be computed. Choose some, such as "
                "features=koopstream.features.backbone_torsions() (--features backbone-torsions)."
            )

    def _bound(self, own_structure: Callable[[], Structure] | None = None) -> _System:
        if self._system is None:
            structure = load_structure(self._request.top) if own_structure is None else own_structure()
            featurizer = bind(self._request.features, structure)
            steps = {"features": featurizer.recipe, "atoms": featurizer.resolved_atoms}
            self._system = _System(structure, featurizer, json.dumps(steps))
        return self._system

    def _system_for(self, scan: ScannedFile, label: str, own_structure: Callable[[], Structure]) -> _System:
        if self._request.top is not None:
            system = self._bound()
        else:
            self._check_request(label, has_topology=scan.atom_names is not None)
            system = self._bound(own_structure)
            self._atom_names = self._atom_names or scan.atom_names
            if scan.atom_names != self._atom_names:
                raise InputError(
                    f"{label} and {system.structure.name} do not name their atoms alike, so their features "
                    "might mean different things. If they are one system, give its topology as top=."
                )
        if scan.reader.n_atoms != system.structure.topology.n_atoms:
            raise InputError(
                f"{label} has {scan.reader.n_atoms:,} atoms, but {system.structure.name} has "
                f"{system.structure.topology.n_atoms:,}. Give a topology of exactly the atoms that were "
                "saved: without the solvent, if that was left out."
            )
        return system

    def _trajectories(
        self, scan: ScannedFile, label: str, stamps: tuple[Stamp, ...], own_structure: Callable[[], Structure]
    ) -> list[Trajectory]:
        reader = _with_frames(scan, label).reader
        structure, featurizer, recipe = self._system_for(scan, label, own_structure)
        top = label if stamps and self._request.top is None else self._request.top
        recording = Recording(
            label, reader, structure, stamps, _absolute(label) if stamps else None, _absolute(top)
        )
        runs = _runs(scan, label)
        return [
            FeaturizedRun(
                label=label,
                part=f":frames {run.start}-{run.stop - 1}" if len(runs) > 1 else "",
                n_frames=run.n_frames,
                n_features=len(featurizer.names),
                dtype=featurizer.dtype,
                feature_names=featurizer.names,
                dt=run.dt,
                start_time=run.start_time,
                stamps=stamps,
                recipe=recipe,
                decode_cost=reader.cost(featurizer.atoms) + featurizer.cost,
                reader=reader,
                run=run,
                featurizer=featurizer,
                recording=recording,
            )
            for run in runs
        ]


def survey(path: str, expected_atoms: int = 0) -> tuple[int, int, float | None]:
    """The frames, the atoms and the ps per frame of a file, for which no features are needed."""
    format, stamp = _identify(path)
    scan = _scan(format, File(path, stamp, expected_atoms))
    runs = _runs(_with_frames(scan, path), path)
    return sum(run.n_frames for run in runs), scan.reader.n_atoms, runs[0].dt


def open_recording(path: str, structure: Structure) -> Recording:
    """The positions in a file, for which no features are needed."""
    format, stamp = _identify(path)
    return Recording(
        path, _scan(format, File(path, stamp, structure.n_atoms)).reader, structure, (stamp,), path
    )


def _absolute(path: object) -> str | None:
    return os.path.abspath(os.path.expanduser(path)) if isinstance(path, str | os.PathLike) else None


def _identify(path: str) -> tuple[Format, Stamp]:
    name = path.lower().rstrip("/")
    format = next((format for suffix, format in FORMATS.items() if name.endswith(suffix)), None)
    if format is None:
        raise InputError(f"{path} is not named like an MD trajectory. Give one of {', '.join(FORMATS)}.")
    stamp = Stamp.of(format.stamped(path))
    if stamp.size == 0:
        raise InputError(f"{path} is empty. {_WAIT}")
    return format, stamp


def _scan(format: Format, file: File) -> ScannedFile:
    with reading(file.label):
        return format.scan(file)


def _with_frames(scan: ScannedFile, label: str) -> ScannedFile:
    if scan.reader.n_frames == 0:
        raise InputError(f"{label} holds no whole frame. {_WAIT}")
    return scan


def _runs(scan: ScannedFile, label: str) -> list[Run]:
    n_frames = scan.reader.n_frames
    if scan.cut:
        warn(f"{label} is cut short, as by a killed job. Its {n_frames:,} whole frames are used.")
    return scan.clock.runs(n_frames, label)
