"""Brownian dynamics on a grid, where every quantity that one can estimate is also known exactly."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..errors import InputError, whole_number

Box = tuple[tuple[float, float], ...]

# Probabilities are drawn in whole ticks, so that no rounding carries a draw into the row of another state.
_TICKS = 2**40


@dataclass(frozen=True, kw_only=True)
class Diffusion:
    """dx = −∇U dt + √(2/β) dW, as a reversible jump process between neighbouring bins.

    A jump across a bin of width h has the rate exp(−β ΔU / 2) / (β h²). Frames are drawn from the
    exponential of this generator, so they carry no time-step error.

    The states are the bins in C order: `values.reshape(system.shape)` puts one value per state on the
    grid. Lags count frames, but `timescales` are in time units: divide by `dt` to compare with a model's.

    Attributes:
        name: What to call the system in a table or a figure.
        potential: U, as a function of one array per coordinate.
        partition: The well, counted from 0, as a function of one array per coordinate.
        bounds: The (low, high) ends of the grid along each coordinate.
        shape: The number of bins along each coordinate.
        start: The (low, high) ends of the region in which runs start.
        beta: The inverse temperature.
        dt: The time between frames.
        periodic: Whether the ends of the grid are joined. If not, they are walls that reflect.
    """

    name: str
    potential: Callable[..., np.ndarray] = field(repr=False)
    partition: Callable[..., np.ndarray] = field(repr=False)
    bounds: Box
    shape: tuple[int, ...]
    start: Box = field(repr=False)
    beta: float
    dt: float
    periodic: bool = False

    @property
    def edges(self) -> tuple[np.ndarray, ...]:
        """The edges of the bins along each coordinate, as `numpy.histogramdd` takes them."""
        return tuple(np.linspace(*ends, bins + 1) for ends, bins in zip(self.bounds, self.shape, strict=True))

    @property
    def points(self) -> np.ndarray:
        """The centre of each bin, of shape (states, dims)."""
        # Rounded, so that a centre on the border of a well falls on the same side on every machine.
        centres = [np.round((edges[:-1] + edges[1:]) / 2, 12) for edges in self.edges]
        return np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, len(self.shape))

    @property
    def energies(self) -> np.ndarray:
        """U in each state. Multiply by `beta` for units of kT."""
        return self.potential(*self.points.T)

    @property
    def equilibrium(self) -> np.ndarray:
        """The Boltzmann probability of each state."""
        energies = self.energies
        factors = np.exp(-self.beta * (energies - energies.min()))
        return factors / factors.sum()

    @property
    def initial(self) -> np.ndarray:
        """The probability that a run starts in each state: the bin's share of the region `start`."""
        overlaps = [np.diff(edges.clip(*ends)) for edges, ends in zip(self.edges, self.start, strict=True)]
        volumes = reduce(np.kron, overlaps)
        return volumes / volumes.sum()

    @property
    def populations(self) -> np.ndarray:
        """The equilibrium probability of each well."""
        return np.bincount(self.well(self.points), self.equilibrium)

    @property
    def generator(self) -> np.ndarray:
        """The rate of jumps from each state (row) to each other, per time unit. Rows sum to 0."""
        energies = self.energies
        states = np.arange(energies.size).reshape(self.shape)
        rates = np.zeros((energies.size, energies.size))
        for axis, edges in enumerate(self.edges):
            lower, upper = states, np.roll(states, -1, axis)
            if not self.periodic:
                lower, upper = np.delete(lower, -1, axis), np.delete(upper, -1, axis)
            free_rate = 1 / (self.beta * (edges[1] - edges[0]) ** 2)
            uphill = np.exp(-self.beta * (energies[upper] - energies[lower]) / 2)
            rates[lower, upper], rates[upper, lower] = free_rate * uphill, free_rate / uphill
        return rates - np.diag(rates.sum(axis=1))

    @property
    def timescales(self) -> np.ndarray:
        """The relaxation times in time units, slowest first, without the stationary process."""
        rates, _ = self._spectrum
        return 1 / rates[1:]

    @property
    def eigenfunctions(self) -> np.ndarray:
        """One column per timescale, of shape (states, states − 1), orthonormal at equilibrium."""
        _, functions = self._spectrum
        return _largest_positive(functions[:, 1:])

    def transition_matrix(self, lag: int = 1) -> np.ndarray:
        """The probability to go from each state (row) to each state in `lag` frames."""
        rates, functions = self._spectrum
        decay = np.exp(-rates * self.dt * whole_number("lag", lag))
        # Rounding scatters the probabilities of distant states about zero.
        matrix = np.maximum((functions * decay) @ functions.T * self.equilibrium, 0)
        return matrix / matrix.sum(axis=1, keepdims=True)

    def tica_directions(self, lag: int = 1) -> np.ndarray:
        """What TICA on the coordinates gives for endless data: columns of length 1, slowest first."""
        centred = self.points - self.equilibrium @ self.points
        weighted = centred.T * self.equilibrium
        cov_00, cov_0t = weighted @ centred, weighted @ self.transition_matrix(lag) @ centred
        directions = scipy.linalg.eigh(cov_0t, cov_00)[1][:, ::-1]
        return _largest_positive(directions / np.linalg.norm(directions, axis=0))

    def well(self, x: ArrayLike) -> np.ndarray:
        """The well of each position in `x`, counted from 0: shape (..., dims) gives (...)."""
        return self.partition(*self._coordinates(x))

    def state(self, x: ArrayLike) -> np.ndarray:
        """The nearest state to each position in `x`: shape (..., dims) gives (...)."""
        along = zip(self._coordinates(x), self.edges, strict=True)
        bins = [np.digitize(values, edges[1:-1]) for values, edges in along]
        return np.asarray(np.ravel_multi_index(bins, self.shape))

    def simulate(self, runs: int, steps: int, *, seed: int, initial: ArrayLike | None = None) -> np.ndarray:
        """Independent runs, as positions of shape (runs, steps + 1, dims).

        They start in the region `start`, or with the probability `initial` in each state.
        """
        runs, steps = whole_number("runs", runs), whole_number("steps", steps, least=0)
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        initial = self.initial if initial is None else np.asarray(initial)
        states = np.empty((runs, steps + 1), dtype=np.intp)
        states[:, 0] = random.choice(initial.size, size=runs, p=initial)
        for step in range(steps):
            states[:, step + 1] = self._advance(states[:, step], random)
        return self.points[states]

    def _advance(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Draw the state one frame after each of `states`."""
        draws = states * _TICKS + random.integers(_TICKS, size=states.size)
        return self._ladder.ravel().searchsorted(draws, side="right") % len(self._ladder)

    @cached_property
    def _ladder(self) -> np.ndarray:
        """Each row's cumulative probabilities on top of the row before, so one search serves all runs."""
        cumulative = self.transition_matrix().cumsum(axis=1)
        ticks = np.rint(cumulative / cumulative[:, -1:] * _TICKS).astype(np.int64)
        return ticks + _TICKS * np.arange(len(ticks))[:, None]

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The relaxation rates, ascending from 0, and the generator's right eigenvectors."""
        root = np.sqrt(self.equilibrium)[:, None]
        # Detailed balance makes this similarity transform symmetric.
        rates, vectors = scipy.linalg.eigh(-root * self.generator / root.T)
        rates[0] = 0.0
        return rates, vectors / root

    def _coordinates(self, x: ArrayLike) -> np.ndarray:
        """Positions of shape (..., dims) as one array per coordinate."""
        positions, dims = np.asarray(x, dtype=np.float64), len(self.shape)
        if dims == 1 and positions.ndim < 2:
            positions = positions[..., None]
        if positions.shape[-1:] != (dims,):
            raise InputError(
                f"Positions of shape {positions.shape} do not fit the {self.name}, which is {dims}-D. "
                f"Give an array of shape (..., {dims})."
            )
        if not np.isfinite(positions).all():
            raise InputError(f"NaN or infinity is no position in the {self.name}. Remove those frames.")
        return np.moveaxis(positions, -1, 0)


def _largest_positive(columns: np.ndarray) -> np.ndarray:
    """Fix the sign that an eigensolver leaves open."""
    # In a symmetric potential, mirror images tie for the largest entry: the first wins, not the rounding.
    sizes = np.abs(columns)
    largest = np.argmax(sizes >= (1 - 1e-6) * sizes.max(axis=0), axis=0)
    return columns * np.sign(columns[largest, np.arange(columns.shape[1])])
