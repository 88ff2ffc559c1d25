"""Metastable sets of a Markov state model, by PCCA+ (Deuflhard and Weber 2005; Röblitz and Weber 2013)."""

import numpy as np

from ..errors import EstimationError
from ..runtime.arrays import Floats, Integers
from .model import Model

_MOST_STATES = 12
# A process is a chance event if it concerns a smaller share of the data, which visits it fewer times.
_LEAST_SHARE, _FEWEST_VISITS = 1e-3, 5
_CORE = 0.75
_EVALUATIONS = 60  # Of the objective, for each free parameter.


def cell_functions(model: Model) -> Floats:
    """The value of each eigenfunction in each cell: (cells, processes)."""
    return model.eigenvectors - model.mean @ model.eigenvectors


def slow_processes(model: Model, sampled: Floats, n: int | None) -> Integers:
    """The n − 1 processes that tell n states apart. Without `n`, those above the largest gap in timescale.

    A few stray frames can look like a slow process, so those are taken last. `sampled` is each cell's share
    of the data.
    """
    decaying = np.flatnonzero(model.eigenvalues > 0)
    if len(decaying) < (n or 2) - 1:
        raise EstimationError(
            f"{n or 2} states need {(n or 2) - 1} slow processes, but the model has {len(decaying)}. Ask for "
            "fewer states, or fit a model with more cells or at a shorter lag."
        )
    places = model.mean[:, None] * cell_functions(model)[:, decaying] ** 2
    shares = 1 / (np.divide(1, sampled, out=np.zeros_like(sampled), where=sampled > 0) @ places**2)
    visits = shares * model.diagnostics.n_pairs / model.timescales[decaying]
    stray = (shares < _LEAST_SHARE) & (visits < _FEWEST_VISITS)
    ordered = decaying[np.argsort(stray, kind="stable")]
    if n is None:
        # Below the lag, a timescale is not resolved, and neither is a gap.
        times = np.append(model.timescales[decaying[~stray]], [0.0, 0.0]).clip(model.lag)[:_MOST_STATES]
        n = int(np.argmax(times[:-1] / times[1:])) + 2
    return np.sort(ordered[: n - 1])


def memberships(functions: Floats, probabilities: Floats) -> Floats:
    """The combinations of 1 and the eigenfunctions that are never negative, sum to 1, and overlap least.

    Each is the largest in at least one cell: (cells, functions + 1).
    """
    from scipy.optimize import minimize

    points = np.column_stack([np.ones(len(functions)), functions])
    n, corners = points.shape[1], np.linalg.inv(points[_corners(functions)])

    def feasible(inner: Floats) -> Floats:
        matrix = np.empty((n, n))
        matrix[1:, 1:] = inner.reshape(n - 1, n - 1)
        matrix[1:, 0] = -matrix[1:, 1:].sum(axis=1)
        matrix[0] = -(functions @ matrix[1:]).min(axis=0)
        return matrix / matrix[0].sum()

    def overlap(inner: Floats) -> float:
        matrix = feasible(inner)  # The points are orthonormal, so this is −Σ ⟨χ²⟩ / ⟨χ⟩.
        return -float(np.sum(matrix**2 / matrix[0]))

    start = corners[1:, 1:].ravel()
    options = {"maxfev": min(2000, _EVALUATIONS * len(start))}
    best = points @ feasible(minimize(overlap, start, method="Nelder-Mead", options=options).x)
    # The corners always win their own cells, which the optimum need not do.
    if not np.bincount(best.argmax(axis=1), probabilities, n).all():
        best = points @ corners
    return best.clip(0) / best.clip(0).sum(axis=1, keepdims=True)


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
