"""What the readers share: bytes, compression, HDF5 files, the shapes of arrays and the choice among them."""

from .plain import fill, open_bytes

__all__ = ["fill", "open_bytes"]
