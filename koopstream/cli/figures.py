"""The figures of `--plot`. They bypass pyplot, and so need no display."""

from __future__ import annotations

import os
from functools import partial
from typing import TYPE_CHECKING

from .. import plots
from ..engine.options import PassOptions
from ..equilibrium.histogram import histogram
from ..errors import InputError
from ..estimation.passes import AnyWeights
from ..moments.weights import Weights
from ..runtime.atomic import replacing
from ..solvers.model import Model
from ..sources.collection import Source
from ..sources.source import source
from ..validation.chapman_kolmogorov import ChapmanKolmogorov
from ..validation.scan import Scan

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from matplotlib.axes import Axes

_FORMATS = ("png", "pdf", "svg")
_PANEL_INCHES = (5.6, 3.8)


def check_format(path: str) -> None:
    """Refuse, before any work is done, a figure that could not be drawn."""
    if _format(path) not in _FORMATS:
        raise InputError(f"--plot {path} names no known format. End it with .png, .pdf or .svg.")


def draw_model(
    path: str,
    model: Model,
    data: Source | None = None,
    weights: AnyWeights = None,
    options: PassOptions | None = None,
) -> None:
    """The spectrum and the driving features. With `data`, also the free energy and any Koopman weights."""
    dim, options = min(2, len(model.eigenvalues), len(model.smooth.eigenvalues)), options or PassOptions()
    panels: list[Callable[..., Axes]] = [partial(plots.spectrum, model)]
    panels += [partial(plots.contributions, model, coordinate) for coordinate in range(dim)]
    if data is not None:
        panels.append(partial(_landscape, model, dim, data, weights, options))
        if isinstance(weights, Weights):
            panels.append(partial(plots.weights, weights, data, **options))
    _write(path, f"{model.method.capitalize()} model, lag {model.lag}", panels)


def draw_scan(path: str, result: Scan) -> None:
    title = "Timescales, with 95% intervals" if result.bootstraps or result.uncertainties else "Timescales"
    _write(path, title, [partial(plots.timescales, result, processes=5)])


def draw_test(path: str, test: ChapmanKolmogorov) -> None:
    _write(path, "Chapman-Kolmogorov test", [partial(plots.chapman_kolmogorov, test)])


def _landscape(
    model: Model, dim: int, data: Source, weights: AnyWeights, options: PassOptions, *, ax: Axes
) -> Axes:
    slow: object = partial(model.transform, dim=dim)
    if features := data.before_cells:
        slow = source(features, basis=partial(model.smooth.transform, dim=dim))
    names = ["slow coordinate 1", "slow coordinate 2"]
    plots.free_energy(histogram(weights, data, slow, bins=40, **options), names=names, ax=ax)
    ax.set_title("as sampled, not reweighted" if weights is None else "reweighted")
    return ax


def _write(path: str, title: str, panels: Sequence[Callable[..., Axes]]) -> None:
    from matplotlib.figure import Figure

    rows = 1 if len(panels) <= 3 else 2
    columns = -(-len(panels) // rows)
    figure = Figure((columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]), layout="constrained")
    figure.suptitle(title)
    for place, draw in enumerate(panels, 1):
        draw(ax=figure.add_subplot(rows, columns, place))
    with replacing(path) as file:
        figure.savefig(file, format=_format(path), dpi=120)


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()
