"""Columns that parse well but would mislead: angles that nothing marks as periodic, and biases."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing, warn
from ...runtime.jit import compiled
from .header import TableHeader
from .selection import ColumnSelection

_BIAS_OR_RUN = re.compile(
    r"(.*[._])?(r?bias|(log_?)?weights?|logw)|.*\.(rct|work|force2|acc|zed|neff|nker)"
    r"|(traj|trajectory|run|replica|walker)(_?(id|index))?",
    re.I,
)
_SLACK = 1.002  # Printing rounds π up to 3.142.


class Extents:
    """The range of each parsed column, and the largest and the sum of its steps."""

    def __init__(self, n_columns: int) -> None:
        self.low, self.high = np.full(n_columns, np.inf), np.full(n_columns, -np.inf)
        self.leap, self.travel = np.zeros(n_columns), np.zeros(n_columns)
        self.rows = 0
        self._latest = np.zeros(n_columns)

    def add(self, values: NDArray) -> None:
        """Take the next rows. Columns past those that were announced are ignored."""
        if not self.rows:
            self._latest[:] = values[0, : len(self._latest)]
        _extend(values, self._latest, self.low, self.high, self.leap, self.travel)
        self.rows += len(values)

    def wraps(self, period: float) -> NDArray:
        """Which columns fill one turn, around zero or from it, and have leapt across nearly all of it."""
        half = _SLACK * period / 2
        inside = ((self.low >= -half) & (self.high <= half)) | ((self.low >= 0) & (self.high <= 2 * half))
        # Noise can have such a range by chance, but it leaps all the time.
        smooth = self.travel < 0.1 * period * self.rows
        return inside & (self.leap > np.where(smooth, 0.85, 0.97) * period)


@compiled()
def _extend(
    values: NDArray, latest: NDArray, low: NDArray, high: NDArray, leap: NDArray, travel: NDArray
) -> None:
    for row in range(len(values)):
        for i in range(len(low)):
            value = values[row, i]
            step, latest[i] = abs(value - latest[i]), value
            low[i] = value if value < low[i] else low[i]
            high[i] = value if value > high[i] else high[i]
            leap[i] = step if step > leap[i] else leap[i]
            travel[i] += step


def check_angles(selection: ColumnSelection, header: TableHeader, extents: Extents, label: str) -> None:
    """Warn of angles that are used as they are, and refuse degrees that are taken for radians.

    Converting them unasked would make the features depend on the data, and so differ between files.
    """
    plain = {feature.column for feature in selection.features if not feature.wave}
    for period, unit, suffix in ((360.0, "degrees", "d"), (2 * math.pi, "radians", "")):
        wrapping = [c for c, wraps in zip(selection.columns, extents.wraps(period), strict=True) if wraps]
        if angles := [column for column in wrapping if column in plain]:
            warn(
                f"{label}: {listing(angles)} wraps around like an angle in {unit}, but the file does not "
                "mark it as periodic, so each wrap counts as a large move. For an angle, ask for "
                f"columns=['cos{suffix}({angles[0]})', 'sin{suffix}({angles[0]})', ...]."
            )
    reach = dict(zip(selection.columns, np.maximum(extents.high, -extents.low), strict=True))
    for name, column, wave, period in selection.features:
        if period == 2 * math.pi and column not in header.periods and reach[column] > _SLACK * period:
            raise InputError(
                f"columns= asks for {name}, which takes radians, but {column} reaches {reach[column]:g} in "
                f"{label}. For degrees, ask for {wave}d({column})."
            )


def check_biases(selection: ColumnSelection, label: str) -> None:
    """Warn of columns that describe the sampling rather than the system."""
    if found := [column for column in selection.columns if _BIAS_OR_RUN.fullmatch(column)]:
        warn(
            f"{label}: {listing(found)} seems to be a bias, a weight or the number of a run, but is used as "
            f"a feature. Choose the features, as with columns={[f'!{name}' for name in found[:5]]}."
        )
