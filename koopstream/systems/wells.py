"""The two potentials of the paper (Section IV, and the appendix on simulation models)."""

import numpy as np

from .diffusion import Diffusion


def double_well() -> Diffusion:
    """The 1-D diffusion: 100 bins on [0, 2], a frame every 0.002 time units, runs starting in [0, 0.2].

    Well 0 is x < 1, and well 1 is the rest. The paper fits 500 runs of 100 steps.
    """
    return Diffusion(
        name="double well",
        potential=_double_well_energy,
        partition=_double_well_label,
        bounds=((0.0, 2.0),),
        shape=(100,),
        start=((0.0, 0.2),),
        beta=0.3,
        dt=0.002,
    )


def triple_well() -> Diffusion:
    """The 2-D diffusion: 20 × 20 bins, a frame every 0.05 time units, runs starting at x < −1.5.

    Wells 0 and 1 are the deep ones below y = 1, on the left and on the right. Well 2 is the shallow one
    above. The paper fits 8,000 runs of 25 steps.
    """
    return Diffusion(
        name="triple well",
        potential=_triple_well_energy,
        partition=_triple_well_label,
        bounds=((-2.0, 2.0), (-1.5, 2.5)),
        shape=(20, 20),
        start=((-2.0, -1.5), (-1.5, 2.5)),
        beta=0.5,
        dt=0.05,
    )


def _double_well_energy(x: np.ndarray) -> np.ndarray:
    centres = np.array([-0.3, 0.5, 1.0, 1.5, 2.3])
    heights = np.array([21.0, 4.0, 8.0, -1.0, 20.0])  # The paper omits these: they are our choice.
    closeness = (np.abs(x[..., None] - centres) + 0.001) ** -2
    return closeness @ heights / closeness.sum(axis=-1)


def _double_well_label(x: np.ndarray) -> np.ndarray:
    return np.where(x < 1, 0, 1)


def _triple_well_energy(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (
        3 * np.exp(-(x**2) - (y - 1 / 3) ** 2)
        - 3 * np.exp(-(x**2) - (y - 5 / 3) ** 2)
        - 5 * np.exp(-((x - 1) ** 2) - y**2)
        - 5 * np.exp(-((x + 1) ** 2) - y**2)
        + (x**4 + (y - 1 / 3) ** 4) / 5
    )


def _triple_well_label(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.where(y < 1, np.where(x < 0, 0, 1), 2)
