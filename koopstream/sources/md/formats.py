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


def _as_text(format: Format, *suffixes: str) -> dict[str, Format]:
    return {suffix + packing: format for suffix in suffixes for packing in ("", ".gz", ".bz2")}


def _whole(suffix: str, is_structure: bool = True) -> Format:
    return Format(partial(delegated.scan_whole, suffix=suffix), has_topology=True, is_structure=is_structure)


def _by_mdanalysis(name: str, is_structure: bool = False) -> Format:
    return Format(partial(delegated.scan_with_mdanalysis, format=name), is_structure=is_structure)


def _scan_amber(file: File, is_restart: bool) -> ScannedFile:
    """Amber writes text or NetCDF under any name, and CHARMM calls its own structures .crd too."""
    with open(file.stamp.path, "rb") as stream:
        start = stream.read(4)
    is_netcdf = start in (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
    if is_restart:
        return delegated.scan_whole(file, ".ncrst" if is_netcdf else ".rst7", needs_topology=True)
    if start.startswith(b"*") and file.label.lower().endswith(".crd"):
        return delegated.scan_with_mdanalysis(file, "CRD")
    return (netcdf if is_netcdf else mdcrd).scan(file)


FORMATS = {
    ".xtc": Format(xtc.scan),
    ".trr": Format(trr.scan),
    ".dcd": Format(dcd.scan),
    **dict.fromkeys((".nc", ".ncdf", ".netcdf"), Format(netcdf.scan)),
    **dict.fromkeys((".h5", ".hdf5"), Format(hdf5.scan, has_topology=True)),
    ".h5md": _by_mdanalysis("H5MD"),
    ".tng": _by_mdanalysis("TNG"),
    ".trz": _by_mdanalysis("TRZ"),
    ".coor": _by_mdanalysis("NAMDBIN", is_structure=True),
    **_as_text(Format(pdb.scan, has_topology=True, is_structure=True), ".pdb", ".ent"),
    **_as_text(Format(gro.scan, has_topology=True, is_structure=True), ".gro"),
    **_as_text(Format(xyz.scan), ".xyz"),
    **_as_text(Format(lammpstrj.scan), ".lammpstrj"),
    **_as_text(Format(partial(_scan_amber, is_restart=False)), ".mdcrd", ".trj"),
    **_as_text(Format(partial(_scan_amber, is_restart=False), is_structure=True), ".crd"),
    ".arc": Format(arc.scan, has_topology=True),
    ".dtr": Format(delegated.scan_dtr, stamped=delegated.dtr_index),
    ".gsd": Format(delegated.scan_gsd, has_topology=True),
    ".mol2": Format(delegated.scan_mol2, has_topology=True, is_structure=True),
    ".lh5": _whole(".lh5", is_structure=False),
    **{end: _whole(end) for end in (".cif", ".mmcif", ".pdbx", ".cif.gz", ".mmcif.gz", ".pdbx.gz")},
    ".hoomdxml": _whole(".hoomdxml"),
    **dict.fromkeys(
        (".inpcrd", ".restrt", ".rst7", ".ncrst"),
        Format(partial(_scan_amber, is_restart=True), is_structure=True),
    ),
}

SUFFIXES = tuple(FORMATS)
STRUCTURE_SUFFIXES = tuple(suffix for suffix, format in FORMATS.items() if format.is_structure)
