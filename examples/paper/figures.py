"""The paper's two figures, panel by panel."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.patheffects import withStroke

import koopstream as ks

from .drawing import LOOKS, WELLS, bands, length_axis
from .experiments import ESTIMATORS, METHODS, Results, Study, angle_errors

_HIGHEST_KT = 5.0
_SOLID: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 14, "lw": 1.8, "color": "white", "zorder": 3}
_DASHED: dict[str, Any] = _SOLID | {"color": "#ffb080", "linestyle": "--", "zorder": 2}
_OUTLINED = [withStroke(linewidth=2.5, foreground="0.15")]


def one_dimensional(study: Study, results: Results) -> Figure:
    system, figure = study.system, Figure((10, 6.8), layout="constrained")
    (a, b), (c, d) = figure.subplots(2, 2)
    x, lengths = system.points[:, 0], np.multiply(study.lengths, system.dt)

    a.plot(x, system.energies, color="black")
    a.axvspan(*system.start[0], color="0.88", label="runs start here")
    a.axvline(1, color="0.5", linestyle="--", linewidth=1)
    for well, centre in zip(WELLS, (0.5, 1.5), strict=False):
        a.text(centre, 9, well, ha="center", size=13)
    a.set(title="A  Potential", xlabel="x", ylabel="U(x)", xlim=system.bounds[0])
    a.legend(loc="upper right")

    _timescales(b, study, results, processes=1)
    b.set_title("B  Slowest timescale")

    width = x[1] - x[0]
    bands(c, x, results.distributions[:, study.main].swapaxes(1, 2) / width, ESTIMATORS)
    c.plot(x, system.equilibrium / width, **LOOKS["exact"])
    c.set(title="C  Equilibrium density", xlabel="x", ylabel="density", xlim=system.bounds[0], ylim=(0, 2.3))
    c.legend(loc="upper left")

    bands(d, lengths, study.populations(results.distributions)[..., 0], ESTIMATORS, marker=".")
    d.axhline(system.populations[0], **LOOKS["exact"])
    d.set(title="D  Population of well I", ylabel="probability", ylim=(0, 1))
    length_axis(d, lengths)
    d.legend()
    return figure


def two_dimensional(study: Study, results: Results) -> Figure:
    system, figure = study.system, Figure((12.5, 7.6), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False).flat
    (a, b, c), (d, e, f) = top.subplots(1, 3, sharey=True), bottom.subplots(1, 3)
    lengths = np.multiply(study.lengths, system.dt)

    _landscape(a, system, system.equilibrium, "A  Exact")
    _arrows(a, system.tica_directions(study.directions_lag or study.lag).T)
    _mark_wells(a, system)
    a.set_ylabel("y")
    # The maps show one swarm, as a user would have it. The curves below show all of them.
    counted, reweighted = results.distributions[0, study.main]
    symmetrized, nonreversible, reversible = results.directions[0, study.main]
    _landscape(b, system, counted, "B  Counted, with symmetrized TICA")
    _arrows(b, symmetrized)
    _landscape(c, system, reweighted, "C  Reweighted, with Koopman models")
    _arrows(c, reversible)
    _arrows(c, nonreversible, dashed=True)
    top.colorbar(c.collections[0], ax=c, label="free energy / kT", extend="max")

    _timescales(d, study, results, processes=2)
    d.set_title("D  Two slowest timescales")

    distances = np.abs(study.populations(results.distributions) - system.populations).sum(axis=-1) / 2
    bands(e, lengths, distances, ESTIMATORS, marker=".")
    e.set(title="E  Error of the well populations", ylabel="total variation distance", ylim=(0, None))

    bands(f, lengths, angle_errors(study, results.directions)[..., 0], METHODS, marker=".")
    f.set(title="F  Error of the slowest direction", ylabel="angle / degrees", ylim=(0, None))
    for ax in e, f:
        length_axis(ax, lengths)
        ax.legend()
    return figure


def _timescales(ax: Axes, study: Study, results: Results, processes: int) -> None:
    lags = np.multiply(study.lags, study.system.dt)
    for i in range(processes):
        bands(ax, lags, results.timescales[..., i], METHODS, marker=".")
        ax.axhline(study.system.timescales[i], **LOOKS["exact"])
        if i == 0:
            ax.legend(loc="lower left")
    ax.set(xlabel="lag", ylabel="timescale", xlim=(0, None), ylim=(0, None))
    ax.locator_params(nbins=5)


def _landscape(ax: Axes, system: ks.systems.Diffusion, probabilities: np.ndarray, title: str) -> None:
    histogram = ks.Histogram(system.edges, probabilities.reshape(system.shape))
    ks.plots.free_energy(histogram, highest=_HIGHEST_KT, colorbar=False, ax=ax)
    ax.set(title=title, xlabel="x", aspect="equal")


def _mark_wells(ax: Axes, system: ks.systems.Diffusion) -> None:
    ax.axvspan(*system.start[0], color="white", alpha=0.5, linewidth=0)
    ax.text(sum(system.start[0]) / 2, 0, "runs start here", rotation=90, ha="center", va="center", size=9)
    ax.plot([-2, 2, np.nan, 0, 0], [1, 1, np.nan, 1, -1.5], color="white", linestyle="--", linewidth=1)
    for well, place in zip(WELLS, [(-1, -0.5), (1, -0.5), (-0.5, 1.6)], strict=True):
        ax.text(*place, well, color="white", ha="center", va="center", size=13)


def _arrows(ax: Axes, directions: np.ndarray, dashed: bool = False) -> None:
    """Number the directions, slowest first. Dashed ones are longer, so that no other hides them."""
    origin, length, look = np.array([0.0, 0.2]), 1.7 if dashed else 1.1, _DASHED if dashed else _SOLID
    for number, direction in enumerate(directions, 1):
        direction = direction * np.sign(direction[np.abs(direction).argmax()])  # The sign means nothing.
        tip = origin + length * direction
        ax.add_patch(FancyArrowPatch(tuple(origin), tuple(tip), **look))
        if not dashed:
            x, y = tip + 0.22 * np.abs(direction[::-1])
            ax.text(x, y, str(number), color="white", ha="center", va="center", path_effects=_OUTLINED)
