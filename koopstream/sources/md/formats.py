"""Which reader serves which file name."""

import os
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from .reader import File, ScannedFile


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


def _reader(module: str, function: str = "scan", **options: Any) -> Callable[[File], ScannedFile]:
    """A function of a module that is imported at its first use, since a run seldom needs more than one."""
    return lambda file: getattr(import_module(f".{module}", __package__), function)(file, **options)


def dtr_index(path: str) -> str:
    """DTR is a folder, named by itself or by the empty `clickme.dtr` in it. This file lists its frames."""
    return os.path.join(path if os.path.isdir(path) else os.path.dirname(path), "timekeys")


def _as_text(format: Format, *suffixes: str) -> dict[str, Format]:
    return {suffix + packing: format for suffix in suffixes for packing in ("", ".gz", ".bz2")}


def _whole(suffix: str, is_structure: bool = True) -> Format:
    return Format(
        _reader("delegated", "scan_whole", suffix=suffix), has_topology=True, is_structure=is_structure
    )


def _by_mdanalysis(name: str, is_structure: bool = False) -> Format:
    return Format(_reader("delegated", "scan_with_mdanalysis", format=name), is_structure=is_structure)


def _scan_amber(file: File, is_restart: bool) -> ScannedFile:
    """Amber writes text or NetCDF under any name, and CHARMM calls its own structures .crd too."""
    with open(file.stamp.path, "rb") as stream:
        start = stream.read(4)
    is_netcdf = start in (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")
    if is_restart:
        suffix = ".ncrst" if is_netcdf else ".rst7"
        return _reader("delegated", "scan_whole", suffix=suffix, needs_topology=True)(file)
    if start.startswith(b"*") and file.label.lower().endswith(".crd"):
        return _by_mdanalysis("CRD").scan(file)
    return _reader("netcdf" if is_netcdf else "mdcrd")(file)


FORMATS = {
    ".xtc": Format(_reader("xtc.reader")),
    ".trr": Format(_reader("trr")),
    ".dcd": Format(_reader("dcd")),
    **dict.fromkeys((".nc", ".ncdf", ".netcdf"), Format(_reader("netcdf"))),
    **dict.fromkeys((".h5", ".hdf5"), Format(_reader("hdf5"), has_topology=True)),
    ".h5md": _by_mdanalysis("H5MD"),
    ".tng": _by_mdanalysis("TNG"),
    ".trz": _by_mdanalysis("TRZ"),
    ".coor": _by_mdanalysis("NAMDBIN", is_structure=True),
    **_as_text(Format(_reader("pdb"), has_topology=True, is_structure=True), ".pdb", ".ent"),
    **_as_text(Format(_reader("gro"), has_topology=True, is_structure=True), ".gro"),
    **_as_text(Format(_reader("xyz")), ".xyz"),
    **_as_text(Format(_reader("lammpstrj")), ".lammpstrj"),
    **_as_text(Format(partial(_scan_amber, is_restart=False)), ".mdcrd", ".trj"),
    **_as_text(Format(partial(_scan_amber, is_restart=False), is_structure=True), ".crd"),
    ".arc": Format(_reader("arc"), has_topology=True),
    ".dtr": Format(_reader("delegated", "scan_dtr"), stamped=dtr_index),
    ".gsd": Format(_reader("delegated", "scan_gsd"), has_topology=True),
    ".mol2": Format(_reader("delegated", "scan_mol2"), has_topology=True, is_structure=True),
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
