"""Finding the datasets of a store, through groups and links."""

import os
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import h5py
from h5py import h5d, h5g, h5l, h5o

from ...errors import InputError
from ..arrays.choice import Candidate
from ..arrays.patterns import Patterns, Progress
from ..io.files import Stamp, open_bytes
from .access import LiveStamp, stamp_of
from .attributes import Attributes, attributes_of, check_kind
from .headers import DatasetHeader, KnownHeaders, read_header


@dataclass(slots=True)
class Entry(Candidate):
    """A dataset, reached by `link` through the files `stamps`, of which the last holds it."""

    link: bytes
    stamps: tuple[Stamp, ...]
    offset: int | None
    own: Attributes
    inherited: Attributes


@dataclass(slots=True)
class _Way:
    """How an object was reached."""

    link: bytes
    progress: Progress
    inherited: Attributes
    stamps: tuple[Stamp, ...]


def find_datasets(file: h5py.File, stamp: Stamp, patterns: Patterns, label: str) -> list[Entry]:
    """The datasets that `patterns` select, each once however many names it has."""
    with open_bytes(stamp) as stream:
        return _Walk(file, stamp, patterns, label, KnownHeaders(stream)).run()


def _text(link: bytes) -> str:
    return link.decode(errors="backslashreplace")


class _Walk:
    def __init__(self, file: h5py.File, stamp: Stamp, patterns: Patterns, label: str, known: KnownHeaders):
        self._root = h5g.open(file.id, b"/")
        self._stamp, self._patterns, self._label, self._known = stamp, patterns, label, known
        # Objects are identified by their file and their address in it.
        self._entries: dict[tuple[str, int], Entry] = {}
        self._entered: set[tuple[str, int, Progress]] = set()
        self._links: deque[tuple[_Way, Any]] = deque()

    def run(self) -> list[Entry]:
        start = _Way(b"", self._patterns.start, {}, (self._stamp,))
        self._visit(self._root, h5o.get_info(self._root).addr, start)
        # Links come last, so that a dataset keeps its own name and place in the order.
        while self._links:
            self._follow(*self._links.popleft())
        return list(self._entries.values())

    def _visit(self, item: Any, address: int, way: _Way) -> None:
        identity = way.stamps[-1].path, address, way.progress
        if isinstance(item, h5d.DatasetID):
            header, offset = read_header(item)
            if isinstance(way.stamps[-1], LiveStamp):
                offset = None
            if offset is not None and way.stamps[-1] is self._stamp:
                self._known.learn(address, header, offset, item.get_storage_size())
            self._record(header, offset, address, way)
        elif isinstance(item, h5g.GroupID) and identity not in self._entered:
            self._entered.add(identity)
            self._enter(item, way)

    def _enter(self, group: h5g.GroupID, above: _Way) -> None:
        own = attributes_of(group)
        inherited = above.inherited | own if own else above.inherited
        prefix = above.link + b"/" if above.link else b""
        for name, kind, address, progress in self._members(group, above.progress):
            if not progress:
                continue
            way = _Way(prefix + name, progress, inherited, above.stamps)
            if kind != h5l.TYPE_HARD:
                self._links.append((way, group.links.get_val(name)))
            elif way.stamps[-1] is self._stamp and (known := self._known.recognise(address)):
                self._record(*known, address, way)
            else:
                self._visit(h5o.open(group, name), address, way)

    def _members(self, group: h5g.GroupID, progress: Progress) -> list[tuple[bytes, int, int, Progress]]:
        """The name, kind and address of the links that may be wanted, and the progress after each."""
        members = []

        def note(name: bytes, info: Any, after: Progress | None = None) -> None:
            members.append((name, info.type, info.u, after or self._patterns.step(progress, _text(name))))

        named = self._patterns.named_steps(progress)
        if named is None:
            group.links.iterate(note, info=True)
        else:  # Asking for one dataset after another must not list a group of thousands each time.
            for text, after in named.items():
                if text != "." and group.links.exists(name := text.encode()):
                    note(name, group.links.get_info(name), after)
        return members

    def _follow(self, way: _Way, target: bytes | tuple[bytes, bytes]) -> None:
        """Visit what a soft link (a path) or an external link (a file and a path) points to."""
        file, path = target if isinstance(target, tuple) else (b"", target)
        try:
            item = h5o.open(self._root, way.link)
        except (KeyError, OSError, RuntimeError) as error:
            shown = f"{os.fsdecode(file)}:{_text(path)}" if file else _text(path)
            raise InputError(
                f"{self._label}:/{_text(way.link)} is a link to {shown}, which is missing or cannot be "
                "opened. Restore it, or leave the link out with datasets=."
            ) from error
        holder = stamp_of(item)
        if holder.path != way.stamps[-1].path:
            check_kind(h5py.Group(h5g.open(item, b"/")), holder.path)
            way = replace(way, stamps=(*way.stamps, holder))
        if file or path.startswith(b"/"):
            way = replace(way, inherited=way.inherited | attributes_above(item, path))
        self._visit(item, h5o.get_info(item).addr, way)

    def _record(self, header: DatasetHeader, offset: int | None, address: int, way: _Way) -> None:
        pattern = self._patterns.accept(way.progress)
        if pattern is not None:
            link, inherited, stamps = way.link, way.inherited, way.stamps
            shape, dtype, _, own = header
            entry = Entry(_text(link), shape, dtype, pattern, link, stamps, offset, own, inherited)
            self._entries.setdefault((stamps[-1].path, address), entry)


def attributes_above(item: Any, path: bytes) -> Attributes:
    """The attributes that `path` inherits from its groups, in the file that holds `item`."""
    levels = path.strip(b"/").split(b"/")
    attributes: Attributes = {}
    with suppress(KeyError):  # After a chain of links, the path is one of another file.
        for depth in range(len(levels)):
            attributes |= attributes_of(h5o.open(item, b"/" + b"/".join(levels[:depth])))
    return attributes
