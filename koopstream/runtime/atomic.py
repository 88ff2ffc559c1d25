"""Output files that appear whole or not at all."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from ..errors import InputError, ResourceError, check_type

Path = str | os.PathLike[str]


def check_output(path: Path, inputs: Iterable[Path] = (), *, resolved: Iterable[str] = ()) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is one of the inputs.

    Args:
        resolved: More inputs, known to be no links. Their names rule out nearly all of them, so the file
            system is not asked about each file of a large project.
    """
    check_type(path, str | os.PathLike, "The output must be a path")
    target = os.path.realpath(path)
    folder, name = os.path.split(target)
    if os.path.exists(target):
        if not os.path.isfile(target):
            raise InputError(f"The output {path} is a folder or a device. Give the name of a file.")
        others = [*inputs, *(each for each in resolved if each.lower().endswith(name.lower()))]
        if any(os.path.exists(other) and os.path.samefile(target, other) for other in others):
            raise InputError(f"The output {path} is also an input, and would be lost. Choose another name.")
    if not os.path.isdir(folder):
        raise InputError(f"{path} cannot be written: the folder {folder} does not exist. Create it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written: {folder} is read-only. Choose another folder.")


def draft_path(path: Path) -> str:
    """The hidden file in which `path` is prepared. The name is fixed, so killed runs leave only one."""
    folder, name = os.path.split(os.path.realpath(path))
    return os.path.join(folder, f".{name}.partial")


@contextmanager
def replacing(path: Path, *, resume: Callable[[BinaryIO], bool] | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error.

    Args:
        resume: Says whether to go on in a draft that was left behind. With it, a draft outlives an error.
    """
    check_output(path)
    draft = draft_path(path)
    try:
        with _open_draft(draft, resume) as file:
            try:
                yield file
                file.flush()
                os.fsync(file.fileno())
                if not _is_named(file, draft):
                    raise InputError(
                        f"{path} is being written by another job as well. Give each job its own file."
                    )
                os.replace(draft, os.path.realpath(path))
            except BaseException:
                if resume is None and _is_named(file, draft):
                    os.unlink(draft)
                raise
    except OSError as error:
        if error.filename not in (None, draft):
            raise  # The block failed on some other file.
        raise ResourceError(
            f"{path} could not be written: {error.strerror or error}. Any earlier file of that name is "
            "unchanged. Free some space, or choose another folder."
        ) from error


def _open_draft(draft: str, resume: Callable[[BinaryIO], bool] | None) -> BinaryIO:
    with suppress(FileNotFoundError):
        if resume is not None:
            with open(draft, "rb") as file:
                if resume(file):
                    return open(draft, "r+b")
        os.unlink(draft)  # Never truncate it: a job that is still writing there would mix with this one.
    return open(draft, "x+b")


def _is_named(file: BinaryIO, path: str) -> bool:
    return os.path.exists(path) and os.path.samestat(os.fstat(file.fileno()), os.stat(path))
