"""Metastable states, with their populations and kinetics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..basis.cells import cells_of
from ..errors import InputError, whole_number
from ..moments.frames import finite_frames
from ..provenance.coverage import Coverage
from ..provenance.space import FeatureSpace
from ..runtime.arrays import Floats, Integers, ReadOnlyArrays
from .model import Model

FEWEST_CROSSINGS = 5


@dataclass(frozen=True, eq=False, repr=False)
class States(ReadOnlyArrays):
    """The result of `find_states`: n sets of cells, counted from 0 by descending population.

    Times are in frames. The properties that end in `_ps` give them in picoseconds, or None if the data
    does not say how far apart its frames are.

    Attributes:
        model: The Markov state model whose cells the states consist of.
        populations: The equilibrium probabilities, which sum to 1: (n,).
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
        problems: One message for each state whose rates rest on too few crossings, and one if
            much of the data is set aside.
        cell_memberships: The PCCA+ memberships of each cell: (cells, n).
        cell_cores: The state in whose core each cell lies, or −1: (cells,).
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
    def fewest_crossings(self) -> Integers:
        """How often each state is entered or left, whichever is less: (n,)."""
        return np.minimum(self.crossings.sum(axis=0), self.crossings.sum(axis=1))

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
        sizes = np.abs(contrasts)
        largest = np.argsort(-sizes)[: whole_number("n", n)]
        return {names[i]: float(contrasts[i]) for i in largest if sizes[i] >= sizes.max() / 4}

    def memberships(self, x: ArrayLike) -> Floats:
        """How much frames belong to each state: (frames, features) → (frames, n), with rows that sum to 1.

        The frames may be the indicator functions of the cells, or the features underneath these.
        """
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
