"""From paths, patterns and folders to files, and from each file to its kind."""

import glob
import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from ..errors import InputError, listing, reading
from . import hdf5, md, tables
from .io.files import natural_key

Kind = Literal["MD", "HDF5", "NumPy", "text"]

_HDF5 = (".h5", ".hdf5", ".hdf", ".he5")
_NUMPY = (".npy", ".npz")
_MAGIC: dict[bytes, Kind] = {b"\x89HDF\r\n": "HDF5", b"\x93NUMPY": "NumPy"}


@dataclass(frozen=True)
class Parts:
    """Files that are consecutive parts of one trajectory."""

    inputs: tuple[str, ...]


def parts(*inputs: str | os.PathLike[str] | list[str | os.PathLike[str]]) -> Parts:
    """Declare files as one trajectory that was written in consecutive parts, for `source`.

    Pairs then span the parts, and a frame that is repeated at a restart counts once.

    Args:
        inputs: Paths in order of time, or patterns such as "run1.part*.xtc".

    Returns:
        An input for `source`, alone or in a list with others. No file is opened yet.

    Examples:
        The second file begins with the frame that ends the first.

        >>> import tempfile
        >>> import numpy as np
        >>> import koopstream as ks
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.save(f"{folder}/part1.npy", [1.0, 2.0, 3.0])
        ...     np.save(f"{folder}/part2.npy", [3.0, 4.0])
        ...     ks.source(ks.parts(f"{folder}/part*.npy")).read(0).ravel()
        array([1., 2., 3., 4.])
    """
    paths = [path for item in inputs for path in (item if isinstance(item, list | tuple) else [item])]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("parts takes the paths of one or more files, or patterns that match them.")
    return Parts(tuple(os.fspath(path) for path in paths))


def kind_of(path: str) -> Kind:
    """Which reader a named file is for. What nothing else claims is tried as text."""
    if kind := _kind_by_name(path):
        return kind
    try:
        with open(path, "rb") as file:
            return _MAGIC.get(file.read(6), "text")
    except OSError:
        return "text"  # Its reader says why the file does not open.


def _kind_by_name(path: str) -> Kind | None:
    name = path.lower().rstrip(os.sep)
    if name.endswith(_HDF5):
        from .md.hdf5 import is_mdtraj_h5

        return "MD" if is_mdtraj_h5(path) else "HDF5"
    if name.endswith(_NUMPY):
        return "NumPy"
    if name.endswith(md.SUFFIXES):
        return "MD"
    return "text" if tables.recognises(path) else None


def find_files(given: str, *, want_md: bool) -> list[str]:
    """The files that a path, a pattern or a folder stands for, in natural order."""
    path = os.path.expanduser(given)
    matches = [path] if os.path.exists(path) else sorted(glob.glob(path, recursive=True), key=natural_key)
    if not matches:
        cause = "matches no file" if glob.has_magic(path) else "does not exist"
        where = "" if os.path.isabs(path) else f", which is taken from {os.getcwd()}"
        raise InputError(f"'{given}' {cause}. Check the path{where}.")
    files = []
    for match in matches:
        if _is_folder(match):
            files += _in_folder(match, want_md)
        elif os.path.isfile(match) or os.path.isdir(match) or not os.path.exists(match):
            files.append(match)  # If it is a broken link, its reader says so.
        else:
            raise InputError(f"{match} is a pipe or a device, which cannot be read twice. Save it as a file.")
    return list(dict.fromkeys(files))


def _is_folder(path: str) -> bool:
    """Whether a path is a folder of files. A DTR folder of Desmond is not, since it is one trajectory."""
    return os.path.isdir(path) and not path.lower().rstrip(os.sep).endswith(".dtr")


def _in_folder(folder: str, want_md: bool) -> list[str]:
    """The trajectories in a simulation folder, without its topologies, logs, inputs and saved results."""
    groups, structures, subfolders = _contents(folder, want_md)
    # Files with different endings are seldom more runs: md.xtc and md.trr are the same one twice.
    if len(groups) > 1:
        raise InputError(
            f"The folder {folder} holds several kinds of data: "
            f"{listing(os.path.basename(paths[0]) for paths in groups)}. Choose one with a pattern such as "
            f"'{_pattern(folder, groups[0][0])}'."
        )
    if groups:
        return groups[0]
    for subfolder in subfolders:
        if os.access(subfolder, os.R_OK) and (below := _contents(subfolder, want_md).groups):
            raise InputError(
                f"The folder {folder} holds no trajectories, but its subfolders do. Choose them with a "
                f"pattern such as '{_pattern(os.path.join(folder, '*'), below[0][0])}'."
            )
    if not structures:
        raise InputError(
            f"The folder {folder} holds no {'MD trajectories' if want_md else 'data that can be read'}. "
            "Name the files, or search its subfolders with a pattern such as "
            f"'{os.path.join(folder, '**', '*.xtc')}'."
        )
    return structures


class _Folder(NamedTuple):
    """A folder's data files by ending, the files that usually hold one structure, and its subfolders."""

    groups: list[list[str]]
    structures: list[str]
    subfolders: list[str]


def _contents(folder: str, want_md: bool) -> _Folder:
    with reading(f"The folder {folder}"):
        names = sorted((name for name in os.listdir(folder) if name[0] not in ".#"), key=natural_key)
    groups: dict[str, list[str]] = defaultdict(list)
    structures, subfolders = [], []
    for name in names:
        path = os.path.join(folder, name)
        if _is_folder(path):
            subfolders.append(path)
        elif name.lower().endswith(md.STRUCTURE_SUFFIXES):
            structures.append(path)
        elif _is_data(path, want_md):
            groups[_ending(name)].append(path)
    return _Folder(list(groups.values()), structures, subfolders)


def _is_data(path: str, want_md: bool) -> bool:
    kind = _kind_by_name(path)
    if want_md:
        return kind == "MD"
    return kind is not None and (kind != "HDF5" or hdf5.own_kind(path) in (None, "features"))


def _pattern(folder: str, example: str) -> str:
    """A pattern for the files like `example`."""
    name = os.path.basename(example)
    return os.path.join(folder, f"{name[:6]}*" if name[:6].lower() == "colvar" else f"*{Path(name).suffix}")


def _ending(name: str) -> str:
    name = name.lower().removesuffix(".gz")
    return "colvar" if "colvar" in name and not name.endswith(".traj") else os.path.splitext(name)[1]
