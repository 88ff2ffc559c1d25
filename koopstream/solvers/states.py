"""Metastable states, with their populations and kinetics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from ..basis.cells import cells_of
from ..errors import InputError, check_choice, whole_number
from ..moments.frames import finite_frames, user_frames
from ..provenance.coverage import Coverage
from ..provenance.space import FeatureSpace
from ..runtime.arrays import Floats, Integers, ReadOnlyArrays
from ..units import plural
from .model import Model

FEWEST_CROSSINGS = 5
_NEARLY_ALL = 0.9
LETTERS = "ABCDE"  # The names of one-way states.


class OneWayState(NamedTuple):
    """Cells that the runs never leave, never enter, or never come back to. They have no population or rate.

    Attributes:
        sampled: Their share of all frames. It depends on where the runs began and how long they are.
        entered: How often the runs cross into them. `left` is how often they cross out of them.
        markers: As from `States.markers`.
        representative: The (trajectory, frame) of a typical frame, for `extract`.
        cells: Their numbers.
    """

    sampled: float
    entered: int
    left: int
    markers: dict[str, float]
    representative: tuple[int, int]
    cells: list[int]

    @property
    def is_trap(self) -> bool:
        """Whether it is entered and never left."""
        return self.entered > 0 and self.left == 0


@dataclass(frozen=True, eq=False, repr=False)
class States(ReadOnlyArrays):
    """The result of `find_states`: n sets of cells, counted from 0 by descending population.

    Times are in frames. The properties that end in `_ps` give them in picoseconds, or None if the data
    does not say how far apart its frames are.

    Attributes:
        model: The Markov state model whose cells the states consist of.
        populations: The equilibrium probabilities, which sum to 1. With weights per frame, they are the
            weighted shares of the frames: (n,).
        transition_matrix: The probability of going from the row's state to the column's in one lag: (n, n).
        rates: From row to column, per frame. Each row sums to 0: (n, n).
        mfpt: The mean first-passage time from equilibrium within the row's state to the column's: (n, n).
        crossings: How often the data passes from the core of the row's state to that of the column's,
            without a visit to another core: (n, n).
        representatives: The (trajectory, frame) of a typical frame of each state, for `extract`: (n, 2).
        sampled: The share of the frames that lies in each state, without weights and without the
            frames that are set aside: (n,).
        contrasts: How far the mean of each feature in a state lies from its mean in the other states, in
            standard deviations of the feature: (n, features). See `markers`.
        problems: One message for each reason to doubt the states, such as too few crossings.
        cell_memberships: The PCCA+ memberships of each cell: (cells, n).
        cell_cores: The state in whose core each cell lies, or −1: (cells,).
        one_way: Up to five `OneWayState`, which reports call A, B and so on.
    """

    model: Model
    populations: Floats
    transition_matrix: Floats
    rates: Floats
    mfpt: Floats
    crossings: Integers
    representatives: Integers
    sampled: Floats
    contrasts: Floats
    problems: tuple[str, ...]
    cell_memberships: Floats
    cell_cores: Integers
    one_way: tuple[OneWayState, ...] = ()

    _columns = ("populations", "free_energies / kT", "lifetimes / frames", "sampled")

    def __len__(self) -> int:
        return len(self.populations)

    @property
    def lag(self) -> int:
        """In frames."""
        return self.model.lag

    @property
    def dt(self) -> float | None:
        """Picoseconds per frame, if known."""
        return self.model.dt

    @property
    def space(self) -> FeatureSpace:
        return self.model.space

    @property
    def coverage(self) -> Coverage:
        return self.model.coverage

    @property
    def cell_states(self) -> Integers:
        """The state of each cell: (cells,)."""
        return self.cell_memberships.argmax(axis=1)

    @property
    def frame_shares(self) -> Floats:
        """`sampled` as shares of all the data, with what is set aside: (n,)."""
        return self.sampled * (1 - self.model.diagnostics.set_aside)

    @cached_property
    def _bottlenecks(self) -> Integers:
        """The crossings at the narrowest place between the row's state and the column's, by all routes."""
        graph = scipy.sparse.csr_array(self.crossings.astype(np.int32))
        flows = np.diag(np.minimum(self.crossings.sum(axis=0), self.crossings.sum(axis=1)))
        for i, j in permutations(range(len(self)), 2):
            flows[i, j] = scipy.sparse.csgraph.maximum_flow(graph, i, j).flow_value
        return flows

    def weak_groups(self, least: int = FEWEST_CROSSINGS) -> list[list[int]]:
        """The states, alone or in groups, that fewer than so many crossings join with the rest each way.

        The rest is a group that holds nearly all the population. Without one, all groups are given.
        """
        joined = (np.minimum(self._bottlenecks, self._bottlenecks.T) >= least) | np.eye(len(self), dtype=bool)
        groups = [np.flatnonzero(joined[first]).tolist() for first in np.unique(joined.argmax(axis=1))]
        return [group for group in groups if len(group) == 1 or self.populations[group].sum() < _NEARLY_ALL]

    def traffic(self, group: Sequence[int]) -> tuple[int, int]:
        """How often the data enters a group of states, and how often it leaves it."""
        inside = np.isin(range(len(self)), group)
        return int(self.crossings[~inside][:, inside].sum()), int(self.crossings[inside][:, ~inside].sum())

    def known(self, name: str, least: int = 2) -> NDArray[np.bool_]:
        """Which entries of an attribute such as "populations" or "mfpt" rest on at least so many crossings.

        Without a crossing, an entry only comes from frames that stray into the cells of another state. One
        crossing gives an estimate, but no idea of its error. Reports show neither.
        """
        joined = ~np.isin(range(len(self)), [i for group in self.weak_groups(least) for i in group])
        known = {"populations": joined, "free_energies": joined & joined[0]}
        known["lifetimes"] = self.crossings.sum(axis=1) >= least
        known["mfpt"] = known["rates"] = self._bottlenecks >= least
        check_choice("name", name, list(known))
        return known[name]

    @property
    def free_energies(self) -> Floats:
        """In kT, above the most populated state: (n,)."""
        return np.log(self.populations[0] / self.populations)

    @property
    def lifetimes(self) -> Floats:
        """The mean time until each state is left: (n,)."""
        return -1 / np.diag(self.rates)

    @property
    def lifetimes_ps(self) -> Floats | None:
        """`lifetimes` in picoseconds."""
        return self.lifetimes * self.dt if self.dt else None

    @property
    def mfpt_ps(self) -> Floats | None:
        """`mfpt` in picoseconds."""
        return self.mfpt * self.dt if self.dt else None

    @property
    def rates_per_ps(self) -> Floats | None:
        """`rates` per picosecond."""
        return self.rates / self.dt if self.dt else None

    def markers(self, state: int, n: int = 3) -> dict[str, float]:
        """The names and the `contrasts` of up to n features that set a state apart most.

        A feature with less than a quarter of the largest contrast is left out, since it may be mere noise.
        """
        contrasts, names = self.contrasts[self.checked(state)], self.model.smooth.feature_names
        return largest_contrasts(contrasts, names, whole_number("n", n))

    def memberships(self, x: ArrayLike) -> Floats:
        """How much frames belong to each state: (frames, features) → (frames, n), with rows that sum to 1.

        The frames may be the indicator functions of the cells, or the features underneath these.
        """
        user_frames(x, None)  # It refuses what is not an array of numbers.
        values, cells = np.asarray(x), cells_of(self.space)
        indicators = values.shape[-1:] == (self.model.n_features,) and np.isin(values, (0, 1)).all()
        if cells and not indicators:
            frames, shape = finite_frames(values, cells.inputs.n_features)
            return self.cell_memberships[cells.labels(frames).astype(np.intp).reshape(shape)]
        frames, shape = finite_frames(values, self.model.n_features)
        return self.cell_memberships[frames.argmax(axis=1).reshape(shape)]

    def checked(self, state: int) -> int:
        """The number of a state, if there is such a state."""
        if whole_number("state", state, least=0) >= len(self):
            raise InputError(f"There is no state {state}: there are {len(self)}, counted from 0.")
        return int(state)

    def __repr__(self) -> str:
        return f"States(lag={self.lag}, populations=[{', '.join(f'{p:.3g}' for p in self.populations)}])"


def largest_contrasts(contrasts: Floats, names: Sequence[str], n: int) -> dict[str, float]:
    sizes = np.abs(contrasts)
    return {names[i]: float(contrasts[i]) for i in np.argsort(-sizes)[:n] if sizes[i] >= sizes.max() / 4}


def marked_by(markers: Mapping[str, float]) -> str:
    """Such as "high psi, low phi"."""
    return ", ".join(f"{'high' if size > 0 else 'low'} {name}" for name, size in markers.items())


def traffic(entered: int, left: int) -> str:
    """Such as "entered 5 times but never left"."""
    if not entered:
        return f"left {plural(left, 'time')} but never entered" if left else "never entered or left"
    leaving = f"and left {plural(left, 'time')}" if left else "but never left"
    return f"entered {plural(entered, 'time')} {leaving}"


def describe_group(states: States, group: Sequence[int]) -> str:
    """Such as "state 2 is entered 5 times but never left", with the states counted from 1."""
    numbers = ", ".join(str(i + 1) for i in group)
    name = f"the group of states {numbers}" if len(group) > 1 else f"state {numbers}"
    return f"{name} is {traffic(*states.traffic(group))}"


def describe_fleeting(states: States) -> str | None:
    """A warning if the processes between some of the states are over within the lag."""
    times = states.model.timescales
    if times[0] < states.lag:
        return (
            f"The slowest process is over in {times[0]:.2g} frames, which is less than the lag, so the "
            "numbered states do not last and mean nothing. Try other features or a shorter lag."
        )
    if (most := 1 + int(np.sum(times >= states.lag))) < len(states):
        return (
            f"The processes that outlast the lag set only {most} states apart. With {len(states)}, some are "
            f"parts of one basin, and their lifetimes and rates mean nothing. Ask for at most {most} states, "
            "or choose a shorter lag."
        )
    return None


def describe_one_way(states: Sequence[OneWayState]) -> list[str]:
    """A warning for each."""
    texts = []
    for letter, state in zip(LETTERS, states, strict=False):
        run, frame = state.representative
        marks = f" ({marked_by(state.markers)})" if state.markers else ""
        remedy = "It may be the most stable of all. Add runs from there" if state.is_trap else "Add runs"
        advice = " If it is only the start that the runs relax from, leave its frames out with skip (--skip)."
        texts.append(
            f"State {letter}{marks} holds {state.sampled:.1%} of the frames, and is "
            f"{traffic(state.entered, state.left)}. So it has no equilibrium with the other states, and the "
            f"model gives it no population and no rates. {remedy} until it is both entered and left several "
            f"times. Frame {frame} of trajectory {run}, counted from 0, is typical of it."
            + (advice if state.left and not state.entered and state.sampled < 0.25 else "")
        )
    return texts
