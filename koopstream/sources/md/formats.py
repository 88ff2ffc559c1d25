"""Which reader serves which file name."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from . import arc, dcd, delegated, gro, hdf5, lammpstrj, mdcrd, netcdf, pdb, trr, xyz
from .reader import File, ScannedFile
from .xtc import reader as xtc


class Format(NamedTuple):
    """How to read the files with certain endings.

    Attributes:
        has_topology: Whether such a file can say what its atoms are.
        is_structure: Whether it usually holds a single structure that lies beside the trajectories.
        stamped: The file that holds the data, from the path that was given.
    """

    scan: Callable[[File], ScannedFile]
    has_topology: bool = False
    is_structure: bool = False
    stamped: Callable[[str], str] = str


def _also_gzipped(suffix: str, format: Format) -> dict[str, Format]:
    return {suffix: format, f"{suffix}.gz": format}


def _read_whole(*suffixes: str, has_topology: bool, is_structure: bool = True) -> dict[str, Format]:
    scan = partial(delegated.scan_whole, needs_topology=not has_topology)
    return {suffix: Format(partial(scan, suffix=suffix), has_topology, is_structure) for suffix in suffixes}


FORMATS = {
    ".xtc": Format(xtc.scan),
    ".trr": Format(trr.scan),
    ".dcd": Format(dcd.scan),
    **dict.fromkeys((".nc", ".ncdf", ".netcdf"), Format(netcdf.scan)),
    **dict.fromkeys((".h5", ".hdf5"), Format(hdf5.scan, has_topology=True)),
    **_also_gzipped(".pdb", Format(pdb.scan, has_topology=True, is_structure=True)),
    **_also_gzipped(".gro", Format(gro.scan, has_topology=True, is_structure=True)),
    **_also_gzipped(".xyz", Format(xyz.scan)),
    **_also_gzipped(".lammpstrj", Format(lammpstrj.scan)),
    **_also_gzipped(".mdcrd", Format(mdcrd.scan)),
    **_also_gzipped(".crd", Format(mdcrd.scan, is_structure=True)),
    ".arc": Format(arc.scan, has_topology=True),
    ".dtr": Format(delegated.scan_dtr, stamped=delegated.dtr_index),
    ".gsd": Format(delegated.scan_gsd, has_topology=True),
    **_read_whole(".lh5", has_topology=True, is_structure=False),
    **_read_whole(".cif", ".mmcif", ".pdbx", ".cif.gz", ".mmcif.gz", ".pdbx.gz", has_topology=True),
    **_read_whole(".mol2", ".hoomdxml", has_topology=True),
    **_read_whole(".inpcrd", ".restrt", ".rst7", ".ncrst", has_topology=False),
}

SUFFIXES = tuple(FORMATS)
STRUCTURE_SUFFIXES = tuple(suffix for suffix, format in FORMATS.items() if format.is_structure)
