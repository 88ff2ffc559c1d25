"""From paths, patterns and folders to files, and from each file to its kind."""

import glob
import os
from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

from ..errors import InputError, listing
from . import md, text
from .files import natural_key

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
    name = path.lower()
    if name.endswith(_HDF5):
        return "MD" if md.is_mdtraj_h5(path) else "HDF5"
    if name.endswith(_NUMPY):
        return "NumPy"
    if name.endswith(tuple(md.SUFFIXES)):
        return "MD"
    return "text" if text.recognises(path) else None


def find_files(given: str, *, want_md: bool) -> list[str]:
    """The files that a path, a pattern or a folder stands for, in natural order."""
    path = os.path.expanduser(given)
    matches = [path] if os.path.exists(path) else sorted(glob.glob(path, recursive=True), key=natural_key)
    if not matches:
        cause = "matches no file" if glob.has_magic(path) else "does not exist"
        where = "" if os.path.isabs(path) else f", which is taken from {os.getcwd()}"
        raise InputError(f"'{given}' {cause}. Check the path{where}.")
    files = [
        file
        for match in matches
        for file in (_in_folder(match, want_md) if os.path.isdir(match) else [match])
    ]
    if special := [file for file in files if os.path.exists(file) and not os.path.isfile(file)]:
        raise InputError(
            f"{special[0]} is a pipe or a device, which cannot be read twice. Save it as a file."
        )
    return list(dict.fromkeys(files))


def _in_folder(folder: str, want_md: bool) -> list[str]:
    """The trajectories in a simulation folder, without its topologies, logs and inputs."""
    try:
        names = sorted((name for name in os.listdir(folder) if name[0] not in ".#"), key=natural_key)
    except OSError as error:
        raise InputError(
            f"The folder {folder} cannot be read: {error.strerror}. Check its permissions."
        ) from error
    groups: dict[str, list[str]] = defaultdict(list)
    structures = []
    for name in names:
        path = os.path.join(folder, name)
        kind = None if os.path.isdir(path) else _kind_by_name(path)
        if kind is None or (want_md and kind != "MD"):
            continue
        if name.lower().endswith(tuple(md.STRUCTURE_SUFFIXES)):
            structures.append(path)
        else:
            # Files with different endings are seldom more runs: md.xtc and md.trr are the same one twice.
            groups[_ending(name)].append(path)
    if len(groups) > 1:
        examples = [os.path.basename(paths[0]) for paths in groups.values()]
        raise InputError(
            f"The folder {folder} holds several kinds of data: {listing(examples)}. Choose one with a "
            f"pattern such as '{os.path.join(folder, '*' + os.path.splitext(examples[0])[1])}'."
        )
    files = next(iter(groups.values()), structures)
    if not files:
        raise InputError(
            f"The folder {folder} holds no {'MD trajectories' if want_md else 'data that can be read'}. "
            "Name the files, or search its subfolders with a pattern such as "
            f"'{os.path.join(folder, '**', '*.xtc')}'."
        )
    return files


def _ending(name: str) -> str:
    name = name.lower().removesuffix(".gz")
    return "colvar" if "colvar" in name and not name.endswith(".traj") else os.path.splitext(name)[1]
