"""What the plots share. matplotlib is slow to import, so only drawing imports it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import check_type

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POSITIVE, NEGATIVE, GUIDE = "tab:blue", "tab:red", "0.6"
_LONGEST_NAME = 40


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def legend(ax: Axes, keys: dict[str, dict[str, Any]] | None = None) -> None:
    """A legend beside the axes, where it covers no data. `keys` adds labels, each with a style of line."""
    from matplotlib.lines import Line2D

    handles, labels = ax.get_legend_handles_labels()
    entries: dict[str, Any] = dict(zip(labels, handles, strict=True))
    if earlier := ax.get_legend():
        entries |= zip((text.get_text() for text in earlier.texts), earlier.legend_handles, strict=True)
    entries |= {label: Line2D([], [], **style) for label, style in (keys or {}).items()}
    ax.legend(entries.values(), entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    if (figure := ax.figure.figure).get_layout_engine() is None:
        figure.set_layout_engine("tight")  # Or the legend would lie beyond the edge of the figure.


def thin_ticks(ax: Axes) -> None:
    """The default ticks run into each other in a panel when their labels have several decimals."""
    from matplotlib.ticker import MaxNLocator

    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def check_result(plot: str, value: object, expected: type, maker: str) -> None:
    demand = f"plots.{plot} takes a {expected.__name__}"
    check_type(value, expected, demand, f"Give the result of koopstream.{maker}.")


def finite(values: np.ndarray) -> np.ndarray:
    """With NaN, which matplotlib leaves out, in place of infinity."""
    return np.where(np.isfinite(values), values, np.nan)


def as_text(name: str) -> str:
    """A feature's name, short enough for an axis, and safe from being read as a formula."""
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME // 2]}…{name[1 - _LONGEST_NAME // 2 :]}"
    return name.replace("$", r"\$")
