"""Slow coordinates, timescales and equilibrium averages from molecular dynamics data of any size.

The names in `__all__` are the public interface. Everything in the other modules is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import EstimationError, InputError, KoopstreamError, KoopstreamWarning, ResourceError

__version__ = "0.1.0"

# Each name is imported at its first use, so that `koopstream --help` need not wait for numba and SciPy.
_MODULES = ("basis", "features", "interop", "plots", "systems")
_HOMES = {
    "engine.options": ("PassOptions",),
    "estimation.accumulate": ("accumulate", "merge"),
    "estimation.bootstraps": ("Bootstrap",),
    "estimation.chapman_kolmogorov": ("ChapmanKolmogorov", "chapman_kolmogorov"),
    "estimation.cross_validation": ("CrossValidation", "cross_validate"),
    "estimation.expectations": ("correlation", "expectation"),
    "estimation.fit": ("fit",),
    "estimation.frame_weights": ("FrameWeights", "frame_weights"),
    "estimation.histogram": ("Histogram", "histogram"),
    "estimation.mapping": ("featurize", "project", "weigh"),
    "estimation.scan": ("Scan", "bootstrap", "scan"),
    "moments.accumulator": ("Accumulator",),
    "moments.moments": ("Moments",),
    "moments.weights": ("Weights",),
    "solvers.diagnostics": ("Diagnostics",),
    "solvers.model": ("Model",),
    "solvers.reweight": ("reweight",),
    "solvers.scores": ("Vamp", "score", "vamp"),
    "solvers.solve": ("solve",),
    "sources.discovery": ("parts",),
    "sources.inputs": ("source", "write_index"),
    "sources.source": ("Source",),
    "storage.results": ("load", "save"),
}

if TYPE_CHECKING:
    from . import basis, features, interop, plots, systems
    from .engine.options import PassOptions
    from .estimation.accumulate import accumulate, merge
    from .estimation.bootstraps import Bootstrap
    from .estimation.chapman_kolmogorov import ChapmanKolmogorov, chapman_kolmogorov
    from .estimation.cross_validation import CrossValidation, cross_validate
    from .estimation.expectations import correlation, expectation
    from .estimation.fit import fit
    from .estimation.frame_weights import FrameWeights, frame_weights
    from .estimation.histogram import Histogram, histogram
    from .estimation.mapping import featurize, project, weigh
    from .estimation.scan import Scan, bootstrap, scan
    from .moments.accumulator import Accumulator
    from .moments.moments import Moments
    from .moments.weights import Weights
    from .solvers.diagnostics import Diagnostics
    from .solvers.model import Model
    from .solvers.reweight import reweight
    from .solvers.scores import Vamp, score, vamp
    from .solvers.solve import solve
    from .sources.discovery import parts
    from .sources.inputs import source, write_index
    from .sources.source import Source
    from .storage.results import load, save

__all__ = [
    "Accumulator",
    "Bootstrap",
    "ChapmanKolmogorov",
    "CrossValidation",
    "Diagnostics",
    "EstimationError",
    "FrameWeights",
    "Histogram",
    "InputError",
    "KoopstreamError",
    "KoopstreamWarning",
    "Model",
    "Moments",
    "PassOptions",
    "ResourceError",
    "Scan",
    "Source",
    "Vamp",
    "Weights",
    "accumulate",
    "basis",
    "bootstrap",
    "chapman_kolmogorov",
    "correlation",
    "cross_validate",
    "expectation",
    "features",
    "featurize",
    "fit",
    "frame_weights",
    "histogram",
    "interop",
    "load",
    "merge",
    "parts",
    "plots",
    "project",
    "reweight",
    "save",
    "scan",
    "score",
    "solve",
    "source",
    "systems",
    "vamp",
    "weigh",
    "write_index",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f".{home}", __name__), name)
            return globals()[name]
    hint = ". TICA is fit(data, lag, method='symmetrized')." if name.lower() == "tica" else ""
    raise AttributeError(f"module 'koopstream' has no attribute '{name}'{hint}")


def __dir__() -> list[str]:
    return __all__
