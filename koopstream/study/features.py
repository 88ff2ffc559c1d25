"""Sets of features that suit a molecule, and the choice among them."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.options import Options, PassOptions
from ..engine.runner import step_options
from ..errors import EstimationError, InputError, collecting_warnings
from ..estimation.learning import learn_basis
from ..features.specs import parse
from ..molecules.polymers import NUCLEIC, PROTEIN
from ..molecules.structure import Structure, load_structure
from ..sources.collection import Source
from ..sources.derived import selecting
from ..sources.discovery import kind_of
from ..sources.source import Data, source
from ..validation.cross_validation import cross_validate
from .study import Choice, FeatureScore

_MOST_FEATURES = 1000
_SCORED_FRAMES, _SCORED_CELLS, _SCORED_PROCESSES = 200_000, 100, 4
_SAME_SCORE = 0.01


def structure_behind(data: Data, top: Any) -> Structure | None:
    """The topology of MD input, or None if the input holds features."""
    if top is not None:
        return load_structure(top)
    first = data[0] if isinstance(data, list | tuple) and len(data) else data
    is_file = isinstance(first, str | os.PathLike) and os.path.isfile(first)
    with suppress(InputError):  # Then `source` says what is missing.
        if not isinstance(first, str | os.PathLike) or (is_file and kind_of(os.fspath(first)) == "MD"):
            return load_structure(first)
    return None


def feature_sets(structure: Structure, ligand: str | None, options: PassOptions) -> dict[str, list[str]]:
    """The sets worth comparing, by name, in their command-line forms. The likeliest comes first."""
    limits = Options.of(options)
    most = min(_MOST_FEATURES, int(math.sqrt(limits.budget / (200 * limits.threads))))
    sets, sizes = {}, {}
    for name, specs in _of_binding(structure, ligand, most) if ligand else _of_shape(structure, most):
        with suppress(InputError), collecting_warnings([]):  # The molecule may lack such features.
            sizes[name] = sum(len(parse(spec).bind(structure).names) for spec in specs)
            sets[name] = specs
    if not sets:
        raise InputError(f"No usual set of features suits {structure.name}. Give features= (--features).")
    return {name: specs for name, specs in sets.items() if sizes[name] <= max(most, min(sizes.values()))}


def _of_shape(structure: Structure, most: int) -> Iterator[tuple[str, list[str]]]:
    kinds = {PROTEIN: "backbone-torsions", NUCLEIC: "nucleic-torsions"}
    if backbone := [spec for kind, spec in kinds.items() if kind in structure.kinds]:
        yield "backbone torsions", backbone
        yield "backbone and side-chain torsions", [*backbone, "sidechain-torsions"]
    atoms, count = _solute(structure), math.isqrt(2 * most)
    if len(atoms) <= count:
        yield "distances between heavy atoms", [f"distances:{_text(atoms)}:periodic=whole"]
        return
    chosen = f"{_text(_thinned(_anchors(structure, atoms), count))}:periodic=whole"
    yield "distances along the chain", [f"distances:{chosen}"]
    yield "inverse distances along the chain", [f"inverse-distances:{chosen}"]


def _of_binding(structure: Structure, ligand: str, most: int) -> Iterator[tuple[str, list[str]]]:
    own = structure.select(ligand)
    others = _solute(structure, without=own)
    if not len(others):
        raise InputError(f"ligand={ligand!r} leaves nothing in {structure.name} to bind to. Select less.")
    kinds = structure.kinds[structure.residues[others]]
    polymers = [word for kind, word in ((PROTEIN, "protein"), (NUCLEIC, "nucleic")) if kind in kinds]
    receptor = f"({' or '.join(polymers) or 'not water'}) and not ({ligand})"
    yield (
        "inverse distances of the ligand to each residue",
        [f"inverse-residue-distances:{ligand}:{receptor}"],
    )
    yield "smooth contacts of the ligand", [f"smooth-contacts:{ligand}:{receptor}:cutoff=0.6"]
    ends = _thinned(own[structure.heavy[own]], 3)  # Three atoms also show how the ligand is turned.
    anchors = _thinned(_anchors(structure, others), most // 3)
    yield "inverse distances of ligand atoms", [f"inverse-distances:{_text(ends)}:{_text(anchors)}"]


def _solute(structure: Structure, without: Any = ()) -> np.ndarray:
    """The heavy atoms of proteins and nucleic acids, or else of all but water and ions."""
    heavy = np.setdiff1d(np.flatnonzero(structure.heavy), without).astype(np.int64)
    polymer = heavy[np.isin(structure.residues[heavy], list(structure.polymer_residues))]
    return polymer if len(polymer) else heavy[np.isin(structure.residues[heavy], list(structure.named))]


def _anchors(structure: Structure, atoms: np.ndarray) -> np.ndarray:
    """One atom of each residue of a chain, or all the atoms if the chain is too short for that."""
    named = [own[name] for own in structure.named.values() for name in ("CA", "C1'") if name in own]
    return chain if len(chain := np.intersect1d(named, atoms).astype(np.int64)) >= 10 else atoms


def _thinned(atoms: np.ndarray, count: int) -> np.ndarray:
    return atoms[np.linspace(0, len(atoms) - 1, min(count, len(atoms))).round().astype(int)]


def _text(atoms: np.ndarray) -> str:
    return " ".join(map(str, atoms)) if len(atoms) > 1 else f"index {' '.join(map(str, atoms))}"


def within(combined: Source, own: Source) -> Source:
    """The features of `own`, taken from a source that has them among others and keeps them decoded."""
    places = {name: i for i, name in enumerate(combined.feature_names)}
    chosen = selecting(combined.trajectories, [places[name] for name in own.feature_names])
    return Source([replace(each, recipe=own.space.recipe, decode_cost=0.0) for each in chosen], own.space)


def compared(
    candidates: Mapping[str, Source], lag: int, weights: Any, seed: int, options: PassOptions
) -> tuple[Choice, tuple[FeatureScore, ...]]:
    """The smallest set whose learned cells score as well as any on held-out data, and all the scores."""
    folds = {}
    for number, (name, data) in enumerate(candidates.items()):
        every = 1 if weights is not None else int(np.clip(sum(data.lengths) // _SCORED_FRAMES, 1, lag))
        data, own = source(data, every=every), step_options(options, f"set{number}")
        n = int(np.clip(math.sqrt(sum(data.lengths)) / 2, 10, _SCORED_CELLS))
        with suppress(EstimationError):
            cells = source(data, basis=learn_basis(data, lag // every, n=n, seed=seed, **own))
            scored = cross_validate(
                cells, lag // every, dim=_SCORED_PROCESSES, weights=weights, seed=seed, **own
            )
            folds[name] = scored.scores[:, 0, 0]
    if not folds:
        return Choice("features", next(iter(candidates)), "No set could be scored.", "--features"), ()

    def error(values: np.ndarray) -> float:
        return float(values.std(ddof=1) / math.sqrt(len(values)))

    scores = [
        FeatureScore(name, candidates[name].n_features, float(own.mean()), error(own))
        for name, own in folds.items()
    ]
    top = max(scores, key=lambda each: each.score)
    # All sets have the same folds, so a difference is known better than either score.
    level = [
        each
        for each in scores
        if top.score - each.score <= _SAME_SCORE + error(folds[top.name] - folds[each.name])
    ]
    best = min(level, key=lambda each: each.n_features)
    reason = f"Of {len(scores)} sets, it has the highest score on held-out data, {best.score:.3f}."
    if best is not top:
        reason = (
            f"It is the smallest of {len(scores)} sets whose score on held-out data, {best.score:.3f}, "
            f"cannot be told from the highest, {top.score:.3f}."
        )
    return Choice("features", best.name, reason, "--features"), tuple(scores)
