"""The bins of a histogram, from the forms in which NumPy takes them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError, whole_number
from ..runtime.arrays import Floats


class Axis(NamedTuple):
    """The bins of one dimension. Without `edges`, they are spread evenly between the data's extremes."""

    n_bins: int
    edges: tuple[float, ...] | None


@dataclass(frozen=True)
class Binning:
    """An axis for each dimension, or one for all."""

    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, bins: Any, limits: Any) -> Self:
        two_counts = _is_list(bins) and len(bins) == 2 and all(isinstance(n, int | np.integer) for n in bins)
        bins = list(bins) if two_counts or _is_nested(bins) else [bins]
        limits = list(limits) if _is_nested(limits) else [limits]
        n = max(len(bins), len(limits))
        if n > 2:
            raise InputError(f"bins and range describe {n} dimensions. A histogram has one or two.")
        return cls(tuple(_axis(bins[i % len(bins)], limits[i % len(limits)]) for i in range(n)))

    @property
    def needs_extremes(self) -> bool:
        return any(axis.edges is None for axis in self.axes)

    def edges(self, dims: int, extremes: Floats | None) -> tuple[Floats, ...]:
        """The edges in each dimension. `extremes` has the (low, high) of each, if they are needed."""
        if len(self.axes) > dims:
            raise InputError(
                "The observable has one value per frame, but bins and range describe two. Give one entry "
                "in each; the edges of a single bin are written as floats, such as [0.0, 1.0]."
            )
        result = []
        for i in range(dims):
            n_bins, edges = self.axes[i % len(self.axes)]
            if edges is None and extremes is not None:
                low, high = extremes[i]
                # Values that differ by rounding alone leave no room for bins.
                margin = 0.5 * max(1, abs(low)) if high - low <= 4 * n_bins * np.spacing(abs(low)) else 0
                result.append(np.linspace(low - margin, high + margin, n_bins + 1))
            else:
                result.append(np.array(edges))
        return tuple(result)


def _axis(bins: Any, limits: Any) -> Axis:
    if _is_list(bins):
        if limits is not None:
            raise InputError("bins gives the edges, so range has no use. Leave it out, or give None there.")
        edges = _ascending(bins)
        if edges is None:
            raise InputError(f"bins={bins!r} is not valid. Give a number of bins, or edges that ascend.")
        return Axis(len(edges) - 1, edges)
    n_bins = whole_number("bins", bins)
    if limits is None:
        return Axis(n_bins, None)
    ends = _ascending(limits)
    if ends is None or len(ends) != 2 or not np.isfinite(ends).all():
        raise InputError(
            f"range={limits!r} is not valid. Give finite (low, high), or one for each dimension."
        )
    return Axis(n_bins, tuple(np.linspace(ends[0], ends[1], n_bins + 1).tolist()))


def _ascending(values: Any) -> tuple[float, ...] | None:
    """Two or more numbers that ascend, or None for anything else."""
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        return None
    valid = numbers.ndim == 1 and len(numbers) > 1 and np.all(numbers[1:] > numbers[:-1])
    return tuple(numbers.tolist()) if valid else None


def _is_list(value: Any) -> bool:
    return np.iterable(value) and hasattr(value, "__len__") and not isinstance(value, str)


def _is_nested(value: Any) -> bool:
    return _is_list(value) and any(each is None or _is_list(each) for each in value)
