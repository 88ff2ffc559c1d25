"""From MD files and objects to trajectories of features."""

import os
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, reading, warn
from ...features.box_checks import check_boxes
from ...features.combined import Combined, bind
from ...molecules.structure import Structure, load_structure
from ..instances import is_instance
from ..io.files import Stamp
from ..timeline import Run
from ..trajectory import Request, Trajectory
from . import memory, universe
from .featurized import FeaturizedRun
from .formats import FORMATS, Format
from .reader import File, Reader, ScannedFile
from .recording import FileSample, Recording, sound_frames

_WAIT = "Leave it out, or wait until the simulation has written a frame."


class MdScanner:
    """Scans the MD inputs of one source. The topology is loaded and the features are bound only once.

    Without `top`, the first input's own topology serves, and all others must have the same. They then also
    share the frame to which positions are aligned.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._begin_system()

    def _begin_system(self) -> None:
        self._system: tuple[Structure, Combined] | None = None
        self._atom_names: bytes | None = None
        self._sample, self._first_label = FileSample(), ""

    @cached_property
    def _top(self) -> Structure:
        return load_structure(self._request.top)

    def __call__(self, path: str) -> list[Trajectory]:
        """The trajectories in a file: one, unless its time jumps."""
        format, stamp = _identify(path)
        self._check_request(path, format.has_topology)
        expected_atoms = 0 if self._request.top is None else self._top.n_atoms
        scan = _scan(path, format, stamp, expected_atoms)
        return self._trajectories(scan, path, (stamp,), path)

    def from_memory(self, value: Any, label: str) -> list[Trajectory] | None:
        """The trajectories in an `mdtraj.Trajectory`, a `Universe` or an `AtomGroup`; otherwise None."""
        in_universe = any(is_instance(value, "MDAnalysis", kind) for kind in ("Universe", "AtomGroup"))
        if not in_universe and not is_instance(value, "mdtraj", "Trajectory"):
            return None
        scan = universe.scan_universe(value, label) if in_universe else memory.scan_trajectory(value)
        self._check_request(label, has_topology=True)
        return self._trajectories(scan, label, (), value)

    def check_boxes(self) -> None:
        """Once all inputs are scanned, warn where their periodic box makes a feature wrong."""
        if self._system is not None:
            label = self._first_label if self._sample.count == 1 else f"{self._first_label} and the rest"
            structure, featurizer = self._system
            check_boxes(featurizer.parts, structure, self._sample, label)

    def _check_request(self, label: str, has_topology: bool) -> None:
        if self._request.top is None and not has_topology:
            raise InputError(
                f"{label} holds positions, but not what the atoms are. "
                'Give a topology, as in source(..., top="protein.pdb") (--top on the command line).'
            )
        if self._request.features is None:
            raise InputError(
                f"{label} holds positions, from which features must be computed. Choose some, such as "
                "features=koopstream.features.backbone_torsions() (--features backbone-torsions)."
            )

    def _system_for(self, scan: ScannedFile, label: str, own_top: object) -> tuple[Structure, Combined]:
        """The structure and the featurizer that all inputs share. `own_top` serves if there is no `top`."""
        if self._request.top is not None:
            structure = self._top
        else:
            self._check_request(label, has_topology=scan.atom_names is not None)
            if self._request.by_position and scan.atom_names != self._atom_names:
                self.check_boxes()
                self._begin_system()
            structure = self._system[0] if self._system else load_structure(own_top, label)
            self._atom_names = self._atom_names or scan.atom_names
            if scan.atom_names != self._atom_names:
                raise InputError(
                    f"{label} and {structure.name} do not name their atoms alike, so their features "
                    "might mean different things. If they are one system, give its topology as top=. "
                    'For mutants, give match="position".'
                )
        if scan.reader.n_atoms != structure.n_atoms:
            raise InputError(
                f"{label} has {scan.reader.n_atoms:,} atoms, but {structure.name} has "
                f"{structure.n_atoms:,}. Give a topology of exactly the atoms that were "
                "saved: without the solvent, if that was left out."
            )
        if self._system is None:
            structure, self._first_label = with_example(structure, scan.reader), label
            self._system = structure, bind(self._request.features, structure, bool(self._request.unchecked))
        self._sample.add(scan.reader)
        return self._system

    def _trajectories(
        self, scan: ScannedFile, label: str, stamps: tuple[Stamp, ...], own_top: object
    ) -> list[Trajectory]:
        reader = _with_frames(scan, label).reader
        structure, featurizer = self._system_for(scan, label, own_top)
        path = os.path.abspath(label) if stamps else None
        top = os.path.abspath(os.path.expanduser(structure.name))
        recording = Recording(label, reader, structure, stamps, path, top if os.path.isfile(top) else None)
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
                recipe=featurizer.steps,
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
    scan = _scan(path, *_identify(path), expected_atoms)
    runs = _runs(_with_frames(scan, path), path)
    return sum(run.n_frames for run in runs), scan.reader.n_atoms, runs[0].dt


def open_recording(path: str, structure: Structure) -> Recording:
    """The positions in a file, for which no features are needed."""
    format, stamp = _identify(path)
    return Recording(path, _scan(path, format, stamp, structure.n_atoms).reader, structure, (stamp,), path)


def with_example(structure: Structure, reader: Reader) -> Structure:
    """The structure, with the first frame if it has no coordinates. They show which atoms are joined."""
    if structure.frame is None:
        xyz, box = sound_frames(reader, np.arange(1), np.arange(reader.n_atoms))
        if len(xyz):
            return replace(structure, example=(xyz[0], None if box is None else box[0]))
    return structure


def _identify(path: str) -> tuple[Format, Stamp]:
    name = path.lower().rstrip("/")
    format = next((format for suffix, format in FORMATS.items() if name.endswith(suffix)), None)
    if format is None:
        plain = (suffix for suffix in FORMATS if suffix.count(".") == 1)
        raise InputError(
            f"{path} is not named like an MD trajectory. Give one of {', '.join(plain)}. For other formats, "
            "give an MDAnalysis Universe."
        )
    stamp = Stamp.of(format.stamped(path))
    if stamp.size == 0:
        raise InputError(f"{path} is empty. {_WAIT}")
    return format, stamp


def _scan(path: str, format: Format, stamp: Stamp, expected_atoms: int) -> ScannedFile:
    with reading(path):
        return format.scan(File(path, stamp, expected_atoms))


def _with_frames(scan: ScannedFile, label: str) -> ScannedFile:
    if scan.reader.n_frames == 0:
        raise InputError(f"{label} holds no whole frame. {_WAIT}")
    return scan


def _runs(scan: ScannedFile, label: str) -> list[Run]:
    n_frames = scan.reader.n_frames
    if scan.cut:
        warn(f"{label} is cut short, as by a killed job. Its {n_frames:,} whole frames are used.")
    return scan.clock.runs(n_frames, label)
