"""Selections in mdtraj's language."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

if TYPE_CHECKING:
    import mdtraj


def matching(topology: mdtraj.Topology, selection: str) -> NDArray[np.int64]:
    """The ascending indices of the selected atoms."""
    invalid = InputError(
        f"The selection {selection!r} is not valid. Use mdtraj's selection language, as in 'name CA', "
        "'resname LIG' or 'protein and resSeq 10 to 40', and quote it on the command line."
    )
    try:
        condition = topology.select_expression(selection).partition(" if ")[2].removesuffix("]")
        answers = list(map(eval(f"lambda atom: {condition}", {"re": re}), topology.atoms))
    except Exception as error:  # The selection is compiled to Python and run, so any error can come of it.
        raise invalid from error
    # `Topology.select` takes any value as a truth, so that a bare "name" would match every atom.
    if not all(isinstance(answer, bool | np.bool_) for answer in answers):
        raise invalid
    return np.flatnonzero(answers)
