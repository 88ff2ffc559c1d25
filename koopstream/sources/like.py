"""`like=`: taking new data through the steps that made the features of a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..basis import as_basis
from ..errors import InputError
from ..provenance.space import FeatureSpace
from .collection import Source
from .derived import expanding, selecting
from .trajectory import Request


def space_of(result: Any) -> FeatureSpace:
    space = getattr(result, "space", None)
    if not isinstance(space, FeatureSpace):
        raise InputError(
            f"like takes a Model, Weights or Moments, not a value of type {type(result).__name__}."
        )
    return space


def request_of(wanted: FeatureSpace) -> Request:
    """The steps that only a reader can take: the features of MD files, and the columns of text."""
    steps = wanted.steps
    columns = steps.get("columns") if "basis" in steps else wanted.names
    return Request(features=steps.get("features"), columns=columns)


def with_features_of(data: Source, wanted: FeatureSpace, basis: Any) -> Source:
    """`data` after the steps that it still lacks. `basis` stands in for the next recorded one."""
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
            f"{takes}. Give data with the same features."
        )
    return data


def _can_enter_basis(space: FeatureSpace, steps: dict[str, Any]) -> bool:
    """Asked first, because a basis may give as many values as it takes: equal widths prove nothing."""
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
