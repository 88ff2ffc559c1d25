"""Replacing the files of a study all at once, in a folder that may also hold files of the user's.

The folder itself cannot be exchanged: it may be a mount point or a working directory, and NFS and Lustre
have no such call. So for a moment each file is a symbolic link that leads through one more link, `shown`,
and a single rename turns that from the old files to the new ones. Then the links become plain files again.
"""

import fcntl
import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, ResourceError, listing

_NAMES = re.compile(
    r"report\.html|summary\.json|(model|states|smooth)\.h5|(state(\d+|[A-E])|restarts/restart\d+)\.pdb"
)
# The hashes of the files that were written here, and the folder in which the next ones are prepared.
_RECORD, _DRAFT = ".koopstream-files", ".koopstream-draft"


def own_files(folder: Path) -> list[str]:
    """The files of the study in a folder, tidied up after any kill. Refuses a folder that cannot take one."""
    if (folder / _DRAFT).exists():
        with _locked(folder):
            _settle(folder)
    return _checked(folder)


@contextmanager
def replacing_study(folder: Path) -> Iterator[Path]:
    """An empty folder, whose files replace the study in `folder` once the block has ended without error."""
    _checked(folder)
    with _locked(folder):
        try:
            _settle(folder)
            (folder / _DRAFT / "new" / "restarts").mkdir(parents=True)
            yield folder / _DRAFT / "new"
            _switch(folder)
            _settle(folder)
        finally:
            _settle(folder)  # Also if Ctrl-C has cut the first call short.


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Two jobs that write to one folder take turns."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with open(folder / _RECORD, "a") as record:
            with suppress(OSError):  # Lustre may be mounted without locks.
                fcntl.flock(record, fcntl.LOCK_EX)
            yield
    except OSError as error:
        raise ResourceError(f"{folder} could not be written: {error}. Choose another folder.") from error


def _switch(folder: Path) -> None:
    """Make the new files the ones that are shown."""
    draft = folder.resolve() / _DRAFT
    old, new, shown = _checked(folder), _names(draft / "new"), draft / "shown"
    with open(folder / _RECORD, "a") as record:
        print("", *(_hash(draft / "new" / name, name) for name in new), sep="\n", file=record, flush=True)
        os.fsync(record.fileno())
    (draft / "old").mkdir()
    for name in old:
        if (folder / name).exists():
            _put(folder / name, draft / "old" / name)
    try:
        shown.symlink_to("old")
    except OSError:  # There are no links on FAT and on some SMB shares. `_settle` then goes file by file.
        os.replace(draft / "new", shown)
        return
    for name in sorted({*old, *new}):
        _put(shown / name, folder / name, symbolic=True)
    _put(draft / "new", shown, symbolic=True)


def _settle(folder: Path) -> None:
    """Make plain files of the study that is shown, and remove the draft. It can be repeated after a kill."""
    shown = folder / _DRAFT / "shown"
    if shown.exists():
        for name in sorted({*_names(folder), *_names(shown)} - {*_foreign(folder)}):
            if (shown / name).exists():
                _put(shown / name, folder / name)
            else:
                (folder / name).unlink()
        os.replace(shown, shown.with_name("settled"))  # A half-deleted study must never count as shown.
    shutil.rmtree(folder / _DRAFT, ignore_errors=True)


def _put(source: Path, target: Path, *, symbolic: bool = False) -> None:
    """In one step, make `target` the same as `source`, or a symbolic link to it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    spare = target.with_name(".koopstream-next")
    spare.unlink(missing_ok=True)
    if symbolic:
        spare.symlink_to(os.path.relpath(source, target.parent.resolve()))
    else:
        try:
            os.link(source.resolve(), spare)
        except OSError:
            shutil.copy2(source, spare)
    os.replace(spare, target)
    spare.unlink(missing_ok=True)  # A rename does nothing if both are hard links to one file.


def _checked(folder: Path) -> list[str]:
    for needed in folder, folder / "restarts":
        nearest = next(each for each in (needed, *needed.absolute().parents) if os.path.lexists(each))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest} is not a folder that can be written to. Choose another folder.")
    if others := _foreign(folder):
        raise InputError(
            f"{folder} holds {listing(others)}, which koopstream did not write, or which you have changed. "
            "Nothing was replaced. Move such files, or choose another folder."
        )
    return _names(folder)


def _foreign(folder: Path) -> list[str]:
    """The files of the user's that are named like those of a study."""
    written = (folder / _RECORD).read_text().split() if (folder / _RECORD).is_file() else []

    def is_own(name: str) -> bool:
        if (path := folder / name).is_symlink():
            return _DRAFT in path.readlink().parts
        # A record may also hold hashes without names.
        return path.is_file() and any(_hash(path, each) in written for each in (name, ""))

    return [name for name in _names(folder) if not is_own(name)]


def _names(folder: Path) -> list[str]:
    paths = [*folder.glob("*"), *folder.glob("restarts/*")]
    return sorted(filter(_NAMES.fullmatch, (path.relative_to(folder).as_posix() for path in paths)))


def _hash(path: Path, name: str) -> str:
    """With the name, since a copy that the user has made is theirs."""
    return hashlib.sha256(name.encode() + path.read_bytes()).hexdigest()
