"""The element of each atom. Names alone mislead: HG is rarely mercury, and NA in a haem is no sodium."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .names import is_standard

if TYPE_CHECKING:
    import mdtraj
    from mdtraj.core.element import Element

# A coarse-grained bead has no element. It counts as heavy, and weighs as much as any other bead.
BEAD_MASS = 12.0
# Only hydrogen, its isotopes and virtual sites are lighter than this, in daltons.
LIGHTEST_HEAVY = 3.5

_IONS = {"SOD": "NA", "POT": "K", "CLA": "CL", "CAL": "CA", "CES": "CS", "LIT": "LI", "RUB": "RB"}
_IONS |= {"BAR": "BA", "IOD": "I", "IP": "NA", "IM": "CL"}
_ORGANIC = tuple("HCNOSPFBI")
# The names that begin with one of those letters, and yet stand for another element.
_TWO_LETTERS = ("CL", "BR", "FE", "SE", "SI", "CU", "NI", "PT")
_DUMMIES = ("M", "MW", "MCH", "MNH", "DM", "DU", "DUM")
# Simulated molecules have none of these, so they are misread names of hydrogens.
_MISREAD = ("He", "Ho", "Hf", "Hs")


@functools.cache
def element_of(symbol: str) -> Element | None:
    from mdtraj import element

    try:
        return element.get_by_symbol(symbol)
    except KeyError:
        return None


def identify(
    topology: mdtraj.Topology, masses: Sequence[float] | None, stated: bool
) -> list[tuple[Element, float]]:
    """The element of each atom and its natural mass, which is 0 for a virtual site.

    Args:
        masses: The force field's, which may have been moved to hydrogens or may include them.
        stated: Whether the topology's elements come from the file.
    """
    found = [(element_of("VS"), 0.0)] * topology.n_atoms
    known: dict[tuple, list] = {}
    for residue in topology.residues:
        atoms = list(residue.atoms)
        key = residue.name, *[(a.name, a.element.symbol, masses[a.index] if masses else None) for a in atoms]
        if key not in known:
            names = {atom.name for atom in atoms}
            known[key] = [_identify(n, e, mass, residue.name, names, stated) for n, e, mass in key[1:]]
        for atom, identity in zip(atoms, known[key], strict=True):
            found[atom.index] = identity
    return found


def _identify(
    name: str, given: str, mass: float | None, residue: str, names: set[str], stated: bool
) -> tuple[Element, float]:
    stem, mass = _stem(name), None if mass is None or math.isnan(mass) else mass
    # In water and in the units of biopolymers, names are surer than the elements that a program wrote.
    common = is_standard(residue) or {"N", "CA", "C"} <= names or "OH2" in names
    if len(names) == 1 and not common and (ion := _ion(stem, _stem(residue), mass)):
        return ion, ion.mass
    if stated and not common and given not in ("VS", *_MISREAD):
        symbol = given
    elif names & {"BB", "BB1"}:
        symbol = ""
    elif _is_site(name, mass, names, common):
        return element_of("VS"), 0.0
    elif common and stem.startswith("D"):
        symbol = "D"
    elif mass is not None:
        symbol = _by_mass(stem, mass)
    elif stem.startswith("CL") and "CLP" in names:  # The left cap of CHARMM's dipeptides has no chlorine.
        symbol = "C"
    elif stem.startswith(_TWO_LETTERS):
        symbol = stem[:2]
    elif stem.startswith((*"HCNOS", given.upper())) or given == "VS":
        symbol = stem[0] if stem.startswith(_ORGANIC) else "" if stem == "D" else stem
    else:
        symbol = given  # It cannot have been guessed from this name.
    element = element_of(symbol)
    return (element, element.mass) if element and element.mass else (element_of("VS"), BEAD_MASS)


def _stem(name: str) -> str:
    """The first letters of a name: HG of 1HG2, and NA of Na+."""
    letters = re.search("[A-Z]+", name.upper())
    return letters[0] if letters else ""


def _ion(stem: str, residue: str, mass: float | None) -> Element | None:
    """The element of an atom that is alone in its residue, unless it is the Cα of a trace."""
    if stem == "CA" and residue not in ("CA", "CAL", "ION"):
        return None
    ion = element_of(_IONS.get(stem, stem))
    return ion if ion and (mass is None or abs(ion.mass - mass) < 1) else None


def _is_site(name: str, mass: float | None, names: set[str], common: bool) -> bool:
    """Whether this is a charge site, a lone pair, a Drude particle or one of GROMACS's dummy masses."""
    stem = _stem(name)
    if mass is not None and mass < 0.9 and not stem.startswith("H"):  # GROMACS has virtual hydrogens.
        return True
    is_drude = name.startswith("D") and name[1:] in names
    is_dummy = stem in _DUMMIES or (common and (stem.startswith("M") or stem == "OM"))
    return is_drude or is_dummy or stem.startswith(("EP", "LP"))


def _by_mass(stem: str, mass: float) -> str:
    """The symbol that fits both the name and the mass, or else the mass alone."""
    from mdtraj.core.element import Element

    if (element := element_of(stem[:2])) and abs(element.mass - mass) < 0.6 and stem[:2] not in ("HE", "D"):
        return element.symbol
    # Repartitioning adds up to 3 daltons to a hydrogen, and a united atom includes up to 4 hydrogens.
    if stem.startswith(_ORGANIC) and (element := element_of(stem[0])) and mass < element.mass + 4.5:
        return element.symbol
    element = Element.getByMass(mass)
    return element.symbol if element and abs(element.mass - mass) < 0.1 else ""
