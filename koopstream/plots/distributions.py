"""Pictures of distributions: free energies and weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.options import PassOptions
from ..equilibrium.histogram import Histogram, histogram
from ..errors import InputError, check_choice, whole_number
from ..moments.weights import Weights
from ..solvers.model import Model
from ..sources.source import Data, source
from .axes import NEGATIVE, POSITIVE, as_text, axes_or_new, check_result, finite, legend, thin_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAS_CONSTANT = {"kJ/mol": 8.314462618e-3, "kcal/mol": 8.314462618e-3 / 4.184}  # Per kelvin.


def free_energy(
    histogram: Histogram,
    *,
    unit: Literal["kT", "kJ/mol", "kcal/mol"] = "kT",
    temperature: float | None = None,
    names: str | Sequence[str] | None = None,
    marks: ArrayLike | Mapping[str, ArrayLike] = (),
    highest: float | None = None,
    label: str | None = None,
    color: Any = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The free energy as a curve, or as a map with contours. Bins without a positive probability stay blank.

    Args:
        temperature: That of the simulation in kelvin, which kJ/mol and kcal/mol need.
        names: One for each axis; by default those of the histogram.
        marks: Points to number from 1, such as the places of states: (points, dimensions). Or a point
            for each label.
        highest: The top of the scale, in `unit`.
        label: For the legend of a curve, which has the colour `color`.
        colorbar: Whether a map gets one.
    """
    check_result("free_energy", histogram, Histogram, "histogram")
    energy = finite(histogram.free_energy) * _thermal_energy(unit, temperature)
    title = f"free energy / {unit}"
    if np.isnan(energy).all():
        raise InputError("No bin of this histogram has a positive probability. Check its range and weights.")
    ax = axes_or_new(ax)
    names = [names] if isinstance(names, str) else names or [as_text(name) for name in histogram.names]
    ax.set(**dict(zip(["xlabel", "ylabel"], names, strict=False)))
    thin_ticks(ax)
    if not isinstance(marks, Mapping):
        marks = {str(i): point for i, point in enumerate(np.reshape(marks, (-1, energy.ndim)), 1)}
    points = np.array(list(marks.values()), float).reshape(-1, energy.ndim)
    spans = [np.ptp(edges) for edges in histogram.edges]
    # Marks that would hide each other share the place of the first.
    firsts = [int(np.argmax((np.abs(points - point) / spans < 0.06).all(axis=1))) for point in points]
    for first in sorted(set(firsts)):
        x, *y = points[first]
        numbers = ", ".join(name for name, own in zip(marks, firsts, strict=True) if own == first)
        height = y[0] if y else np.interp(x, histogram.centers[0], energy)
        ax.text(x, height, numbers, ha="center", va="center", bbox={"boxstyle": "round", "fc": "white"})
    if energy.ndim == 1:
        # The dots keep a bin between two blank ones visible.
        ax.plot(*histogram.centers, energy, marker=".", markersize=3, label=label, color=color)
        ax.set_ylabel(title)
        if highest is not None:
            ax.set_ylim(-0.03 * highest, highest)
        if label:
            legend(ax)
        return ax
    mesh = ax.pcolormesh(*histogram.edges, energy.T, vmin=0, vmax=highest, rasterized=True)
    if min(energy.shape) > 1:
        shown = np.where(energy > 0.8 * mesh.get_clim()[1], np.nan, energy)  # The highest bins are noise.
        ax.contour(*histogram.centers, shown.T, 5, colors="black", linewidths=0.5, alpha=0.6)
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label=title, extend="neither" if highest is None else "max")
    return ax


def _thermal_energy(unit: str, temperature: float | None) -> float:
    """kT in this unit."""
    check_choice("unit", unit, ("kT", *_GAS_CONSTANT))
    if unit == "kT":
        return 1.0
    if not isinstance(temperature, int | float | np.number) or not 0 < temperature < np.inf:
        raise InputError(
            f"unit={unit!r} needs the temperature of the simulation in kelvin, not {temperature!r}. "
            "Give one such as temperature=300."
        )
    return _GAS_CONSTANT[unit] * temperature


def weights(
    weights: Weights | Model,
    data: Data,
    *,
    bins: int = 50,
    ax: Axes | None = None,
    **options: Unpack[PassOptions],
) -> Axes:
    """The distribution of the Koopman weights over the frames of `data`, streamed. Negative ones are red.

    Args:
        bins: About this many. They span the weights, and no bin mixes the signs.
        options: See `PassOptions`.
    """
    if isinstance(weights, Model):
        if weights.weights is None:
            raise InputError(
                f"This {weights.method} model has no Koopman weights. Fit one with method='reversible' and "
                "without weights=."
            )
        weights = weights.weights
    check_result("weights", weights, Weights, "reweight or koopstream.fit")
    bins, data = whole_number("bins", bins), source(data, like=weights)
    ax = axes_or_new(ax)
    low, high = histogram(None, data, weights, bins=1, **options).edges[0]
    width = max((high - low) / bins, 1e-6) * (1 + 1e-9)  # Or the largest weight may get a bin of its own.
    edges = width * np.arange(np.floor(low / width), np.floor(high / width) + 2)
    shares = histogram(None, data, weights, bins=[edges], **options).probabilities
    negative = edges[:-1] < 0
    for side, color, name in (~negative, POSITIVE, "positive"), (negative, NEGATIVE, "negative"):
        if share := shares[side].sum():
            label = f"{name}: {100 * share:.3g}%"
            ax.bar(edges[:-1][side], shares[side], width, align="edge", color=color, label=label, log=True)
    ax.set(xlabel="Koopman weight", ylabel="share of frames")
    thin_ticks(ax)
    if negative.any():
        legend(ax)
    return ax
