"""Pictures of the slow processes: their timescales, their features, and their test."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, whole_number
from ..solvers.model import Model
from ..units import picoseconds, show_time
from ..validation.chapman_kolmogorov import ChapmanKolmogorov
from ..validation.scan import Scan
from .axes import GUIDE, NEGATIVE, POSITIVE, as_text, axes_or_new, check_result, finite, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS, _DASHES = "osDvP", ("-", "--", ":", "-.")


def timescales(
    scan: Scan,
    *,
    processes: int = 3,
    level: float = 0.95,
    label: str | None = None,
    color: Any = None,
    chosen: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The slowest timescales against the lag, with bands if the scan has intervals.

    Timescales in the grey region are shorter than the lag, and so not resolved. An infinite one is a
    triangle at the top edge, and a ring marks a lag at which the fit switched to robust weights.

    Each process has a colour. Several scans in one `ax` differ in their dashes, or, if each shows only one
    process, in their colour.

    Args:
        processes: How many to show, at most.
        level: The confidence level of the bands.
        label: The name of this scan in the legend; by default the method.
        color: One colour for all its processes.
        chosen: A lag in frames to mark with a line.
    """
    check_result("timescales", scan, Scan, "scan")
    order, count = np.argsort(scan.lags), whole_number("processes", processes)
    limits = scan.interval(level)[:, order] if scan.bootstraps or scan.uncertainties else None
    ax = axes_or_new(ax)
    unit, factor = _lag_axis(ax, scan.models[0].dt, scan.lags.max())
    lags, values = scan.lags[order] * factor, scan.timescales[order, :count] * factor
    name, several = scan.models[0].method if label is None else label, values.shape[1] > 1
    dashes = _DASHES[sum(line.get_label() == "process 1" for line in ax.lines) % len(_DASHES)]
    for i, column in enumerate(values.T):
        own = f"C{i}" if several and color is None else color
        (line,) = ax.plot(lags, finite(column), _MARKERS[i % len(_MARKERS)] + dashes, color=own, markersize=4)
        line.set_label(f"process {i + 1}" if several else name)
        if limits is not None:
            ax.fill_between(lags, *finite(limits[..., i] * factor), color=line.get_color(), alpha=0.2, lw=0)
    if (switched := np.array([bool(scan.models[k].diagnostics.switched) for k in order])).any():
        ax.plot(lags[switched], values[switched, 0], "ko", ms=10, fillstyle="none", label="robust weights")
    if (endless := lags[np.isinf(values).any(axis=1)]).size:
        edge = ax.get_xaxis_transform()
        ax.plot(endless, np.ones(endless.size), "k^", transform=edge, clip_on=False, label="infinite")
    if chosen:
        ax.axvline(chosen * factor, color="0.3", linestyle=":", label="chosen lag")
    if lags[-1] > 30 * lags[0]:
        ax.set_xscale("log")
    span = np.geomspace(lags[0], lags[-1], 200)
    ax.fill_between(span, 0, span, color="0.9", lw=0, zorder=0)  # Opaque, so those of several scans merge.
    ax.set(yscale="log", ylabel=f"timescale / {unit}")
    legend(ax, {name: {"color": color or "0.3", "linestyle": dashes}} if several and name else None)
    return ax


def spectrum(model: Model, *, processes: int = 20, ax: Axes | None = None) -> Axes:
    """The eigenvalues of the slowest `processes` in order, or in the complex plane if some are complex."""
    check_result("spectrum", model, Model, "fit")
    values = model.eigenvalues[: whole_number("processes", processes)]
    ax = axes_or_new(ax)
    if values.imag.any():
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        ax.plot(values.real, values.imag, "o", color=POSITIVE)
        ax.plot(circle.real, circle.imag, color=GUIDE, linewidth=0.8, zorder=1)
        ax.set(xlabel="Re λ", ylabel="Im λ", aspect="equal")
        return ax
    ax.plot(np.arange(1, len(values) + 1), values.real, "o", color=POSITIVE)
    for bound in 0, 1:
        ax.axhline(bound, color=GUIDE, linewidth=0.8, zorder=1)
    ax.set(xlabel="process", ylabel="eigenvalue", xlim=(0.5, len(values) + 0.5))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return ax


def contributions(model: Model, coordinate: int = 0, *, most: int = 10, ax: Axes | None = None) -> Axes:
    """The `most` features that correlate most strongly with a slow coordinate, counted from 0.

    For a model of learned cells, these are the coordinates and the features of `model.smooth`.
    """
    check_result("contributions", model, Model, "fit")
    model = model.smooth
    if whole_number("coordinate", coordinate, least=0) >= (known := model.correlations.shape[1]):
        raise InputError(
            f"coordinate={coordinate} is not valid: the model holds the correlations of its {known} slowest. "
            f"Choose one from 0 to {known - 1}."
        )
    correlations, names = model.correlations[:, coordinate], model.feature_names
    strongest = np.argsort(-np.abs(correlations), kind="stable")[: whole_number("most", most)]
    values, rows = correlations[strongest], np.arange(len(strongest))
    ax = axes_or_new(ax)
    ax.barh(rows, values, color=[NEGATIVE if value < 0 else POSITIVE for value in values])
    ax.axvline(0, color=GUIDE, linewidth=0.8)
    ax.set_yticks(rows, [as_text(names[i]) for i in strongest])
    ax.set(xlabel=f"correlation with slow coordinate {coordinate + 1}", xlim=(-1.05, 1.05))
    ax.set_xticks(np.linspace(-1, 1, 5))
    ax.yaxis.set_inverted(True)
    return ax


def chapman_kolmogorov(test: ChapmanKolmogorov, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """How each slow coordinate decays as the model predicts (lines) and as the data shows (dots).

    Args:
        level: The confidence level of the bands about the dots, if the test has error bars.
    """
    check_result("chapman_kolmogorov", test, ChapmanKolmogorov, "chapman_kolmogorov")
    limits = test.interval(level) if test.has_intervals else None
    ax = axes_or_new(ax)
    lags = test.lags * _lag_axis(ax, test.model.dt, test.lags.max())[1]
    for i in range(test.predicted.shape[1]):
        ax.plot([0, *lags], [1, *test.predicted[:, i, i]], color=f"C{i}", label=f"process {i + 1}")
        ax.plot(lags, test.estimated[:, i, i], "o", color=f"C{i}", markersize=5)
        if limits is not None:
            ax.fill_between(lags, *limits[..., i, i], color=f"C{i}", alpha=0.2, linewidth=0)
    ax.set_ylabel("autocorrelation")
    legend(ax, {"model": {"color": "0.3"}, "data": {"color": "0.3", "marker": "o", "linestyle": ""}})
    return ax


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
