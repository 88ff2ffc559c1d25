"""Pictures of scans, models, states and distributions.

Each function draws into `ax`, or into a new figure, and returns the matplotlib Axes.

>>> import koopstream as ks
>>> scan = ks.scan(ks.systems.triple_well().simulate(20, 500, seed=0), [1, 2, 5])
>>> ks.plots.timescales(scan).get_xlabel()
'lag / frames'
"""

from .distributions import free_energy, weights
from .processes import chapman_kolmogorov, contributions, spectrum, timescales
from .states import network, populations

__all__ = [
    "chapman_kolmogorov",
    "contributions",
    "free_energy",
    "network",
    "populations",
    "spectrum",
    "timescales",
    "weights",
]
