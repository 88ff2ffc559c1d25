"""Which reader serves which file name."""

from collections.abc import Callable

from . import arc, dcd, gro, hdf5, lammpstrj, mdcrd, netcdf, pdb, trr, xtc, xyz
from .reader import File, Scan

SCANS: dict[str, Callable[[File], Scan]] = {
    ".xtc": xtc.scan,
    ".trr": trr.scan,
    ".dcd": dcd.scan,
    **dict.fromkeys((".nc", ".ncdf", ".netcdf"), netcdf.scan),
    **dict.fromkeys((".h5", ".hdf5"), hdf5.scan),
    **dict.fromkeys((".pdb", ".pdb.gz"), pdb.scan),
    **dict.fromkeys((".gro", ".gro.gz"), gro.scan),
    **dict.fromkeys((".xyz", ".xyz.gz"), xyz.scan),
    **dict.fromkeys((".lammpstrj", ".lammpstrj.gz"), lammpstrj.scan),
    **dict.fromkeys((".mdcrd", ".mdcrd.gz", ".crd", ".crd.gz"), mdcrd.scan),
    ".arc": arc.scan,
}

SUFFIXES = tuple(SCANS)
STRUCTURE_SUFFIXES = (".pdb", ".pdb.gz", ".gro", ".gro.gz")
WITH_TOPOLOGY = (*STRUCTURE_SUFFIXES, ".h5", ".hdf5", ".arc")
