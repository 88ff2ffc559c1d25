"""What the readers of ready-made arrays share: their shapes, their bytes, and the choice among several."""

from .plain import fill, open_bytes

__all__ = ["fill", "open_bytes"]
