"""The units that self-describing files (NetCDF, HDF5) name in an attribute of each variable."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...units import TIME_UNITS
from .reader import ANGSTROM, File

_LENGTHS = {"nanometer": 1.0, "nm": 1.0, "angstrom": ANGSTROM}
_FACTORS = {
    "coordinates": _LENGTHS,
    "cell_lengths": _LENGTHS,
    "cell_angles": {"degree": 1.0, "radian": 180 / np.pi},
    "time": TIME_UNITS,
}

VARIABLES = tuple(_FACTORS)
AMBER_UNITS = dict(zip(VARIABLES, ("angstrom", "angstrom", "degree", "picosecond"), strict=True))
MDTRAJ_UNITS = AMBER_UNITS | {"coordinates": "nanometer", "cell_lengths": "nanometer"}


def factor(file: File, variable: str, attributes: Mapping[str, Any], usual: Mapping[str, str]) -> float:
    """What turns the stored values of one of `VARIABLES` into nm, degrees or ps."""
    unit = attributes.get("units", usual[variable])
    unit = (unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)).strip("\0 ").lower()
    known = _FACTORS[variable]
    size = known.get(unit) or known.get(unit.removesuffix("s"))
    if size is None:
        raise InputError(
            f"{file.label} gives its {variable} in {unit!r}, which is not known. "
            f"Convert the file to one of {', '.join(known)}."
        )
    return size * float(np.ravel(attributes.get("scale_factor", 1.0))[0])
