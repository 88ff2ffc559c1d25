"""The centres of cells in a sample of points."""

import numpy as np

from ..basis.cells import nearest
from ..runtime.arrays import Floats, Integers

_ROUNDS = 10
FEWEST_VISITS = 5
# A centre is remote if its squared distance from every other is this share of that from the mean. Two
# independent rare events at once give at most a half, since each event has a centre of its own.
_REMOTE = 0.6


def k_means(points: Floats, n: int, seed: int) -> Floats:
    """Up to `n` centres, by k-means++ and a few of Lloyd's rounds, in the order of their first coordinate."""
    random, squares = np.random.default_rng(seed), np.sum(points**2, axis=1)
    chosen, distances = [random.integers(len(points))], np.full(len(points), np.inf)
    while len(chosen) < n:
        latest = squares - points @ (2 * points[chosen[-1]]) + squares[chosen[-1]]
        # Copies of a centre are at no distance, whatever the rounding says.
        np.minimum(distances, np.where(latest > 1e-12 * (1 + squares), latest, 0.0), out=distances)
        cumulative = np.cumsum(distances)
        if not cumulative[-1]:
            break
        chosen.append(np.searchsorted(cumulative, random.random() * cumulative[-1], side="right"))
    centres = points[chosen]
    for _ in range(_ROUNDS):
        labels = nearest(points, centres)
        sizes = np.bincount(labels)
        totals = np.column_stack([np.bincount(labels, column) for column in points.T])
        centres = totals[sizes > 0] / sizes[sizes > 0, None]
    return centres[np.argsort(centres[:, 0], kind="stable")]


def well_visited(centres: Floats, points: Floats, stretches: Integers) -> Floats:
    """The centres without those of cells that are hardly visited, which their neighbours then take over.

    In such a cell, one visit that is long by chance looks like a slow process. A remote cell stays however
    rare it is, because it is a state that nothing else describes.

    Args:
        points: About a mean of zero, as are the centres: (points, dim).
        stretches: For each point, the number of the stretch of time that it lies in. A cell has as many
            visits as its points have stretches.
    """
    labels, kept, span = nearest(points, centres), np.ones(len(centres), bool), stretches.max() + 1
    visits = np.bincount(np.unique(labels * span + stretches) // span, minlength=len(centres)).astype(float)
    # In scarce data, all cells have few visits. Only those far below the others are merged.
    enough = min(FEWEST_VISITS, np.median(visits) / FEWEST_VISITS)
    # The weakest goes first, so that the cells of one rare state join each other before they are judged.
    while visits[cell := visits.argmin()] < enough:
        visits[cell] = np.inf
        others = np.setdiff1d(np.flatnonzero(kept), cell)
        gap = np.sum((centres[others] - centres[cell]) ** 2, axis=1).min()
        if gap > _REMOTE * centres[cell] @ centres[cell]:
            continue
        kept[cell], moved = False, labels == cell
        labels[moved] = others[nearest(points[moved], centres[others])]
        for heir in np.unique(labels[moved]):
            visits[heir] = max(visits[heir], len(np.unique(stretches[labels == heir])))
    return centres[kept]
