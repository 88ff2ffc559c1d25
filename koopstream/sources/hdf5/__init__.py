"""HDF5 feature stores."""

from .store import from_dataset, is_own_store, is_result, scan

__all__ = ["from_dataset", "is_own_store", "is_result", "scan"]
