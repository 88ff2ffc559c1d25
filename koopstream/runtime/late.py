"""Libraries that are imported at their first use, so that a run which does not need them starts sooner."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["h5py", "postpone_numpy_tools"]


class _Late:
    """Stands for a module. Unlike `importlib`'s lazy loader, it may be used first by several threads."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


def postpone_numpy_tools() -> None:
    """SciPy takes every name of NumPy, and so would import two large packages that it does not use."""
    import numpy

    for name in "f2py", "testing":
        vars(numpy).setdefault(name, _Late(f"numpy.{name}"))


if TYPE_CHECKING:
    import h5py
else:
    h5py = _Late("h5py")
