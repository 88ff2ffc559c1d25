"""Markov chains whose kinetics are known exactly: one with three metastable sets, or one of any rates."""

import numpy as np
import scipy.linalg

SETS = np.repeat([0, 1, 2], 3)


def transition_matrix():
    flux = np.where(SETS[:, None] == SETS, np.array([3.0, 1.5, 0.5])[SETS], 0.0)
    flux[2, 3] = flux[3, 2] = 0.3
    flux[5, 6] = flux[6, 5] = 0.1
    return flux / flux.sum(axis=1, keepdims=True)


def simulate(runs, frames, seed=0):
    """Labels of shape (runs, frames), which start evenly in all cells."""
    return _sampled(transition_matrix(), np.arange(runs) % len(SETS), frames, seed)


def jumps(rates, starts, frames, seed=0):
    """The labels of a process with these rates per frame, with one run for each start."""
    generator = np.array(rates) - np.diag(np.sum(rates, axis=1))
    return _sampled(scipy.linalg.expm(generator), np.array(starts), frames, seed)


def blurred(labels, places, noise, seed=0):
    """Features that lie about one place for each label."""
    points = np.reshape(places, (len(places), -1))[labels]
    return points + noise * np.random.default_rng(seed).normal(size=points.shape)


def _sampled(matrix, starts, frames, seed):
    random, ladder = np.random.default_rng(seed), matrix.cumsum(axis=1)[:, :-1]
    labels, runs = [starts], len(starts)
    for _ in range(frames - 1):
        labels.append(np.sum(random.random(runs)[:, None] > ladder[labels[-1]], axis=1))
    return np.array(labels).T


def features(labels):
    """A point for each cell: the first feature tells the sets apart, and the second the cells in a set."""
    return np.stack([SETS[labels] + 0.1 * (labels % 3), (labels % 3) ** 2], axis=-1)
