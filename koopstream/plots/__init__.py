"""Pictures of scans, models and distributions.

Each function draws into `ax`, or into a new figure, and returns the Axes. They need matplotlib.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..engine.options import PassOptions
from ..equilibrium.histogram import Histogram, histogram
from ..errors import InputError, optional_import, whole_number
from ..moments.weights import Weights
from ..solvers.model import Model
from ..sources.source import Data, source
from ..units import picoseconds, show_time
from ..validation.chapman_kolmogorov import ChapmanKolmogorov
from ..validation.scan import Scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["chapman_kolmogorov", "contributions", "free_energy", "spectrum", "timescales", "weights"]

_POSITIVE, _NEGATIVE, _GUIDE = "tab:blue", "tab:red", "0.6"
_MARKERS = "os^Dv"
_LONGEST_NAME = 40


def timescales(
    scan: Scan,
    *,
    processes: int = 3,
    level: float = 0.95,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The slowest timescales against the lag, with bands if the scan has bootstrap replicates.

    Timescales in the grey region are shorter than the lag, and so not resolved. An infinite one is a
    triangle at the top edge. Draw several scans into one `ax` to compare them: each gets one colour.

    Args:
        processes: How many to show, at most.
        level: The confidence level of the bands.
        label: For the legend; by default the method.
    """
    _check_type("timescales", scan, Scan, "scan")
    order, count = np.argsort(scan.lags), whole_number("processes", processes)
    limits = scan.interval(level)[:, order] if scan.bootstraps else None
    ax = _axes(ax)
    unit, factor = _lag_axis(ax, scan.models[0].dt, scan.lags.max())
    lags, values = scan.lags[order] * factor, scan.timescales[order, :count] * factor
    label = scan.models[0].method if label is None else label
    for i, column in enumerate(values.T):
        (line,) = ax.plot(
            lags, _finite(column), marker=_MARKERS[i % len(_MARKERS)], markersize=4, color=color
        )
        line.set_label(label if i == 0 else None)
        color = line.get_color()
        if limits is not None:
            ax.fill_between(lags, *_finite(limits[..., i] * factor), color=color, alpha=0.2, linewidth=0)
    if (endless := lags[np.isinf(values).any(axis=1)]).size:
        edge = ax.get_xaxis_transform()
        ax.plot(
            endless, np.ones(endless.size), "^", color=color, transform=edge, clip_on=False, label="infinite"
        )
    _shade_below_lag(ax, lags)
    ax.set(yscale="log", ylabel=f"timescale / {unit}")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def free_energy(
    histogram: Histogram,
    *,
    highest: float | None = None,
    label: str | None = None,
    color: Any = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The free energy in kT, as a curve or a map. Bins without a positive probability stay blank.

    Args:
        highest: The top of the scale, in kT.
        label: For the legend of a curve, which has the colour `color`.
        colorbar: Whether a map gets one.
    """
    _check_type("free_energy", histogram, Histogram, "histogram")
    energy, title = _finite(histogram.free_energy), "free energy / kT"
    if np.isnan(energy).all():
        raise InputError("No bin of this histogram has a positive probability. Check its range and weights.")
    ax = _axes(ax)
    if energy.ndim == 1:
        # The dots keep a bin between two blank ones visible.
        ax.plot(*histogram.centers, energy, marker=".", markersize=3, label=label, color=color)
        ax.set_ylabel(title)
        if highest is not None:
            ax.set_ylim(-0.03 * highest, highest)
        if label:
            ax.legend(frameon=False)
        _thin_ticks(ax)
        return ax
    mesh = ax.pcolormesh(*histogram.edges, energy.T, vmin=0, vmax=highest, rasterized=True)
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label=title, extend="neither" if highest is None else "max")
    _thin_ticks(ax)
    return ax


def spectrum(model: Model, *, processes: int = 20, ax: Axes | None = None) -> Axes:
    """The eigenvalues of the slowest `processes` in order, or in the complex plane if some are complex."""
    _check_type("spectrum", model, Model, "fit")
    values = model.eigenvalues[: whole_number("processes", processes)]
    ax = _axes(ax)
    if values.imag.any():
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        ax.plot(values.real, values.imag, "o", color=_POSITIVE)
        ax.plot(circle.real, circle.imag, color=_GUIDE, linewidth=0.8, zorder=1)
        ax.set(xlabel="Re λ", ylabel="Im λ", aspect="equal")
        return ax
    ax.plot(np.arange(1, len(values) + 1), values.real, "o", color=_POSITIVE)
    for bound in 0, 1:
        ax.axhline(bound, color=_GUIDE, linewidth=0.8, zorder=1)
    ax.set(xlabel="process", ylabel="eigenvalue", xlim=(0.5, len(values) + 0.5))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return ax


def contributions(model: Model, coordinate: int = 0, *, most: int = 10, ax: Axes | None = None) -> Axes:
    """The `most` features that correlate most strongly with a slow coordinate, counted from 0."""
    _check_type("contributions", model, Model, "fit")
    if whole_number("coordinate", coordinate, least=0) >= (known := model.correlations.shape[1]):
        raise InputError(
            f"coordinate={coordinate} is not valid: the model holds the correlations of its {known} slowest. "
            f"Choose one from 0 to {known - 1}."
        )
    correlations, names = model.correlations[:, coordinate], model.feature_names
    strongest = np.argsort(-np.abs(correlations), kind="stable")[: whole_number("most", most)]
    values, rows = correlations[strongest], np.arange(len(strongest))
    ax = _axes(ax)
    ax.barh(rows, values, color=[_NEGATIVE if value < 0 else _POSITIVE for value in values])
    ax.axvline(0, color=_GUIDE, linewidth=0.8)
    ax.set_yticks(rows, [_as_text(names[i]) for i in strongest])
    ax.set(xlabel=f"correlation with slow coordinate {coordinate + 1}", xlim=(-1.05, 1.05))
    ax.set_xticks(np.linspace(-1, 1, 5))
    ax.yaxis.set_inverted(True)
    return ax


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
        bins: About this many. One edge lies at zero, so that no bin mixes the signs.
        options: See `PassOptions`.
    """
    koopman = weights.weights if isinstance(weights, Model) else weights
    if isinstance(weights, Model) and koopman is None:
        raise InputError(
            f"This {weights.method} model has no Koopman weights. Fit one with method='reversible' and "
            "without weights=."
        )
    if not isinstance(koopman, Weights):
        raise InputError(
            f"plots.weights takes Weights or a Model, not a value of type {type(weights).__name__}. "
            "Give the result of koopstream.reweight or koopstream.fit."
        )
    bins, data = whole_number("bins", bins), source(data, like=koopman)
    ax = _axes(ax)
    low, high = histogram(None, data, koopman, bins=1, **options).edges[0]
    width = (high - min(low, 0)) / bins * (1 + 1e-9)  # Or the largest weight may get a bin of its own.
    edges = width * np.arange(np.floor(low / width), np.floor(high / width) + 2)
    shares = histogram(None, data, koopman, bins=[edges], **options).probabilities
    negative = edges[:-1] < 0
    for side, color, name in (~negative, _POSITIVE, "positive"), (negative, _NEGATIVE, "negative"):
        if share := shares[side].sum():
            label = f"{name}: {100 * share:.3g}%"
            ax.bar(edges[:-1][side], shares[side], width, align="edge", color=color, label=label, log=True)
    ax.set(xlabel="Koopman weight", ylabel="share of frames")
    _thin_ticks(ax)
    ax.legend(frameon=False)
    return ax


def chapman_kolmogorov(test: ChapmanKolmogorov, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """How each slow coordinate decays as the model predicts (lines) and as the data shows (dots).

    Args:
        level: The confidence level of the bands about the dots, if the test has bootstrap replicates.
    """
    _check_type("chapman_kolmogorov", test, ChapmanKolmogorov, "chapman_kolmogorov")
    limits = test.interval(level) if len(test.replicates) else None
    ax = _axes(ax)
    lags = test.lags * _lag_axis(ax, test.model.dt, test.lags.max())[1]
    for i in range(test.predicted.shape[1]):
        (line,) = ax.plot([0, *lags], [1, *test.predicted[:, i, i]], label=f"coordinate {i + 1}: model")
        ax.plot(lags, test.estimated[:, i, i], "o", color=line.get_color(), label=f"coordinate {i + 1}: data")
        if limits is not None:
            ax.fill_between(lags, *limits[..., i, i], color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set_ylabel("autocorrelation")
    ax.legend(frameon=False)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    optional_import("matplotlib", "Plotting", "'koopstream[plot]'")
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _thin_ticks(ax: Axes) -> None:
    """The default ticks run into each other in a panel when their labels have several decimals."""
    from matplotlib.ticker import MaxNLocator

    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _check_type(plot: str, value: object, expected: type, maker: str) -> None:
    if not isinstance(value, expected):
        raise InputError(
            f"plots.{plot} takes a {expected.__name__}, not a value of type {type(value).__name__}. "
            f"Give the result of koopstream.{maker}."
        )


def _lag_axis(ax: Axes, dt: float | None, longest: int) -> tuple[str, float]:
    """Label the x axis. Gives its unit, which earlier curves in `ax` have fixed, and the units per frame."""
    unit = "frames" if dt is None else show_time(longest * dt).split()[1]
    if (label := ax.get_xlabel()).startswith("lag / "):
        earlier = label.removeprefix("lag / ")
        if earlier != "frames" and dt is None:
            raise InputError(
                f"These axes are in {earlier}, but the data does not say how far apart its frames are. "
                "Give dt to source, or draw into other axes."
            )
        unit = earlier
    ax.set_xlabel(f"lag / {unit}")
    return unit, 1.0 if dt is None or unit == "frames" else dt / picoseconds("unit", f"1 {unit}")


def _shade_below_lag(ax: Axes, lags: np.ndarray) -> None:
    span = np.linspace(lags[0], lags[-1], 200)
    # Opaque, so that the regions of several scans merge into one.
    ax.fill_between(span, 0, span, color="0.9", linewidth=0, zorder=0)


def _finite(values: np.ndarray) -> np.ndarray:
    """With NaN, which matplotlib leaves out, in place of infinity."""
    return np.where(np.isfinite(values), values, np.nan)


def _as_text(name: str) -> str:
    """A feature's name, short enough for an axis, and safe from being read as a formula."""
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME // 2]}…{name[1 - _LONGEST_NAME // 2 :]}"
    return name.replace("$", r"\$")
