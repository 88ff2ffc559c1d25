"""Tables of numbers in text: PLUMED, GROMACS, cpptraj, NAMD, CSV and the like, also gzipped.

`pages` undoes compression and encoding, `detection` finds the format, and `scanner` checks every line
once and notes where the rows lie. `rows` is the parser itself. `named` reads DataFrames and stored tables.
For all of them, `header` says what the columns are, and `runs` splits the rows into trajectories.
"""

import os
import re

_TABLE = re.compile(
    r"(colvar([._-].*|\d*)|.*\.(colvar(\.\d+)?|xvg|colvars\.traj|csv|tsv|dat|txt))(\.gz)?", re.I
)
_OTHER = re.compile(
    r"(bck\.|[.#~]|readme|provenance|licen[cs]e|plumed([._-].*|\d*)\.dat|(hills|kernels)\b).*"
    r"|.*(~|\.(bak|old|log|png|pdf|svg|py|sh|ipynb|npy|npz|h5|hdf5|xtc|trr|dcd|nc|pdb|gro|json))",
    re.I,
)


def recognises(path: str) -> bool:
    """Whether a file in a folder has the name of a table, and not of a backup, an input or a note."""
    name = os.path.basename(path)
    return bool(_TABLE.fullmatch(name)) and not _OTHER.fullmatch(name)
