"""Warnings where the periodic box makes a feature wrong, judged from a sample of frames."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..errors import listing, warn
from ..molecules.periodic import Floats, nearby
from ..molecules.structure import Structure
from ..molecules.whole import Unwrapper
from .boxed import BoxedFeaturizer
from .custom import FunctionFeaturizer
from .definition import Featurizer

# Given some atoms and a rough number of frames: the positions and the boxes of such frames, file by file.
Sampler = Callable[[NDArray[np.int64], int], list[tuple[Floats, Floats]]]

_FEW_FRAMES, _MANY_FRAMES = 24, 160
_MOST_ATOMS = 64
# If most links are longer than this in nm, the atoms are no molecule, though they may share a residue.
_LONGEST_USUAL_LINK = 0.6
# Alignment on any part of a molecule keeps the whole of it within this many radians and nm of one pose.
_STILL = 0.1
# Wrapped molecules stay within the cell but for this factor, which allows for a box that breathes.
_BEYOND = 1.1
# A cell that turns about one of its corners reaches over two diagonals, which is this many edges.
_FARTHEST = 3.5


def check_boxes(parts: Sequence[Featurizer], structure: Structure, sample: Sampler, label: str) -> None:
    """Warn of split molecules, folded distances and aligned frames in the data that `label` names."""
    for part in parts:
        if isinstance(part, FunctionFeaturizer) and _sees_split_molecules(part, structure, sample):
            warn(
                f"In {label}, the box splits molecules, and that changes {listing(part.names, 2)}. Give "
                "whole=True to features.function (:whole=true on the command line)."
            )
        if not isinstance(part, BoxedFeaturizer) or part.ends is None or not part.periodic:
            continue
        within = np.ptp(structure.molecules[part.ends], axis=1) == 0
        if not within.all() and (names := _misled_by_alignment(part, ~within, structure, sample)):
            warn(
                f"The frames of {label} seem to have been aligned, which turns the atoms but not the box. "
                f"The minimum image then gives wrong values of {listing(names, 2)}. Use the frames from "
                "before the alignment, or give periodic=False (:periodic=false on the command line)."
            )
        elif part.periodic is True and within.any() and (names := _folded(part, within, structure, sample)):
            warn(
                f"In {label}, a molecule spans more than half the box, so the minimum image measures "
                f'{listing(names, 2)} to a periodic copy. Give periodic="whole" (:periodic=whole on the '
                "command line) to measure within the molecule."
            )


def _whole_frames(
    structure: Structure, atoms: NDArray[np.int64], sample: Sampler
) -> tuple[Floats, Floats, Floats] | None:
    """Some frames of `atoms` as they are stored, the same with whole molecules, and their boxes."""
    unwrap = Unwrapper(structure, atoms)
    if not (files := sample(unwrap.atoms, _FEW_FRAMES)):
        return None
    xyz, box = map(np.concatenate, zip(*files, strict=True))
    steps = nearby(xyz[:1, unwrap.links[:, 1]] - xyz[:1, unwrap.links[:, 0]], box[:1])
    if steps.size == 0 or np.median(np.linalg.norm(steps, axis=2)) > _LONGEST_USUAL_LINK:
        return None
    return xyz.take(unwrap.selected, axis=1), unwrap.of_few_frames(xyz, box), box


def _sees_split_molecules(part: FunctionFeaturizer, structure: Structure, sample: Sampler) -> bool:
    """Whether whole molecules change a function's values. They do not if it takes the minimum image."""
    if (frames := _whole_frames(structure, part.atoms, sample)) is None:
        return False
    split = np.flatnonzero((frames[0] != frames[1]).any(axis=(1, 2)))[:4]
    stored, whole, box = (each[split] for each in frames)
    return len(split) > 0 and bool(_changed(part, part(stored, box), part(whole, box), True))


