"""MD trajectories: one `Reader` of positions per format, and a `Scanner` that turns them into features."""

from .formats import STRUCTURE_SUFFIXES, SUFFIXES
from .hdf5 import is_mdtraj_h5
from .scanner import Scanner, from_memory

__all__ = ["STRUCTURE_SUFFIXES", "SUFFIXES", "Scanner", "from_memory", "is_mdtraj_h5"]
