"""Output files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from .errors import InputError, ResourceError

Path = str | os.PathLike[str]


def check_output(path: Path, inputs: Iterable[str] = ()) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is one of the inputs."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The output must be a path, not a value of type {type(path).__name__}.")
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if os.path.exists(target):
        if not os.path.isfile(target):
            raise InputError(f"The output {path} is a folder or a device. Give the name of a file.")
        if any(os.path.exists(other) and os.path.samefile(target, other) for other in inputs):
            raise InputError(f"The output {path} is also an input, and would be lost. Choose another name.")
    if not os.path.isdir(folder):
        raise InputError(f"{path} cannot be written: the folder {folder} does not exist. Create it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written: {folder} is read-only. Choose another folder.")


def draft_path(path: Path, tag: str) -> str:
    """The hidden file beside `path` in which it is prepared."""
    folder, name = os.path.split(os.path.realpath(path))
    return os.path.join(folder, f".{name}.{tag}.partial")


@contextmanager
def replacing(path: Path, *, tag: str | None = None, resumable: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error.

    Args:
        tag: Names the draft. With a fixed one, a killed process leaves one draft however often it runs.
        resumable: Open an existing draft as it is, and keep it after an error.
    """
    check_output(path)
    draft = draft_path(path, tag or secrets.token_hex(4))
    try:
        with open(draft, "r+b" if resumable and os.path.exists(draft) else "w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, os.path.realpath(path))
    except OSError as error:
        raise ResourceError(
            f"{path} could not be written: {error.strerror or error}. Any earlier file of that name is "
            "unchanged. Free some space, or choose another folder."
        ) from error
    finally:
        if not resumable:
            with suppress(OSError):
                os.unlink(draft)
