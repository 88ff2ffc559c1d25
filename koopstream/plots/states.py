"""Pictures of metastable states. They are numbered from 1 here, as the files of a study are."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..solvers.states import States
from ..units import show_time
from .axes import GUIDE, POSITIVE, axes_or_new, check_result, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 12


def network(states: States, *, ax: Axes | None = None) -> Axes:
    """States as discs that grow with their population, and an arrow for each crossing that the data has.

    An arrow is wider for a higher rate. The 12 that are crossed most often are labelled with 1 / rate, which
    is in frames if it has no unit. A rate or a population that rests on one crossing is not shown.
    """
    check_result("network", states, States, "find_states")
    ax, angles = axes_or_new(ax), np.pi - 2 * np.pi * np.arange(len(states)) / len(states)
    places = np.column_stack([1.6 * np.cos(angles), np.sin(angles)])
    known = states.known("populations")
    radii = 15 + 15 * np.sqrt(states.populations)  # In points.
    ax.scatter(
        places[:, 0], places[:, 1], s=(2 * radii) ** 2, color="#cfe3f3", edgecolor=POSITIVE, clip_on=False
    )
    for number, ((x, y), share) in enumerate(zip(places, states.populations, strict=True), 1):
        percent = f"{100 * share:.{3 if share > 0.99 else 2}g}%" if known[number - 1] else "?"
        label = f"{number}\n{percent}"
        ax.text(x, y, label, ha="center", va="center", fontsize=9)
    seen, taken = np.argwhere((states.crossings > 0) & (states.rates > 0)), places
    for rank, (i, j) in enumerate(sorted(seen, key=lambda at: -states.crossings[*at])):
        rate, step = states.rates[i, j], places[j] - places[i]
        arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.2", "color": "0.35"}
        width = 0.6 + 2.4 * np.sqrt(rate / states.rates.max())
        ends = {"shrinkA": radii[i] + 2, "shrinkB": radii[j] + 2, "linewidth": width}
        ax.annotate("", places[j], places[i], arrowprops=arrow | ends)
        if rank < _MOST_LABELS:
            # Of some points on the arc, the label takes the one that is farthest from all other text.
            t = np.linspace(0.3, 0.7, 9)[:, None]
            arc = places[i] + t * step + 0.4 * t * (1 - t) * np.array([step[1], -step[0]])
            x, y = arc[np.linalg.norm(arc[:, None] - taken, axis=2).min(axis=1).argmax()]
            taken = np.vstack([taken, (x, y)])
            time = float(f"{(states.dt or 1) / rate:.2g}")
            box = {"facecolor": "white", "linewidth": 0, "pad": 1}
            label = show_time(time) if states.dt else f"{time:,g}"
            label = label if states.crossings[i, j] > 1 else "once"
            ax.text(x, y, label, ha="center", va="center", fontsize=9, bbox=box, zorder=4)
    ax.set(xlim=(-1.9, 1.9), ylim=(-1.2, 1.2), aspect="equal")
    ax.set_axis_off()
    return ax


def populations(states: States, *, ax: Axes | None = None) -> Axes:
    """Each state's share of the frames, beside its population at equilibrium if that is `known`."""
    check_result("populations", states, States, "find_states")
    ax, numbers = axes_or_new(ax), np.arange(1, len(states) + 1)
    log = bool(states.populations.min() < 0.03)  # Or a rare state would have no bar to see.
    ax.bar(numbers - 0.2, states.sampled, 0.4, color=GUIDE, label="sampled", log=log)
    known = states.known("populations")
    ax.bar(numbers[known] + 0.2, states.populations[known], 0.4, color=POSITIVE, label="reweighted", log=log)
    ax.set(xlabel="state", ylabel="population", xticks=numbers)
    legend(ax)
    return ax
