"""Slow coordinates as text for other programs."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any, Literal

from ..errors import InputError, check_choice, check_type
from ..solvers.model import Model, Projection
from .plumed import plumed_input

_BIASED = 2  # Few sampling methods cope with more collective variables.
# The words that can be part of a number, a date, a time, a truth value or a missing value.
_PART_OF_VALUE = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|(nov|dec)(ember)?|true|false|inf(inity)?|nan?|null|none|[ap]m",
    re.IGNORECASE,
)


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
    check_type(model, Model, "export takes a Model", "Give the result of fit.")
    check_choice("format", format, ("plumed", "csv"))
    model = model.smooth
    if format == "plumed":
        dim = min(_BIASED, len(model.eigenvalues)) if dim is None else dim
        return plumed_input(model.space, model.projection(dim, None), top)
    if top is not None:
        raise InputError("top renumbers atoms for PLUMED, and a CSV file has no atom numbers. Leave it out.")
    return coefficient_table(model.feature_names, model.projection(dim, None))


def coefficient_table(names: Sequence[str], projection: Projection) -> str:
    """One row per feature: its name, its mean, and its coefficient in `slow1`, `slow2`..."""
    text = io.StringIO()
    # Quoting every name keeps it whole where a semicolon or a space also separates cells.
    table = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    table.writerow(["feature", "mean", *(f"slow{j + 1}" for j in range(projection.matrix.shape[1]))])
    for name, mean, coefficients in zip(names, projection.mean.tolist(), projection.matrix, strict=True):
        table.writerow([_as_text(name), mean, *coefficients.tolist()])
    return text.getvalue()


def _as_text(name: str) -> str:
    """The name, after an apostrophe if it looks like a formula or a value. Quotes do not protect those."""
    words = re.findall(r"[^\W\d_]+", name)
    if name[:1].isdigit():
        words = [word for word in words if len(word) > 2]  # As in 1e5, 2nd and 2020-01-02T03:04Z.
    is_safe = name[:1].isalnum() and not all(map(_PART_OF_VALUE.fullmatch, words))
    return name if is_safe else f"'{name}"
