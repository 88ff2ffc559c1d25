"""Feature definitions from text: the command-line forms, and the recipes in saved files."""

import inspect
import re
import sys
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import Any

from .. import features
from ..errors import InputError
from .definition import Feature

FORMS = (
    "backbone-torsions[:SELECTION]",
    "sidechain-torsions[:SELECTION]",
    "nucleic-torsions[:SELECTION]",
    "distances:SELECTION[:SELECTION]",
    "distances:I-J,...",
    "inverse-distances:SELECTION[:SELECTION]",
    "residue-distances:A[:B]",
    "inverse-residue-distances:A[:B]",
    "contacts:A[:B][:cutoff=NM]",
    "smooth-contacts:A[:B][:cutoff=NM]",
    "group-distances:A:B[:...]",
    "com-distances:A:B[:...]",
    "angles:I-J-K,...",
    "dihedrals:I-J-K-L,...",
    "positions:SELECTION[:reference=FILE]",
    "rmsd:FILE:SELECTION",
    "function:FILE.py:NAME[:selection=S]",
)

MAKERS: dict[str, Callable[..., Feature]] = {
    name: getattr(features, name) for name in features.__all__ if name != "Feature"
}

_INDEX_ROWS = re.compile(r"\d+(-\d+)+([,\s]+\d+(-\d+)+)*")
_INDEX_LIST = re.compile(r"\d+([,\s]+\d+)+")
_DECIMAL = re.compile(r"\d*\.?\d+")
_OPTION = re.compile(r"([\w-]+)\s*=(?![=~])\s*(.*)")  # `==` and `=~` belong to selections.


def _switch(text: str) -> bool | str:
    return {"true": True, "yes": True, "false": False, "no": False}.get(text.lower(), text.lower())


def _indices_or_text(text: str) -> list[int] | str:
    return list(map(int, re.split(r"[,\s]+", text))) if _INDEX_LIST.fullmatch(text) else text


_VALUES: dict[str, Callable[[str], Any]] = {"cutoff": float, "min_separation": int, "align": _indices_or_text}
_VALUES |= {"periodic": _switch, "whole": _switch}


def parse(spec: str) -> Feature:
    """The definition that one of `FORMS` stands for."""
    head, *fields = (field.strip() for field in spec.split(":"))
    kind = head.lower().replace("-", "_")
    if kind not in MAKERS and fields and (head.endswith(".py") or _is_module(head)):
        kind, fields = "function", [head, *fields]
    if kind == "function":
        fields[:2] = [":".join(fields[:2])]
    if kind not in MAKERS:
        raise InputError(f"The feature {spec!r} is not known. Choose from {', '.join(FORMS)}.")
    arguments: list[Any] = []
    options: dict[str, Any] = {}
    try:
        for field in fields:
            if option := _OPTION.fullmatch(field):
                name = option[1].replace("-", "_")
                options[name] = _VALUES.get(name, str)(option[2])
            elif _INDEX_ROWS.fullmatch(field):
                arguments.append([list(map(int, row.split("-"))) for row in re.split(r"[,\s]+", field)])
            elif _DECIMAL.fullmatch(field):  # It is no selection, so it can only be a cutoff.
                options["cutoff"] = float(field)
            else:
                arguments.append(_indices_or_text(field))
        inspect.signature(MAKERS[kind]).bind(*arguments, **options)
    except (TypeError, ValueError):
        forms = " or ".join(form for form in FORMS if form.startswith(kind.replace("_", "-")))
        parameters = inspect.signature(MAKERS[kind]).parameters.values()
        known = ", ".join(f":{p.name}=" for p in parameters if p.kind == p.KEYWORD_ONLY).replace("_", "-")
        raise InputError(
            f"The feature {spec!r} is not well formed. Write {forms}. It takes {known}."
        ) from None
    return MAKERS[kind](*arguments, **options)


def _is_module(name: str) -> bool:
    package = name.partition(".")[0]
    return package.isidentifier() and (package in sys.modules or find_spec(package) is not None)


def from_recipe(entry: Mapping[str, Any]) -> Feature:
    """The definition that an entry of a recipe stands for."""
    arguments = dict(entry)
    kind, groups = arguments.pop("kind", None), arguments.pop("groups", ())
    if kind == "function":
        raise InputError(
            f"The features came from your function {entry.get('name')}, whose code is not saved. "
            "Pass the same features= (or --features) again."
        )
    try:
        inspect.signature(MAKERS[kind]).bind(*groups, **arguments)
    except (KeyError, TypeError):
        raise InputError(
            f"The saved feature {kind!r} with the keys {', '.join(arguments)} is not known to this "
            "version of koopstream. Upgrade it, or pass features= again."
        ) from None
    return MAKERS[kind](*groups, **arguments)
