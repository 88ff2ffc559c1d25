"""Test systems with their exact answers.

>>> system = double_well()
>>> system.simulate(500, 100, seed=0).shape
(500, 101, 1)
>>> print(f"{system.timescales[0]:.4f}")
0.1815
"""

from .diffusion import Diffusion
from .torsions import Torsions, four_torsions
from .wells import double_well, triple_well

__all__ = ["Diffusion", "Torsions", "double_well", "four_torsions", "triple_well"]
