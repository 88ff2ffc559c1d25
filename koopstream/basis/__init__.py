"""Basis functions χ(x), which expand a block of features so that a linear model can bend.

>>> polynomials(2)([[2.0, 3.0]])
array([[2., 3., 4., 6., 9.]])
>>> polynomials(2).names(["x", "y"])
('x', 'y', 'x^2', 'x*y', 'y^2')

No basis needs the constant function: the solvers add it.
"""

from .base import Basis
from .cells import Cells
from .gaussian import gaussians
from .indicator import indicators
from .polynomial import polynomials
from .specs import as_basis as as_basis

__all__ = ["Basis", "Cells", "gaussians", "indicators", "polynomials"]
