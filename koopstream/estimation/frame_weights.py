"""The user's own weights, one per frame, such as those of a biased run."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, listing, warn
from ..moments.moments import PER_FRAME
from ..provenance.space import same_spacing
from ..sources.collection import Source
from ..sources.source import Data, source
from ..sources.trajectory import Columns


@dataclass(frozen=True, repr=False)
class FrameWeights:
    """One weight per frame, read alongside the data. Make them with `frame_weights`."""

    source: Source
    log: bool
    scale: float

    @property
    def description(self) -> str:
        """What moments record of these weights, so that differently weighted ones are not merged."""
        names = self.source.space.names
        text = f"'{names[0]}'" if names else "value"
        if self.log:
            return f"{PER_FRAME}, exp({self.scale!r} × {text})"
        return f"{PER_FRAME}, {text}" if names else PER_FRAME

    def __repr__(self) -> str:
        return f"FrameWeights({self.description})"


def frame_weights(
    inputs: Data,
    *,
    columns: Columns | None = None,
    datasets: str | Sequence[str] | None = None,
    skip: int = 0,
    log: bool = False,
    scale: float | None = None,
) -> FrameWeights:
    """Weights from a column, a dataset or arrays, for the `weights` argument of any pass.

    Args:
        inputs: Whatever `source` takes, with one value for each frame of the data. `columns`, `datasets`
            and `skip` are as there.
        log: The weights are exp(scale · value), however large the values are.
        scale: With `log`, 1 / kT turns a bias energy into a log-weight; 1 by default.
    """
    unscaled, scale = scale is None, 1.0 if scale is None else scale
    if not isinstance(scale, numbers.Real) or not math.isfinite(scale) or (scale != 1 and not log):
        raise InputError(f"scale={scale!r} is not valid. It must be a finite number, and needs log=True.")
    inputs = _by_trajectory(inputs) if columns is None else inputs
    values = source(inputs, columns=columns, datasets=datasets, skip=skip)
    if values.n_features != 1:
        raise InputError(
            f"The weights in {values.names[0]} have {values.n_features:,} values per frame "
            f"({listing(values.feature_names)}). Give one: a 1-D array per trajectory, or a single column "
            "(columns=, or --weights-column)."
        )
    if (unscaled or not log) and re.search(r"(^|[._])r?bias$", name := values.feature_names[0], re.I):
        warn(
            f"{values.names[0]}: '{name}' seems to be an energy, but is used as "
            f"{'a log-weight in units of kT' if log else 'the weight itself'}. For exp(bias / kT), give "
            "frame_weights(..., log=True, scale=1 / kT), or --log-weights with 1/kT: 0.401 for kJ/mol "
            "at 300 K."
        )
    return FrameWeights(values, bool(log), float(scale))


def _by_trajectory(inputs: Data) -> Data:
    """There is one value per frame, so a row or an inner list is a trajectory and not a frame."""
    if isinstance(inputs, np.ndarray) and inputs.ndim == 2 and inputs.shape[1] > 1:
        return np.expand_dims(inputs, 2)
    if isinstance(inputs, list | tuple):
        return [np.asarray(item) if isinstance(item, list) else item for item in inputs]
    return inputs


def check_aligned(data: Source, other: Source, what: str) -> None:
    """Refuse a second source whose frames do not match those of the data one for one."""
    if len(other) != len(data):
        raise InputError(
            f"The data has {len(data):,} trajectories, but {what} {len(other):,}. Give one for each, in the "
            "same order."
        )
    for i in (i for i, n in enumerate(data.lengths) if n != other.lengths[i]):
        raise InputError(
            f"{data.names[i]} has {data.lengths[i]:,} frames, but {what} {other.lengths[i]:,} in "
            f"{other.names[i]}. Give one value for each frame, after any skip."
        )
    # `dt=` may have replaced the spacing that the files of both sources give.
    if not same_spacing(data.dt, other.dt) and data.trajectories[0].dt != other.dt:
        raise InputError(
            f"The frames of the data are {data.dt:g} ps apart, but {what} frames {other.dt:g} ps apart. "
            "Give values for the same frames."
        )


def check_not_a_feature(data: Source, weights: FrameWeights) -> None:
    """Refuse weights from a column that is also among the features, or among the inputs of their basis."""
    if weights.source.space.names is None:
        return
    (column,), steps = weights.source.space.names, data.space.steps
    unnamed = [f"x{i}" for i in range(steps.get("n_inputs", 0))]
    used = steps.get("columns") or unnamed or data.feature_names
    if column in used and set(data.identities) & set(weights.source.identities) - {None}:
        raise InputError(
            f"The column '{column}' of {data.names[0]} is both the weight and a feature. Leave it out of "
            f"the features with columns='!{column}'."
        )
