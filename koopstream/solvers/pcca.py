"""Metastable sets of a Markov state model, from the inner simplex of PCCA+ (Deuflhard and Weber 2005)."""

import numpy as np
import scipy
from numpy.typing import NDArray

from ..errors import EstimationError
from ..runtime.arrays import Floats, Integers
from .model import Model
from .reweight import NEVER_RELAXES

_MOST_STATES, _MOST_SETS = 12, 30
# A set that the data visits once is a chance event if it holds less than this share of the data. With
# two visits it needs half of that, and so on, and with ample visits any share will do.
_SHARE_OF_ONE_VISIT, _AMPLE_VISITS = 0.004, 20
_CHANCE = 0.025  # That of one side of a 95% interval.
_WIDE_GAP = 5.0
_CORE = 0.75
_ROUNDS = 100


def cell_functions(model: Model) -> Floats:
    """The value of each eigenfunction in each cell: (cells, processes)."""
    return model.eigenvectors - model.mean @ model.eigenvectors


def laplacian(model: Model) -> Floats:
    """diag(π)(1 − P), for the model's stationary probabilities π and its transition matrix P."""
    modes = model.mean[:, None] * cell_functions(model)
    return (modes * (1 - model.eigenvalues)) @ modes.T


def memberships(model: Model, matrix: Floats, sampled: Floats, n: int | None) -> Floats:
    """How much each cell belongs to each of n states: (cells, n), with zeros for cells that are set aside.

    `n` is by default that of `count_states`. `matrix` is the `laplacian`, and `sampled` each cell's share of
    the data.
    """
    kept, decaying = model.mean > 0, model.eigenvalues > 0
    if decaying.sum() < (n or 2) - 1:
        raise EstimationError(
            f"{n or 2} states need {(n or 2) - 1} or more slow processes, but the model has "
            f"{decaying.sum()}. Ask for fewer states, or fit a model with more cells or at a shorter lag."
        )
    times, functions = model.timescales[decaying], cell_functions(model)[np.ix_(kept, decaying)]
    used = kept.copy()
    # A few stray frames look like a slow process, and would take the place of a true state. They are left
    # out, unless nothing nearly as slow is there to take theirs.
    if (stray := _strays(model, sampled)[0]).any():
        used = kept & ~stray
        own_times, own_functions = _processes(model, matrix, used)
        last = (n or 2) - 2
        if last < len(own_times) and own_times[last] > times[last] / 4:
            times, functions = own_times, own_functions
        else:
            used = kept
    n = n or count_states(times, model.lag)
    result, rest = np.zeros((len(kept), n)), kept & ~used
    result[used] = _pcca(functions[:, : n - 1], model.mean[used])
    # A stray cell belongs where it leads.
    result[rest] = -np.linalg.solve(matrix[np.ix_(rest, rest)], matrix[rest] @ result)
    return result.clip(0, 1)


def count_states(times: Floats, lag: int) -> int:
    """One more than there are processes above the last wide gap in timescale, or else above the largest."""
    times = np.append(times, 0.0)[:_MOST_STATES]
    # What seems to decay within the lag is mostly noise, so no gap shows there. But it does bound a wide one.
    if (wide := np.flatnonzero(times[:-1] >= _WIDE_GAP * times[1:].clip(lag / 2))).size:
        return int(wide[-1]) + 2
    return int(np.argmax(times[:-1].clip(lag) / times[1:].clip(lag))) + 2


def chance_cells(model: Model, sampled: Floats) -> NDArray[np.bool_]:
    """The stray cells whose visits are too few and too short to show a slower process than the rest has.

    The length of a visit is exponentially distributed. So among many rare sets, one that is visited once or
    twice often seems to be the slowest of all, although it is not.
    """
    stray, visits, lifetimes = _strays(model, sampled)
    if not stray.any() or not len(times := _processes(model, laplacian(model), (model.mean > 0) & ~stray)[0]):
        return np.zeros_like(stray)
    return stray & (scipy.special.gammaincc(visits, visits * lifetimes / times[0]) > _CHANCE)


