"""Errors and warnings. Each message gives the place, the cause and the remedy."""

import errno
import importlib
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType, UnionType

_collected: ContextVar[list[str]] = ContextVar("collected warnings")
_READ_REMEDIES = {
    **dict.fromkeys((errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP), "Check the path"),
    **dict.fromkeys((errno.EACCES, errno.EPERM), "Check its permissions"),
    errno.EMFILE: "Allow more open files with `ulimit -n`",
}


class KoopstreamError(Exception):
    """The base of every error that a user can cause."""


class InputError(KoopstreamError, ValueError):
    """A file, an array or an argument cannot be used as it is."""


class EstimationError(KoopstreamError):
    """The data was read, but does not determine what was asked for."""


class ResourceError(KoopstreamError):
    """Memory, disk space, a worker or an optional package is lacking."""


class KoopstreamWarning(UserWarning):
    """The result stands, but needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `KoopstreamWarning` that points at the caller's own code."""
    if (collected := _collected.get(None)) is not None:
        collected.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, KoopstreamWarning, stacklevel=level)


@contextmanager
def collecting_warnings(messages: list[str]) -> Iterator[None]:
    """Within the block, this thread's `warn` only appends to `messages`, for another thread to issue."""
    token = _collected.set(messages)
    try:
        yield
    finally:
        _collected.reset(token)


def cannot_read(place: object, error: OSError) -> InputError:
    """The error for a file that the operating system cannot read, with the remedy that fits the cause."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    remedy = _READ_REMEDIES.get(error.errno or 0, "Check the file and its disk, and try again")
    return InputError(f"{place} cannot be read: {cause}. {remedy}.")


@contextmanager
def reading(place: object) -> Iterator[None]:
    """Raise `cannot_read` for any OSError in the block. `place` names the file."""
    try:
        yield
    except OSError as error:
        raise cannot_read(place, error) from error


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message: `a, b, c and 7 more`."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def whole_number(name: str, value: object, least: int = 1) -> int:
    """The argument `name` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        hint = ""
        if isinstance(value, float) and value.is_integer() and value >= least:
            hint = f" Write {int(value)}, not {float(value)}."
        if name == "lag":
            hint += " It counts frames; a time needs its unit, as in '0.5 ns'."
        raise InputError(f"{name}={value!r} is not valid. Give a whole number of at least {least}.{hint}")
    return int(value)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse an argument that is not one of `choices`."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise InputError(f"{name}={value!r} is not known. Choose from {', '.join(map(repr, choices))}.")


def check_type(value: object, kinds: type | UnionType, demand: str, remedy: str = "") -> None:
    """Refuse a value of another type. `demand` opens the message, as in "export takes a Model"."""
    if not isinstance(value, kinds):
        raise InputError(f"{demand}, not a value of type {type(value).__name__}. {remedy}".rstrip())


def no_attribute(owner: object, name: str, instead: Mapping[str, str]) -> AttributeError:
    """The error for a missing attribute. `instead` gives our form of the names that other libraries use."""
    remedy = f". Use {instead[name]}." if name in instead else ""
    message = f"'{type(owner).__name__}' object has no attribute '{name}'{remedy}"
    return AttributeError(message, name=name, obj=owner)


def optional_import(module: str, purpose: str, install: str) -> ModuleType:
    """Import a package that koopstream does not require, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ResourceError(f"{purpose} needs {module}. Install it with: pip install {install}") from error
