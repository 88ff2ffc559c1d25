"""Slow coordinates, timescales and equilibrium averages from molecular dynamics data of any size."""

from .errors import InputError, KoopstreamError, KoopstreamWarning

__version__ = "0.1.0"
__all__ = ["InputError", "KoopstreamError", "KoopstreamWarning"]
