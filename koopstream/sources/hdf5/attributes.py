"""The attributes that describe a store and its features."""

import json
import math
from typing import Any, NoReturn

import h5py
import numpy as np
from h5py import h5a

from ...errors import InputError

Attributes = dict[str, Any]

VERSION = 1
_READ = ("koopstream", "feature_names", "dt", "start_time", "recipe", "pandas_type")


def attributes_of(item: Any) -> Attributes:
    """The attributes of a low-level h5py object that mean something here, as stored."""
    if not h5a.get_num_attrs(item):
        return {}
    stored = h5py.AttributeManager(h5py.HLObject(item))
    return {name: stored[name] for name in _READ if h5a.exists(item, name.encode())}


def marked_kind(root: h5py.Group) -> str | None:
    return _text(root.attrs.get("koopstream"))


def check_kind(root: h5py.Group, label: str) -> None:
    """Refuse a file of koopstream's own that is no feature store, or is one of a later format."""
    if "koopstream" not in root.attrs:
        return
    if (kind := marked_kind(root)) and kind != "features":
        raise InputError(
            f"{label} holds a saved result ({kind}), not features. Leave it out of the data, or open it "
            "with koopstream.load."
        )
    version = _number(root.attrs.get("version", VERSION))
    if version is None:
        _refuse(label, "version", root.attrs["version"], "a whole number")
    if version > VERSION:
        raise InputError(
            f"{label} is a feature store of version {version:g}, which is newer than this koopstream reads "
            f"({VERSION}). Upgrade with: pip install --upgrade koopstream"
        )


def interpret(attributes: Attributes, width: int, name: str) -> dict[str, Any]:
    """The `feature_names`, `dt` and `recipe` of the dataset `name`, from its attributes and its groups'."""
    if "pandas_type" in attributes:
        raise InputError(
            f"{name} is part of a pandas table. Give the DataFrame from pandas.read_hdf instead."
        )
    described: dict[str, Any] = {}
    if (stored := attributes.get("feature_names")) is not None:
        names = tuple(map(_text, np.atleast_1d(stored)))
        if len(names) != width or None in names:
            _refuse(name, "feature_names", stored, f"{width:,} strings, one per feature")
        described["feature_names"] = names
    if (stored := attributes.get("dt")) is not None:
        described["dt"] = dt = _number(stored)
        if dt is None or not 0 < dt < math.inf:
            _refuse(name, "dt", stored, "a positive number of picoseconds per frame")
        # Other programs may mean a date by that name, but their files have no such mark.
        if "koopstream" in attributes and "start_time" in attributes:
            described["start_time"] = _number(attributes["start_time"])
    if (stored := attributes.get("recipe")) is not None:
        described["recipe"] = recipe = _text(stored)
        try:
            json.loads(recipe or "")
        except ValueError:
            _refuse(name, "recipe", stored, "a JSON string")
    return described


def _text(value: Any) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value) if isinstance(value, str) else None


def _number(value: Any) -> float | None:
    array = np.asarray(value)
    # By way of its digits, so that a float32 of 0.1 agrees with another file's float64.
    return float(str(array.flat[0])) if array.size == 1 and array.dtype.kind in "fiu" else None


def _refuse(name: str, attribute: str, value: Any, expected: str) -> NoReturn:
    shown = f"an array of shape {value.shape}" if np.ndim(value) else repr(np.asarray(value).item())[:60]
    raise InputError(
        f"The attribute {attribute} that applies to {name} is {shown}, but must be {expected}. "
        "Correct it or delete it."
    )