def _strays(model: Model, sampled: Floats) -> tuple[NDArray[np.bool_], Floats, Floats]:
    """For each cell: whether its metastable set is tiny and hardly visited, how often, and for how long."""
    kept, decaying = model.mean > 0, model.eigenvalues > 0
    times, functions = model.timescales[decaying], cell_functions(model)[np.ix_(kept, decaying)]
    count = int(np.clip(np.sum(times > model.lag), 1, _MOST_SETS))
    points = np.column_stack([np.ones(len(functions)), functions[:, :count]])
    sets = np.linalg.solve(points[_corners(points[:, 1:])].T, points.T).argmax(axis=0)
    inside = sets == np.arange(count + 1)[:, None]
    parts, shares = ((inside * model.mean[kept]) @ points[:, 1:]) ** 2, inside @ sampled[kept]
    lifetimes = parts @ times[:count] / parts.sum(axis=1)
    visits = (shares * model.diagnostics.n_pairs / lifetimes).clip(1)
    sizes = np.sqrt(shares * (inside @ model.mean[kept]))  # Between its share in the data and at equilibrium.
    stray, own = visits < np.minimum(_AMPLE_VISITS, _SHARE_OF_ONE_VISIT / sizes), np.zeros(len(kept), int)
    own[kept] = sets
    return stray[own] & kept, visits[own], lifetimes[own]


def _processes(model: Model, matrix: Floats, used: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The timescales and eigenfunctions of the model if it is confined to some cells."""
    confined, root = matrix[np.ix_(used, used)], np.sqrt(model.mean[used])
    confined -= np.diag(confined.sum(axis=1))
    decays, vectors = np.linalg.eigh(confined / np.outer(root, root))
    # If the stray cells were the only bridge between others, they are needed.
    slow = np.flatnonzero(decays < 1)[1:] if np.sum(decays < NEVER_RELAXES) == 1 else np.arange(0)
    return -model.lag / np.log1p(-decays[slow]), vectors[:, slow] / root[:, None] * np.linalg.norm(root)


def _pcca(functions: Floats, probabilities: Floats) -> Floats:
    """The coordinates of the cells in the simplex that the states span among the eigenfunctions.

    PCCA+ puts its corners on the outermost cells. Those are rare and noisy, and one that lies far out would
    shrink its state to almost nothing. So the corners are then moved to the centres of their states.
    """
    points = np.column_stack([np.ones(len(functions)), functions])
    fuzzy = points @ np.linalg.inv(points[_corners(functions)])
    for _ in range(_ROUNDS):
        states = fuzzy.argmax(axis=1)
        weights = (states == np.arange(points.shape[1])[:, None]) * probabilities
        moved = points @ np.linalg.pinv(weights @ points / weights.sum(axis=1, keepdims=True))
        if len(np.unique(moved.argmax(axis=1))) < points.shape[1]:
            break
        fuzzy = moved
        if np.array_equal(fuzzy.argmax(axis=1), states):
            break
    return fuzzy.clip(0) / fuzzy.clip(0).sum(axis=1, keepdims=True)


def _corners(points: Floats) -> list[int]:
    """The rows that span the largest simplex, chosen one by one."""
    chosen = [int(np.argmax(np.sum(points**2, axis=1)))]
    rest = points - points[chosen[0]]
    for _ in range(points.shape[1]):
        chosen.append(int(np.argmax(np.sum(rest**2, axis=1))))
        direction = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest = rest - np.outer(rest @ direction, direction)
    return chosen


def cores(fuzzy: Floats, probabilities: Floats) -> Integers:
    """For each cell, the state whose core it lies in, or −1.

    A core is the three quarters of a state's population that belong to it most.
    """
    states, result = fuzzy.argmax(axis=1), np.full(len(fuzzy), -1)
    for state in range(fuzzy.shape[1]):
        cells = np.flatnonzero((states == state) & (probabilities > 0))
        cells = cells[np.argsort(-fuzzy[cells, state], kind="stable")]
        before = np.cumsum(probabilities[cells]) - probabilities[cells]
        result[cells[before < _CORE * probabilities[cells].sum()]] = state
    return result
