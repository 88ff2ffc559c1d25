"""The user's own weights, one per frame, such as those of a biased run."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..errors import InputError, check_choice, listing, warn
from ..moments.moments import PER_FRAME
from ..sources.collection import Source
from ..sources.matching import for_each_trajectory, matched
from ..sources.source import Data, source
from ..sources.trajectory import Columns


@dataclass(frozen=True, repr=False)
class FrameWeights:
    """One weight per frame or per trajectory, read alongside the data. Make them with `frame_weights`."""

    source: Source
    log: bool
    scale: float
    by_time: bool = True

    def matched_to(self, data: Source) -> "FrameWeights":
        """These weights with exactly one value for each frame of `data`."""
        _check_not_a_feature(data, self)
        values = for_each_trajectory(data, self.source)
        return replace(self, source=values or matched(data, self.source, "the weights have", self.by_time))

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
    every: int = 1,
    log: bool = False,
    scale: float | None = None,
    match: Literal["time", "position"] = "time",
) -> FrameWeights:
    """Weights from a column, a dataset or arrays, for the `weights` argument of any pass.

    Args:
        inputs: Whatever `source` takes, with a value for each frame of the data, or a list with one number
            for each trajectory. `columns`, `datasets`, `skip` and `every` are as in `source`.
        log: The weights are exp(scale · value), however large the values are.
        scale: With `log`, 1 / kT turns a bias energy into a log-weight; 1 by default.
        match: With "time", each frame gets the value of its own time, if both sides have times.
            Otherwise, and with "position", the n-th frame gets the n-th value.

    Returns:
        `FrameWeights`. They need no normalisation. A pair has the weight of its first frame.

    Examples:
        >>> import numpy as np
        >>> import koopstream as ks
        >>> runs = [np.full((50, 1), 1.0), np.full((50, 1), 5.0)]
        >>> ks.expectation(ks.frame_weights([3.0, 1.0]), runs).round(6).item()
        2.0
    """
    check_choice("match", match, ("time", "position"))
    unscaled, scale = scale is None, 1.0 if scale is None else scale
    if not isinstance(scale, numbers.Real) or not math.isfinite(scale) or (scale != 1 and not log):
        raise InputError(f"scale={scale!r} is not valid. It must be a finite number, and needs log=True.")
    inputs = _by_trajectory(inputs) if columns is None else inputs
    values = source(inputs, columns=columns, datasets=datasets, skip=skip, every=every, check=False)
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
    return FrameWeights(values, bool(log), float(scale), match == "time")


def _by_trajectory(inputs: Data) -> Data:
    """The inputs, with each row or inner list as a trajectory, since a frame has only one weight."""
    if isinstance(inputs, np.ndarray) and inputs.ndim == 2 and inputs.shape[1] > 1:
        return np.expand_dims(inputs, 2)
    if isinstance(inputs, list | tuple):
        return [np.asarray(item) if isinstance(item, list) else item for item in inputs]
    return inputs


def _check_not_a_feature(data: Source, weights: FrameWeights) -> None:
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
