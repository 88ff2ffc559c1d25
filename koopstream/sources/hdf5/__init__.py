"""HDF5 feature stores."""

from .store import check_open, is_result, scan, scan_open

__all__ = ["check_open", "is_result", "scan", "scan_open"]
