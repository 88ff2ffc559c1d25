"""`like=`: taking new data through the steps that made the features of a result."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..basis import as_basis
from ..errors import InputError
from ..features.combined import Combined
from ..features.resolved import is_unchecked, measures
from ..provenance.space import FeatureSpace
from .collection import Source, common_space
from .derived import Derived, expanding, renaming, selecting
from .md.featurized import FeaturizedRun
from .trajectory import Request, Trajectory

_OF_THE_BASIS = ("basis", "basis_inputs", "n_inputs")


def space_of(result: Any) -> FeatureSpace:
    space = getattr(result, "space", None)
    if not isinstance(space, FeatureSpace):
        raise InputError(
            f"like takes a Model, Weights or Moments, not a value of type {type(result).__name__}."
        )
    return space


def request_of(wanted: FeatureSpace, by_position: bool) -> Request:
    """The steps that only a reader can take: the features of MD files, and the columns of text."""
    steps = wanted.steps
    columns = None if by_position else steps.get("columns") if "basis" in steps else wanted.names
    return Request(features=steps.get("features"), columns=columns, unchecked=is_unchecked(steps))


def with_features_of(data: Source, wanted: FeatureSpace, basis: Any, by_position: bool) -> Source:
    """`data` after the steps that it still lacks. A given `basis` replaces the next one among them."""
    if is_unchecked(wanted.steps) and not is_unchecked(data.space.steps):
        with suppress(InputError):  # The old reading fails here, so the result was made on another topology.
            older = [_unchecked(each) for each in data.trajectories]
            if any(each is not new for each, new in zip(older, data.trajectories, strict=True)):
                data = Source(older, replace(common_space(older), dt=data.dt))
    if by_position and "basis" not in data.space.steps:
        data = _renamed(data, wanted)
    steps, done = wanted.steps, len(data.space.steps.get("basis", []))
    if done > len(steps.get("basis", [])) and data.before_cells:  # As for `Model.smooth`.
        data, done = data.before_cells, done - 1
    bases = steps.get("basis", [])[done:] if done or _can_enter_basis(data.space, steps) else []
    if basis is not None:
        bases[:1] = [basis]
    inputs = dict(enumerate([steps.get("columns"), *steps.get("basis_inputs", [])]))
    for stage, each in enumerate(bases, done):
        data = _expanded(_narrowed(data, inputs.get(stage)), each, inputs.get(stage))
    if "columns" in steps or "basis" in steps:
        data = _narrowed(data, wanted.names)

    if difference := wanted.difference(data.space):
        takes = f" (from a basis of {steps['n_inputs']:,})" if "n_inputs" in steps and not bases else ""
        raise InputError(
            f"{data.names[0]} has other features than the model or weights were estimated on: {difference}"
            f"{takes}. Give data with the same features. If only their names differ, as in a mutant, open "
            'it with source(..., like=model, match="position") (--match position).'
        )
    return data


def _renamed(data: Source, wanted: FeatureSpace) -> Source:
    """`data` under the names of the features that `wanted` has, or that go into its basis."""
    steps = {key: step for key, step in wanted.steps.items() if key not in _OF_THE_BASIS}
    count = wanted.steps.get("n_inputs", wanted.n_features)
    names = steps.get("columns") if "basis" in wanted.steps else wanted.names
    if data.n_features > count and "columns" in steps and "atoms" in steps:
        # The result took some of the features of MD files. Its recipe shows where they stood among all.
        names = list(measures(steps["features"], steps["atoms"])) or steps["columns"]
        count = len(names or ())
    space = FeatureSpace(count, names and tuple(names), json.dumps(steps) if steps else None, data.dt)
    return Source(renaming(data.trajectories, space), space)


def _unchecked(trajectory: Trajectory) -> Trajectory:
    """The features of MD frames, on the atoms that koopstream 0.1.0 found. Other data stays as it is."""
    if isinstance(trajectory, FeaturizedRun) and isinstance(trajectory.featurizer, Combined):
        older = trajectory.featurizer.unchecked
        names = older.names
        return replace(
            trajectory, featurizer=older, n_features=len(names), feature_names=names, recipe=older.steps
        )
    if isinstance(trajectory, Derived) and trajectory.convert is None:
        inner = _unchecked(trajectory.inner)
        shared = {name: getattr(inner, name) for name in ("n_features", "feature_names", "recipe")}
        return replace(trajectory, inner=inner, **shared)
    return trajectory


def _can_enter_basis(space: FeatureSpace, steps: dict[str, Any]) -> bool:
    """Whether these features can be the input of the basis, which may have as many outputs as inputs."""
    columns = steps.get("columns")
    if columns and set(columns) <= set(space.feature_names):
        return True
    return not (columns and space.names) and space.n_features == steps.get("n_inputs")


def _narrowed(data: Source, names: Sequence[str] | None) -> Source:
    """The columns with these names, if the data has them all."""
    if not names or tuple(names) == data.feature_names or not set(names) <= set(data.feature_names):
        return data
    trajectories = selecting(data.trajectories, names)
    return Source(trajectories, replace(trajectories[0].space, dt=data.dt))


def _expanded(data: Source, basis: Any, input_names: Sequence[str] | None) -> Source:
    space = data.space
    # Functions are named after their inputs. Where either side has no names, the inputs match by position.
    if not input_names:
        space = replace(space, names=None)
    elif not space.names and len(input_names) == space.n_features:
        space = replace(space, names=tuple(input_names))
    return Source(*expanding(data.trajectories, space, as_basis(basis)))
