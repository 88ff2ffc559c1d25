"""A basis from text, from a saved recipe or from a function."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError
from ..provenance.functions import fingerprint, qualified_name
from .base import Basis
from .cells import Cells
from .function import FunctionBasis
from .gaussian import gaussians
from .indicator import indicators
from .polynomial import polynomials

_MAKERS: dict[str, Callable[..., Basis]] = {
    "gaussians": gaussians,
    "polynomials": polynomials,
    "indicators": indicators,
}
_FORMS = "one of gaussians:100, gaussians:100,seed=3, polynomials:3 and indicators:50"


def as_basis(value: object) -> Basis:
    """A `Basis` from itself, its recipe, text such as `"gaussians:100,seed=3"`, or a function of a block."""
    if isinstance(value, Basis):
        return value
    if isinstance(value, Mapping):
        return _from_recipe(value)
    if isinstance(value, str):
        return _from_text(value)
    for kind, make in _MAKERS.items():
        if value is make:
            raise InputError(f"basis={kind} has not been called. Give its size, as in basis={kind}(3).")
    if callable(value):
        return FunctionBasis(value, qualified_name(value), fingerprint(value))
    raise InputError(f"basis={value!r} is not a basis. Give a function of a block of frames, or {_FORMS}.")


def _from_text(text: str) -> Basis:
    match re.split(r"\s*([:,=])\s*", text.strip()):
        case ["gaussians"]:
            return gaussians()
        case ["gaussians", ":", n, ",", "seed", "=", seed] if n.isdecimal() and seed.isdecimal():
            return gaussians(int(n), seed=int(seed))
        case [kind, ":", size] if kind in _MAKERS and size.isdecimal():
            return _MAKERS[kind](int(size))
    if text.strip().startswith("learned") or text.endswith(".h5"):
        raise InputError(
            f"basis={text!r} works only on the command line. In Python, give learn_basis(data, lag), or "
            "load(path) for a saved basis."
        )
    raise InputError(f"basis={text!r} is not understood. Write it like {_FORMS}.")


def _from_recipe(recipe: Mapping[str, Any]) -> Basis:
    match recipe:
        case {"kind": "gaussians", "n": n, "seed": seed, **rest} if not rest:
            return gaussians(n, seed=seed)
        case {"kind": "polynomials", "degree": degree, **rest} if not rest:
            return polynomials(degree)
        case {"kind": "indicators", "n_states": n_states, **rest} if not rest:
            return indicators(n_states)
        case {"kind": "cells"}:
            return Cells.from_recipe(recipe)
        case {"kind": "function", "name": name}:
            raise InputError(
                f"The basis was the Python function {name}, and saved files hold no code. "
                "Pass that function as basis= again."
            )
    raise InputError(
        f"The basis recipe {dict(recipe)} is not known. If a newer koopstream wrote it, upgrade this one."
    )
