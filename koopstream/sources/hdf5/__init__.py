"""HDF5 feature stores."""

from .store import from_dataset, own_kind, scan

__all__ = ["from_dataset", "own_kind", "scan"]
