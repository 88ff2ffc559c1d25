"""The progress of a call, kept in a file so that the same call can continue after it was killed."""

import glob
import json
import os
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, ResourceError, cannot_read, warn
from ..provenance.digest import digest
from ..provenance.space import same_step
from ..runtime.atomic import Path, replacing
from ..storage.records import Record, decode_partial, encode_partial

VERSION = 2
# Seconds between saves, and the share of the run that they may take if they are slow.
_INTERVAL, _SHARE = 2.0, 0.015
_HINTS = {"inputs or features": " A copy of large files must keep their times (cp -a)."}


class StepPath(str):
    """The checkpoint of a step whose model and weights come from earlier steps, and not from the user.

    Another processor rounds those differently. The step then starts again, where a user's call is refused.
    """


@dataclass(frozen=True)
class Progress:
    """One pass, whose first `done` tasks have been merged into `value`."""

    n_tasks: int
    done: int = 0
    value: Any = None
    finished: bool = False


class Checkpoint:
    """The progress of each pass of one call.

    The file is a zip of NumPy arrays, whose checksums show any damage, and it is replaced atomically. A pass
    has a key that stands for it and for all before it, so it is reused only in the same place of a call.

    Args:
        identities: What the call depends on, each under a name that a message can use: a digest, or a list of
            a recipe's steps in JSON. The first is the present form, and the others are of release 0.1.0.
    """

    def __init__(self, path: Path, identities: Iterator[dict[str, str]]) -> None:
        self._path, self.identity = path, next(identities)
        self._folder = f"{os.fspath(path)}.passes"
        self._passes: dict[str, Progress] = {}
        self._batch_sizes: dict[str, int] = {}
        self._keys = [""]
        self._saved: Progress | None = None
        self._warned = self._batched = False
        if not (os.path.exists(path) and os.path.getsize(path) and self._load(identities)):
            self._passes, self._batch_sizes = {}, {}
            for file in glob.glob(f"{glob.escape(self._folder)}/pass-*.npz"):
                os.unlink(file)
            self._write(path, {})  # An unusable path shows now, and not at the first kill.
        self._due = time.monotonic() + _INTERVAL

    def batch_size(self, largest: int, total: int) -> int:
        """The size that the batches had before, if that still fits.

        The moments of all batches exceed the memory, so each finished pass then moves to a file of its own.
        """
        key = f"after {self._keys[-1]}"
        size = self._batch_sizes[key] = min(largest, self._batch_sizes.get(key, largest))
        self._batched |= size < total
        return size

    def resume(self, description: str, fresh: Progress) -> Progress:
        """Where the next pass had got to, or `fresh`."""
        self._keys.append(key := digest(self._keys[-1], description))
        with suppress(Exception):  # If its own file is absent or damaged, the pass is repeated.
            if (record := _read(self._own_file))["identity"] == self.identity:
                self._passes.pop(key, None)
                self._saved = _passes(record)[key]
                return self._saved
        if key not in self._passes:  # The run has taken another course, such as smaller batches.
            self._passes = {key: each for key, each in self._passes.items() if key in self._keys}
        self._saved = self._passes.get(key, fresh)
        return self._saved

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, progress: Progress, secure: Callable[[int, int], None] | None = None) -> None:
        """Keep the progress of the current pass. A failure costs only the protection, so the pass goes on.

        Args:
            secure: Makes an output durable first. Its time counts toward the cost of saving.
        """
        key, started = self._keys[-1], time.monotonic()
        is_new, moves = progress is not self._saved, self._batched and progress.finished
        self._saved = None if moves else progress
        self._passes[key] = progress
        if moves:
            del self._passes[key]
        if not is_new:
            return
        if secure:
            secure(progress.n_tasks, progress.done)
        try:
            if moves:
                os.makedirs(self._folder, exist_ok=True)
                self._write(self._own_file, {key: progress})
            self._write(self._path, self._passes)
        except (ResourceError, OSError) as error:
            if not self._warned:
                warn(f"The run continues without a current checkpoint. {error}")
            self._warned = True
        now = time.monotonic()
        self._due = now + max(_INTERVAL, (now - started) / _SHARE)

    @property
    def _own_file(self) -> str:
        return f"{self._folder}/pass-{self._keys[-1]}.npz"

    def _write(self, path: Path, passes: dict[str, Progress]) -> None:
        record = {
            "koopstream": "checkpoint",
            "version": VERSION,
            "identity": self.identity,
            "batch_sizes": self._batch_sizes,
            "passes": {
                str(i): vars(each) | {"key": key, "value": encode_partial(each.value)}
                for i, (key, each) in enumerate(passes.items())
            },
        }
        entries = _flatten(record)
        with replacing(path) as file:
            np.savez(file, n_entries=len(entries), **entries)

    def _load(self, released: Iterator[dict[str, str]]) -> bool:
        """Read the file, and tell whether to continue from it."""
        try:
            record = _read(self._path)
            version, identity = record["version"], record["identity"]
            if version <= VERSION:
                self._passes, self._batch_sizes = _passes(record), record.get("batch_sizes", {})
        except PermissionError as error:
            raise cannot_read(f"The checkpoint {self._path}", error) from error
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
        forms = [self.identity] if "function" in identity else released
        if all(differences := [_difference(identity, ours) for ours in forms]):
            if isinstance(self._path, StepPath) and differences[0] in ("model", "weights"):
                return False
            raise InputError(
                f"The checkpoint {self._path} belongs to another run, which differs in its {differences[0]}. "
                "Repeat that run exactly, or delete the checkpoint to start from the beginning."
                + _HINTS.get(differences[0], "")
            )
        self.identity = identity
        return True


def _difference(saved: dict[str, str], ours: dict[str, str]) -> str:
    """The name of the first entry in which two identities differ, if any."""
    for name in ours | saved:
        a, b = saved.get(name, ""), ours.get(name, "")
        if a != b and not (a[:1] == b[:1] == "[" and same_step(json.loads(a), json.loads(b))):
            return name
    return ""


def _read(path: Path) -> Record:
    with zipfile.ZipFile(path) as archive:
        if archive.testzip() is not None:
            raise zipfile.BadZipFile
    with np.load(path, allow_pickle=False) as archive:
        entries = {name: archive[name] for name in archive.files}
    if entries.pop("n_entries") != len(entries) or entries["koopstream"] != "checkpoint":
        raise zipfile.BadZipFile
    return _nest(entries)


def _passes(record: Record) -> dict[str, Progress]:
    key, passes = "", {}
    for each in record.get("passes", {}).values():
        key = each["key"] if record["version"] > 1 else digest(key, each["key"])
        value = decode_partial(each.get("value"))
        passes[key] = Progress(each["n_tasks"], each["done"], value, each.get("finished", False))
    return passes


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
