"""MD trajectories: one `Reader` of positions per format, and a `MdScanner` that turns them into features."""

from .formats import STRUCTURE_SUFFIXES, SUFFIXES
from .hdf5 import is_mdtraj_h5
from .recording import Recording
from .scanner import MdScanner, open_recording, survey

__all__ = [
    "STRUCTURE_SUFFIXES",
    "SUFFIXES",
    "MdScanner",
    "Recording",
    "is_mdtraj_h5",
    "open_recording",
    "survey",
]