def _folded(part: BoxedFeaturizer, among: NDArray, structure: Structure, sample: Sampler) -> list[str]:
    if (frames := _whole_frames(structure, part.measured, sample)) is None:
        return []
    _, whole, box = frames
    return _changed(part, part.measure(whole, box, None), part.measure(whole, None, None), among)


def _misled_by_alignment(
    part: BoxedFeaturizer, among: NDArray, structure: Structure, sample: Sampler
) -> list[str]:
    """The names of the features that are wrong because the frames were aligned.

    The sign of an alignment is that the largest molecule keeps its pose, while the others fill a turning box.
    """
    molecules = structure.molecules
    largest = np.bincount(molecules).argmax()
    body = _thinned(np.flatnonzero(molecules == largest))
    if not any(_is_still(xyz) for xyz, _ in sample(body, _FEW_FRAMES)):
        return []
    others = np.union1d(_thinned(np.unique(molecules)), _thinned(molecules[part.measured]))
    in_others = np.flatnonzero(np.isin(molecules, others[others != largest]))
    atoms = np.unique(np.concatenate([body, in_others, part.measured]))
    files = [file for file in sample(atoms, _MANY_FRAMES) if _is_still(file[0][:, np.isin(atoms, body)])]
    if not files:
        return []
    xyz, box = map(np.concatenate, zip(*files, strict=True))
    members = [molecules[atoms] == other for other in others if other != largest]
    centres = [np.array([own[:, each].mean(axis=1) for each in members]) for own, _ in files]
    if not members or not _fill_a_turning_cell(centres, box[np.linalg.det(box).argmax()]):
        return []
    xyz = xyz.take(np.searchsorted(atoms, part.measured), axis=1)
    return _changed(part, part.measure(xyz, box, None), part.measure(xyz, None, None), among)


def _thinned(items: NDArray) -> NDArray:
    return items[:: -(-len(items) // _MOST_ATOMS)]


def _is_still(xyz: Floats) -> bool:
    """Whether the atoms neither turn nor drift, as a body, from the first of several frames."""
    centres = xyz.mean(axis=1, keepdims=True)
    arms = xyz - centres
    sines = np.linalg.norm(np.cross(arms, arms[0]).sum(axis=1), axis=1)
    turns = np.arctan2(sines, (arms * arms[0]).sum(axis=(1, 2)))
    return len(xyz) > 2 and max(turns.max(), np.abs(centres - centres[0]).max()) < _STILL


def _fill_a_turning_cell(centres: list[Floats], box: Floats) -> bool:
    """Whether the (molecules, frames, 3) centres of each file show that only an alignment explains the pose.

    In a short run they hardly move. Beside a restrained molecule they stay in the cell, or leave it far
    behind if they are not wrapped.
    """
    travel = max(np.ptp(own, axis=1).max() for own in centres)
    points = np.concatenate(centres, axis=1).reshape(-1, 3)
    is_long_run = travel > box.diagonal().min() / 2
    return is_long_run and not _fits_in_cell(points, box) and _fits_in_cell(points / _FARTHEST, box)


def _fits_in_cell(points: Floats, box: Floats) -> bool:
    """Whether the (n, 3) points fit in a cell of any usual shape: compact, triclinic or a brick.

    A cell holds no two points that are a lattice vector apart, so some face cuts each such vector short.
    """
    shifts = (np.array(list(np.ndindex(3, 3, 3))) - 1) @ box
    shifts = shifts[shifts.any(axis=1)]
    normals = np.hstack([shifts.T, np.linalg.pinv(box), np.eye(3)])
    return bool((np.ptp(points @ normals, axis=0) <= _BEYOND * np.abs(shifts @ normals)).any(axis=1).all())


def _changed(part: Featurizer, first: NDArray, second: NDArray, among: NDArray | bool) -> list[str]:
    """The names of the features that differ by more than rounding in some frame."""
    differs = (np.abs(first - second) > 1e-3 * (1 + np.abs(second))).any(axis=0)
    return [part.names[i] for i in np.flatnonzero(differs & among)]
