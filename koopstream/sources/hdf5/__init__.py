"""HDF5 feature stores."""

from .store import scan

__all__ = ["scan"]
