"""Bridges to the tools that people already use."""

from typing import TYPE_CHECKING, Any

from ..errors import optional_import
from .deeptime_model import to_deeptime
from .export import export

if TYPE_CHECKING:
    from .transformer import Koopman

__all__ = ["Koopman", "export", "to_deeptime"]


def __getattr__(name: str) -> Any:
    if name != "Koopman":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    # Its base classes are scikit-learn's, so it cannot be defined without that package.
    optional_import("sklearn", "koopstream.interop.Koopman", "'koopstream[sklearn]'")
    from .transformer import Koopman

    return Koopman


def __dir__() -> list[str]:
    return __all__
