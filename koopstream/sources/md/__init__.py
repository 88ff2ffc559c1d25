"""MD trajectories: one `Reader` of positions per format, and a `Scanner` that turns them into features."""

from .formats import STRUCTURE_SUFFIXES, SUFFIXES
from .hdf5 import is_mdtraj_h5
from .scanner import Scanner, survey

__all__ = ["STRUCTURE_SUFFIXES", "SUFFIXES", "Scanner", "is_mdtraj_h5", "survey"]
