"""The progress of a call, kept in a file so that the same call can continue after it was killed."""

import os
import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, ResourceError, warn
from ..runtime.atomic import Path, replacing
from ..storage.records import Record, decode_partial, encode_partial

VERSION = 1
# Seconds between saves, and the share of the run that they may take if they are slow.
_INTERVAL, _SHARE = 2.0, 0.015


@dataclass(frozen=True)
class Progress:
    """One pass, whose first `done` tasks have been merged into `value`."""

    key: str
    n_tasks: int
    done: int = 0
    value: Any = None


class Checkpoint:
    """The progress of each pass of one call.

    The file is a zip of NumPy arrays, whose checksums show any damage, and it is replaced atomically.

    Args:
        identity: What the call depends on, each under a name that a message can use.
    """

    def __init__(self, path: Path, identity: dict[str, str]) -> None:
        self._path, self._identity = path, identity
        self._passes: list[Progress] = []
        self._warned = False
        if os.path.exists(path) and os.path.getsize(path):
            self._load()
        else:
            self._write()  # An unusable path shows now, and not at the first kill.
        self._due = time.monotonic() + _INTERVAL

    def resume(self, number: int, fresh: Progress) -> Progress:
        """Where pass `number` had got to, or `fresh`."""
        if number >= len(self._passes):
            return fresh
        if self._passes[number].key != fresh.key:
            raise self._foreign("passes")
        return self._passes[number]

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, number: int, progress: Progress, secure: Callable[[int, int], None] | None = None) -> None:
        """A failure costs no more than the protection, so the pass goes on.

        Args:
            secure: Makes an output durable first. Its time counts toward the cost of saving.
        """
        if number < len(self._passes) and self._passes[number] is progress:
            return
        self._passes[number:] = [progress]
        started = time.monotonic()
        if secure:
            secure(progress.n_tasks, progress.done)
        try:
            self._write()
        except ResourceError as error:
            if not self._warned:
                warn(f"The run continues without a current checkpoint. {error}")
            self._warned = True
        now = time.monotonic()
        self._due = now + max(_INTERVAL, (now - started) / _SHARE)

    def _write(self) -> None:
        passes = {
            str(i): {
                "key": each.key,
                "n_tasks": each.n_tasks,
                "done": each.done,
                "value": encode_partial(each.value),
            }
            for i, each in enumerate(self._passes)
        }
        record = {
            "koopstream": "checkpoint",
            "version": VERSION,
            "identity": self._identity,
            "passes": passes,
        }
        entries = _flatten(record)
        with replacing(self._path) as file:
            np.savez(file, n_entries=len(entries), **entries)

    def _load(self) -> None:
        try:
            record = self._read()
            version, identity = record["version"], record["identity"]
            if version <= VERSION:
                passes = record.get("passes", {})
                saved = [passes[str(i)] for i in range(len(passes))]
                self._passes = [
                    Progress(each["key"], each["n_tasks"], each["done"], decode_partial(each.get("value")))
                    for each in saved
                ]
        except PermissionError as error:
            raise InputError(
                f"The checkpoint {self._path} cannot be read: {error.strerror}. Check its permissions."
            ) from error
        except MemoryError:
            raise
        except Exception as error:  # Damage surfaces as almost any error of zipfile, its codecs or NumPy.
            raise InputError(
                f"{self._path} is damaged, or is not a checkpoint. Delete it to start from the beginning, "
                "or choose another checkpoint path."
            ) from error
        if version > VERSION:
            raise InputError(
                f"The checkpoint {self._path} is from a newer koopstream. Upgrade, or delete it."
            )
        for name in {**self._identity, **identity}:
            if identity.get(name) != self._identity.get(name):
                raise self._foreign(name)

    def _read(self) -> Record:
        with zipfile.ZipFile(self._path) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        with np.load(self._path, allow_pickle=False) as archive:
            entries = {name: archive[name] for name in archive.files}
        if entries.pop("n_entries") != len(entries) or entries["koopstream"] != "checkpoint":
            raise zipfile.BadZipFile
        return _nest(entries)

    def _foreign(self, what: str) -> InputError:
        return InputError(
            f"The checkpoint {self._path} belongs to another run, which differs in its {what}. Repeat that "
            "run exactly, or delete the checkpoint to start from the beginning."
        )


def _flatten(record: Record, prefix: str = "") -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            entries |= _flatten(value, f"{prefix}{name}/")
        elif value is not None:
            entries[prefix + name] = value
    return entries


def _nest(entries: dict[str, np.ndarray]) -> Record:
    record: Record = {}
    for path, value in entries.items():
        *groups, name = path.split("/")
        place = record
        for group in groups:
            place = place.setdefault(group, {})
        place[name] = value if value.ndim else value.item()
    return record
