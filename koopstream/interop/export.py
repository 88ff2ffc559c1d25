"""Slow coordinates as text for other programs."""

from typing import Any, Literal

from ..errors import InputError, check_choice
from ..solvers.model import Model
from .plumed import plumed_input
from .spreadsheet import coefficient_table

_BIASED = 2  # Few sampling methods cope with more collective variables.


def export(model: Model, format: Literal["plumed", "csv"], *, dim: int | None = None, top: Any = None) -> str:
    """The slow coordinates that `project` gives, as the text of a file.

    For a model of learned cells, they are those of `model.smooth`.

    Args:
        format: "plumed" defines them as collective variables. "csv" lists the mean and the coefficients of
            each feature.
        dim: How many of the slowest to give. By default, up to 2 for PLUMED and all for CSV.
        top: For PLUMED: the topology of the system to simulate, if it numbers its atoms otherwise than the
            one that the model was fitted with. Atoms are matched by their names and residues.

    Returns:
        The text. PLUMED input is in nm and radians.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"export takes a Model, not a value of type {type(model).__name__}. Give the result of fit."
        )
    check_choice("format", format, ("plumed", "csv"))
    model = model.smooth
    if format == "plumed":
        dim = min(_BIASED, len(model.eigenvalues)) if dim is None else dim
        return plumed_input(model.space, model.projection(dim, None), top)
    if top is not None:
        raise InputError("top renumbers atoms for PLUMED, and a CSV file has no atom numbers. Leave it out.")
    return coefficient_table(model.feature_names, model.projection(dim, None))
