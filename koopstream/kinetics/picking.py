"""`pick`: frames of a state, near a point, along a slow coordinate, or to start new runs from."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.options import Options, PassOptions
from ..engine.plan import Plan
from ..engine.runner import Runner
from ..engine.tasks import Block, Cost
from ..errors import InputError, check_type, warn, whole_number
from ..estimation.selection import Candidates, SelectionJob, frame_places, random_ranks
from ..moments.counts import labels_of
from ..provenance.digest import digest
from ..runtime.arrays import Floats, Integers
from ..solvers.model import Model, Projection
from ..solvers.pcca import cell_functions
from ..solvers.states import States
from ..sources.collection import Source
from ..sources.source import Data, source
from .markov import cell_weights, markov_model, sampled_shares

_SLICES_PER_DEVIATION = 200
# If this share of the data is set aside, a quarter of the restarts try to connect it.
_WORTH_CONNECTING = 1e-3
_SLOW_PROCESSES = 10


def pick(
    result: Model | States,
    data: Data,
    n: int | None = None,
    *,
    state: int | None = None,
    near: ArrayLike | None = None,
    along: int | None = None,
    restarts: bool = False,
    seed: int = 0,
    top: Any = None,
    **options: Unpack[PassOptions],
) -> Integers:
    """Choose frames in one read, for `extract`. Give one of `state`, `near`, `along` and `restarts`.

    Slow coordinates are those of `model.smooth`, as plots show them.

    Args:
        result: A model, or `States`.
        n: How many frames; by default 10, or with `near` 1 for each point.
        state: Draw from the equilibrium within this state, counted from 0.
        near: The frames nearest to a point in the slowest coordinates, or to each of (points, coordinates).
        along: Frames evenly spaced from the lowest to the highest value of this coordinate, counted from 0.
        restarts: Frames from which new runs would improve the model most. Cells are drawn by their part in
            the variance of the slow timescales and of the populations (Hinrichs and Pande 2007), and some
            frames come from cells that are set aside.
        seed: The same seed draws the same frames.
        top: The topology, if `data` is MD files.
        options: See `PassOptions`.

    Returns:
        Rows of (trajectory, frame), counted from 0 as in `Source.read`: (frames, 2).

    Examples:
        >>> import koopstream as ks
        >>> runs = ks.systems.double_well().simulate(500, 500, seed=0)
        >>> model = ks.fit(runs, lag=10)
        >>> ks.pick(model, runs, 5, along=0).shape
        (5, 2)
    """
    check_type(result, Model | States, "pick takes a Model or States first")
    if sum(each is not None for each in (state, near, along, restarts or None)) != 1:
        raise InputError(
            "Say which frames to pick, with exactly one of state, near, along and restarts=True."
        )
    n = (10 if near is None else 1) if n is None else whole_number("n", n)
    model, seed = result.model if isinstance(result, States) else result, whole_number("seed", seed, least=0)
    if near is not None or along is not None:
        data = source(data, top=top, like=model.smooth)
        if along is not None:
            return _along(model.smooth, data, n, whole_number("along", along, least=0), seed, options)
        points = np.empty((0, 0))
        with suppress(TypeError, ValueError):
            points = np.atleast_2d(np.asarray(near, np.float64))
        if points.ndim > 2 or not points.size or not np.isfinite(points).all():
            raise InputError(
                f"near={near!r} is not valid. Give a point, or an array of (points, coordinates)."
            )
        projection = model.smooth.projection(points.shape[1], None)
        return _chosen(_NearJob(projection, points, n), data, options).places

    data = source(data, top=top, like=model)
    if state is None:
        model, data = markov_model(model, data, options)
        aside = (model.mean == 0) * 1
        quotas = np.array([n, n // 4 if model.diagnostics.set_aside >= _WORTH_CONNECTING else 0])
        drawn = _chosen(_DrawJob(aside, _variance_per_frame(model) + aside, quotas, seed), data, options)
        places = np.concatenate([drawn.places[drawn.groups == group] for group in (1, 0)])[:n]
    elif isinstance(result, States):
        inside, weights = result.cell_states == result.checked(state), cell_weights(model)
        if model.weights_were_given:
            weights = model.mean / sampled_shares(model, data, options).clip(1e-300)
        places = drawn_frames(data, weights * inside, n, seed, options)
    else:
        raise InputError("A Model has no states to pick from. Give the result of find_states.")
    if len(places) < n:
        warn(f"{n:,} frames were asked for, but the data has only {len(places):,} such frames.")
    return places


def drawn_frames(cells: Source, weights: Floats, n: int, seed: int, options: PassOptions) -> Integers:
    """Up to n frames, each drawn with the weight of its cell."""
    job = _DrawJob(np.zeros(len(weights), np.int64), weights, np.array([n]), seed)
    return _chosen(job, cells, options).places


def _variance_per_frame(model: Model) -> Floats:
    """For each cell, how much one of its frames adds to the relative variance of the slow processes."""
    functions, values = cell_functions(model), model.eigenvalues
    slow = np.flatnonzero(model.timescales[:_SLOW_PROCESSES] > min(model.lag, model.timescales[0] / 2))
    squares = functions[:, slow] ** 2
    later = 1 + functions @ (values[:, None] * (functions.T @ (model.mean[:, None] * squares)))
    spread = (later - values[slow] ** 2 * squares).clip(0)  # The variance of each function one lag later.
    return cell_weights(model) ** 2 * (((1 + squares) * spread) @ (1 - values[slow]).clip(1e-12) ** -2.0)


def _along(model: Model, data: Source, n: int, number: int, seed: int, options: PassOptions) -> Integers:
    slowest = model.projection(number + 1, None)
    found = _chosen(_SliceJob(Projection(slowest.mean, slowest.matrix[:, -1:]), seed), data, options)
    targets = np.linspace(found.values[0], found.values[-1], n)
    return found.places[np.abs(found.values - targets[:, None]).argmin(axis=1)]


def _chosen(job: SelectionJob, data: Source, options: PassOptions) -> Candidates:
    parts = (vars(each).values() if isinstance(each, Projection) else [each] for each in vars(job).values())
    key = [digest(*part) for part in parts]
    with Runner(Options.of(options), [data], {"command": "pick", "model": key}) as runner:
        return Candidates(*runner.run("pick", job, Plan.of(data, [0])))


@dataclass(frozen=True, eq=False)
class _DrawJob(SelectionJob):
    """Draws frames without replacement, by the group and the weight of their cell."""

    groups: Integers
    weights: Floats
    quotas: Integers
    seed: int

    @property
    def cost(self) -> Cost:
        return Cost(per_start=200.0, labels=True)

    def quota(self, groups: Integers) -> Integers:
        return self.quotas[groups]

    def candidates(self, block: Block) -> Candidates:
        labels = labels_of(block.frames)
        rows = np.flatnonzero(self.weights[labels])
        labels, places = labels[rows], frame_places(block)[rows]
        # The first to end of exponential waiting times with these rates are such a draw.
        ranks = -np.log(random_ranks(places, self.seed)) / self.weights[labels]
        return Candidates(self.groups[labels], ranks, places, ranks)


@dataclass(frozen=True, eq=False)
class _NearJob(SelectionJob):
    projection: Projection
    points: Floats
    n: int

    def quota(self, groups: Integers) -> int:
        return self.n

    def candidates(self, block: Block) -> Candidates:
        values, places, found = self.projection(block.frames), frame_places(block), []
        for number, point in enumerate(self.points):
            distances = np.sum((values - point) ** 2, axis=1)
            rows = np.argsort(distances, kind="stable")[: self.n]
            found.append((np.full(len(rows), number), distances[rows], places[rows], values[rows]))
        return Candidates(*map(np.concatenate, zip(*found, strict=True)))


@dataclass(frozen=True, eq=False)
class _SliceJob(SelectionJob):
    """One random frame in each thin slice of a coordinate."""

    projection: Projection
    seed: int

    def quota(self, groups: Integers) -> int:
        return 1

    def candidates(self, block: Block) -> Candidates:
        values, places = self.projection(block.frames)[:, 0], frame_places(block)
        slices = np.floor(_SLICES_PER_DEVIATION * np.arcsinh(values)).astype(np.int64)
        return Candidates(slices, random_ranks(places, self.seed), places, values)
