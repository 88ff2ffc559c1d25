"""What the figures share: style, colours, names and bands."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "savefig.dpi": 120,
}

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_BLUE, _GREEN, _RED = "#0072b2", "#009e73", "#d55e00"
LOOKS: dict[str, dict[str, Any]] = {
    "symmetrized": {"color": _BLUE, "label": "symmetrized TICA"},
    "nonreversible": {"color": _GREEN, "label": "nonreversible Koopman", "linestyle": "--", "zorder": 3},
    "reversible": {"color": _RED, "label": "reversible Koopman"},
    "counted": {"color": _BLUE, "label": "counted"},
    "reweighted": {"color": _RED, "label": "Koopman-reweighted"},
    "exact": {"color": "black", "label": "exact", "linestyle": ":", "linewidth": 1.5, "zorder": 4},
}
WELLS = ("I", "II", "III")


def bands(ax: Axes, x: np.ndarray, values: np.ndarray, names: tuple[str, ...], **look: Any) -> None:
    """The mean and one standard deviation of `values`, which has shape (repeats, x, names)."""
    for name, mean, deviation in zip(names, values.mean(axis=0).T, values.std(axis=0, ddof=1).T, strict=True):
        ax.plot(x, mean, **LOOKS[name] | look)
        ax.fill_between(x, mean - deviation, mean + deviation, color=LOOKS[name]["color"], alpha=0.15, lw=0)


def length_axis(ax: Axes, lengths: np.ndarray) -> None:
    ax.set(xscale="log", xlabel="length of each run")
    ax.set_xticks(lengths, [f"{length:g}" for length in lengths])
    ax.set_xticks([], minor=True)
