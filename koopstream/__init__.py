"""Slow coordinates, timescales and equilibrium averages from molecular dynamics data of any size.

`__init__.pyi` lists the public interface. Everything in the other modules is internal.
"""

from typing import Any

import lazy_loader

__version__ = "0.2.0"

# Each name is imported at its first use, so that `koopstream --help` need not wait for numba and SciPy.
_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name in __all__:
        return _import_name(name)
    hint = ". TICA is fit(data, lag, method='symmetrized')." if name.lower() == "tica" else ""
    raise AttributeError(f"module 'koopstream' has no attribute '{name}'{hint}")
