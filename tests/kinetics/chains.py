"""A reversible Markov chain with three metastable sets, whose kinetics are known exactly."""

import numpy as np

SETS = np.repeat([0, 1, 2], 3)


def transition_matrix():
    flux = np.where(SETS[:, None] == SETS, np.array([3.0, 1.5, 0.5])[SETS], 0.0)
    flux[2, 3] = flux[3, 2] = 0.3
    flux[5, 6] = flux[6, 5] = 0.1
    return flux / flux.sum(axis=1, keepdims=True)


def simulate(runs, frames, seed=0):
    """Labels of shape (runs, frames), which start evenly in all cells."""
    random, ladder = np.random.default_rng(seed), transition_matrix().cumsum(axis=1)[:, :-1]
    labels = [np.arange(runs) % len(SETS)]
    for _ in range(frames - 1):
        labels.append(np.sum(random.random(runs)[:, None] > ladder[labels[-1]], axis=1))
    return np.array(labels).T


def features(labels):
    """A point for each cell: the first feature tells the sets apart, and the second the cells in a set."""
    return np.stack([SETS[labels] + 0.1 * (labels % 3), (labels % 3) ** 2], axis=-1)
