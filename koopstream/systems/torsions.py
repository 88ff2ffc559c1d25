"""Independent torsions with rare wells: a system on which a linear basis fails as it does on real MD."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_choice, whole_number
from .diffusion import Diffusion

_BASIN, _WELL = -1.5, 1.2
_BINS = 60
_ANGLES = (np.arange(_BINS) + 0.5) * 2 * np.pi / _BINS - np.pi


@dataclass(frozen=True)
class Torsions:
    """Angles that diffuse independently, each seen as its cosine and its sine. Times are in frames.

    Attributes:
        angles: One periodic `Diffusion` per torsion. Its well 0 is a broad basin, and well 1 is rare.
    """

    angles: tuple[Diffusion, ...]

    @property
    def timescales(self) -> np.ndarray:
        """The relaxation time of each torsion's rare well, slowest first: (torsions,).

        The system also has the products of these processes, with the sums of their rates.
        """
        return np.sort([angle.timescales[0] / angle.dt for angle in self.angles])[::-1]

    @property
    def populations(self) -> np.ndarray:
        """The equilibrium probability of each torsion's rare well: (torsions,)."""
        return np.array([angle.populations[1] for angle in self.angles])

    def wells(self, x: ArrayLike) -> np.ndarray:
        """Whether each torsion is in its rare well: features (..., 2 · torsions) give (..., torsions)."""
        features = np.asarray(x)
        if features.shape[-1:] != (2 * len(self.angles),):
            raise InputError(
                f"Features of shape {features.shape} do not fit {len(self.angles)} torsions. Give the cosine "
                "and the sine of each, as simulate does."
            )
        return _in_well(np.arctan2(features[..., 1::2], features[..., ::2])) == 1

    def simulate(
        self, runs: int, steps: int, *, seed: int, start: Literal["equilibrium", "wells"] = "equilibrium"
    ) -> np.ndarray:
        """Independent runs, as features (cos, sin, cos, sin...) of shape (runs, steps + 1, 2 · torsions).

        With start="wells", equal shares of the runs start in the rare well of each torsion, and in none.
        """
        check_choice("start", start, ("equilibrium", "wells"))
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        group = np.arange(whole_number("runs", runs)) % (len(self.angles) + 1)
        angles = np.empty((runs, whole_number("steps", steps, least=0) + 1, len(self.angles)))
        for i, angle in enumerate(self.angles):
            for well, chosen in enumerate([group != i, group == i]):
                initial = angle.equilibrium * (start == "equilibrium" or angle.well(angle.points) == well)
                if chosen.any():
                    angles[chosen, :, i] = angle.simulate(
                        chosen.sum(), steps, seed=int(random.integers(2**62)), initial=initial / initial.sum()
                    )[..., 0]
        return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(runs, steps + 1, -1)


def four_torsions() -> Torsions:
    """Four torsions on 60 bins each, with a broad basin about −1.5 and a rare, narrow well at 1.2.

    Examples:
        >>> system = four_torsions()
        >>> system.timescales.round(1).tolist()
        [47.9, 45.1, 38.9, 29.0]
        >>> system.simulate(500, 39, seed=0, start="wells").shape
        (500, 40, 8)
    """
    return Torsions(
        tuple(
            Diffusion(
                name=f"torsion {i}",
                potential=partial(_energy, barrier=barrier, share=share),
                partition=_in_well,
                bounds=((-np.pi, np.pi),),
                shape=(_BINS,),
                start=((-np.pi, np.pi),),
                beta=1.0,
                dt=0.3,
                periodic=True,
            )
            for i, (barrier, share) in enumerate([(12, 0.004), (10, 0.014), (9, 0.02), (8, 0.02)])
        )
    )


def _energy(angle: np.ndarray, barrier: float, share: float) -> np.ndarray:
    def basin(angle: np.ndarray) -> np.ndarray:
        return np.exp(-((_distance(angle, _BASIN) / 1.1) ** 4)) + np.exp(-barrier)

    def well(angle: np.ndarray) -> np.ndarray:
        return np.exp(-((_distance(angle, _WELL) / 0.25) ** 2) / 2)

    return -np.log(
        (1 - share) * basin(angle) / basin(_ANGLES).sum() + share * well(angle) / well(_ANGLES).sum()
    )


def _in_well(angle: np.ndarray) -> np.ndarray:
    """The two barriers lie about this far from the centre of the well, or further."""
    return (_distance(angle, _WELL) < 0.9).astype(np.intp)


def _distance(angle: np.ndarray, centre: float) -> np.ndarray:
    return np.abs((angle - centre + np.pi) % (2 * np.pi) - np.pi)
