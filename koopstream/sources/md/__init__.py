"""MD trajectories: one `Reader` of positions per format, and a `MdScanner` that turns them into features."""

from .formats import STRUCTURE_SUFFIXES as STRUCTURE_SUFFIXES
from .formats import SUFFIXES as SUFFIXES
from .recording import Recording as Recording
from .scanner import MdScanner as MdScanner
from .scanner import open_recording as open_recording
from .scanner import survey as survey
