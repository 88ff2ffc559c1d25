"""Feature definitions from text: the command-line forms, and the recipes in saved files."""

import inspect
import re
import sys
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import Any

from ..errors import InputError
from .aligned import positions, rmsd
from .custom import function
from .definition import Feature
from .pairs import distances, inverse_distances
from .residues import contacts, residue_distances
from .torsions import angles, backbone_torsions, dihedrals, sidechain_torsions

FORMS = (
    ("backbone-torsions[:SELECTION]", "cos and sin of phi and psi"),
    ("sidechain-torsions[:SELECTION]", "cos and sin of chi1 to chi5"),
    ("distances:SELECTION", "all distances between the selected atoms"),
    ("distances:I-J,...", "distances between atoms, counted from 0"),
    ("inverse-distances:SELECTION", "1 / distance; also takes I-J,..."),
    ("residue-distances:A[:B]", "closest heavy atoms of the residues of two selections"),
    ("contacts:A[:B][:cutoff=NM]", "1 where that distance is below the cutoff (0.45 nm), else 0"),
    ("angles:I-J-K,...", "cos and sin of angles"),
    ("dihedrals:I-J-K-L,...", "cos and sin of dihedral angles"),
    ("positions:SELECTION[:reference=FILE]", "x, y and z after alignment (default: to the topology file)"),
    ("rmsd:FILE:SELECTION", "RMSD to the structure in FILE after alignment"),
    ("function:FILE.py:NAME[:selection=S]", "your own function of an mdtraj.Trajectory; also MODULE:NAME"),
)

MAKERS: dict[str, Callable[..., Feature]] = {
    maker.__name__: maker
    for maker in (
        backbone_torsions,
        sidechain_torsions,
        distances,
        inverse_distances,
        residue_distances,
        contacts,
        angles,
        dihedrals,
        positions,
        rmsd,
        function,
    )
}

_INDEX_ROWS = re.compile(r"\d+(-\d+)+([,\s]+\d+(-\d+)+)*")
_INDEX_LIST = re.compile(r"\d+([,\s]+\d+)+")
_DECIMAL = re.compile(r"\d*\.?\d+")
_OPTION = re.compile(r"(\w+)\s*=(?![=~])\s*(.*)")  # `==` and `=~` belong to selections.


def parse(spec: str) -> Feature:
    """The definition that one of `FORMS` stands for."""
    head, *fields = (field.strip() for field in spec.split(":"))
    kind = head.lower().replace("-", "_")
    if kind not in MAKERS and fields and (head.endswith(".py") or _is_module(head)):
        kind, fields = "function", [head, *fields]
    if kind == "function":
        fields[:2] = [":".join(fields[:2])]
    if kind not in MAKERS:
        raise InputError(f"The feature {spec!r} is not known. Choose from {', '.join(f for f, _ in FORMS)}.")
    arguments: list[Any] = []
    options: dict[str, Any] = {}
    try:
        for field in fields:
            if option := _OPTION.fullmatch(field):
                options[option[1]] = float(option[2]) if option[1] == "cutoff" else option[2]
            elif _INDEX_ROWS.fullmatch(field):
                arguments.append([list(map(int, row.split("-"))) for row in re.split(r"[,\s]+", field)])
            elif _INDEX_LIST.fullmatch(field):
                arguments.append(list(map(int, re.split(r"[,\s]+", field))))
            elif _DECIMAL.fullmatch(field):  # It is no selection, so it can only be a cutoff.
                options["cutoff"] = float(field)
            else:
                arguments.append(field)
        inspect.signature(MAKERS[kind]).bind(*arguments, **options)
    except (TypeError, ValueError):
        forms = " or ".join(form for form, _ in FORMS if form.startswith(kind.replace("_", "-")))
        raise InputError(f"The feature {spec!r} is not well formed. Write {forms}.") from None
    return MAKERS[kind](*arguments, **options)


def _is_module(name: str) -> bool:
    package = name.partition(".")[0]
    return package.isidentifier() and (package in sys.modules or find_spec(package) is not None)


def from_recipe(entry: Mapping[str, Any]) -> Feature:
    """The definition that `Feature.recipe` recorded."""
    arguments = dict(entry)
    kind = arguments.pop("kind", None)
    if kind == "function":
        raise InputError(
            f"The features came from your function {entry.get('name')}, whose code is not saved. "
            "Pass the same features= (or --features) again."
        )
    try:
        inspect.signature(MAKERS[kind]).bind(**arguments)
    except (KeyError, TypeError):
        raise InputError(
            f"The recorded feature {kind!r} with the keys {', '.join(arguments)} is not known to this "
            "version of koopstream. Upgrade it, or pass features= again."
        ) from None
    return MAKERS[kind](**arguments)
