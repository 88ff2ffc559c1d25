"""HDF5 feature stores."""

from .store import check_open, scan, scan_open

__all__ = ["check_open", "scan", "scan_open"]
