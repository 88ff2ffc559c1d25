"""From an HDF5 file to its trajectories."""

import glob
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import h5py
from h5py import h5d, h5g

from ...errors import InputError
from ..arrays.choice import choose
from ..arrays.contiguous import ContiguousTrajectory
from ..arrays.memory import from_sliceable
from ..arrays.patterns import Patterns
from ..arrays.shapes import check_array, extent, row_parts
from ..io.hdf5_files import open_file, reporting_damage
from ..tables.named import COUNTER_DATASETS, split_by_counters
from ..trajectory import Request, Trajectory, float_type
from .access import Place, stamp_of
from .attributes import attributes_of, check_kind, interpret, marked_kind
from .chunks import ChunkedTrajectory, direct_reading
from .dataset import DatasetTrajectory, StoredDataset, checked_storage
from .virtual import describe
from .walk import Entry, attributes_above, find_datasets


def scan(path: str, request: Request) -> list[Trajectory]:
    """The trajectories in an HDF5 store: one for each dataset of features, or for each row of a 3-D one."""
    patterns = Patterns(request.datasets)
    with open_file(os.path.join(os.getcwd(), path)) as file, reporting_damage(path):
        check_kind(file, path)
        stamp = stamp_of(file.id)
        entries = find_datasets(file, stamp, patterns, path)
        everything = partial(find_datasets, file, stamp, Patterns(None), path)
        patterns.check_matched(path, lambda: (entry.path for entry in everything()))
        trajectories: list[Trajectory] = []
        shared: dict[tuple[object, ...], dict[str, Any]] = {}
        for entry, counters in choose(entries, patterns, path, partial(_counters_in, file)):
            # Most datasets have the very same attributes, so they are interpreted once.
            key = id(entry.inherited), id(entry.own) if entry.own else 0, extent(entry.shape)[2], entry.dtype
            if key not in shared:
                shared[key] = _common_fields(entry, patterns, path)
            if entry.offset is not None:
                found = _plain(entry, entry.offset, shared[key])
            else:
                found = _decoded(entry, file, shared[key])
            trajectories += split_by_counters(found, counters)
    return trajectories


def _counters_in(file: h5py.File, path: str) -> dict[str, h5py.Dataset]:
    with suppress(KeyError):  # A name that is not UTF-8 cannot be found again.
        group = h5g.open(file.id, b"/" + path.encode())
        wanted = COUNTER_DATASETS if len(group) > 1 else ()
        items = {name: h5py.Group(group).get(name) for name in wanted if group.links.exists(name.encode())}
        return {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
    return {}


def own_kind(path: str) -> str | None:
    """What koopstream wrote in a file, such as "features" or "model". None if it did not write it.

    A file that cannot be opened gives None too, and `scan` then explains why.
    """
    with suppress(InputError), open_file(path) as file, reporting_damage(path):
        return marked_kind(file)
    return None


def _common_fields(entry: Entry, patterns: Patterns, label: str) -> dict[str, Any]:
    width, inherited = extent(entry.shape)[2], entry.inherited
    if width == 1 and patterns.given and getattr(inherited.get("feature_names"), "size", 1) > 1:
        # A column picked from beside the features, such as weights, is not what the group describes.
        inherited = {name: value for name, value in inherited.items() if name == "dt"}
    described = interpret(inherited | entry.own, width, f"{label}:/{entry.path}")
    return {"label": label, "n_features": width, "dtype": float_type(entry.dtype), **described}


def _plain(entry: Entry, offset: int, common: dict[str, Any]) -> Iterator[Trajectory]:
    _, frames, width = extent(entry.shape)
    for row, part in enumerate(row_parts(entry.shape)):
        yield ContiguousTrajectory(
            part=f":/{entry.path}{part}",
            n_frames=frames,
            stamps=entry.stamps,
            file=entry.stamps[-1],
            offset=offset + row * frames * width * entry.dtype.itemsize,
            stored=entry.dtype,
            **common,
        )


def _decoded(entry: Entry, file: h5py.File, common: dict[str, Any]) -> Iterator[Trajectory]:
    name = f"{common['label']}:/{entry.path}"
    with reporting_damage(name):
        opened = h5d.open(file.id, entry.link)
        whole = describe(opened, Place(file.filename, entry.stamps[0], entry.link, entry.stamps[-1]), name)
        direct = direct_reading(whole, opened) if isinstance(whole, StoredDataset) else None
    for row, (part, dataset) in enumerate(zip(row_parts(entry.shape), whole.by_row(), strict=True)):
        sources = tuple(stamp for stamp in dataset.stamps if stamp not in entry.stamps)
        fields: dict[str, Any] = common | {
            "part": f":/{entry.path}{part}",
            "n_frames": extent(entry.shape)[1],
            "stamps": entry.stamps + sources,
            "decode_cost": dataset.decode_cost,
            "dataset": dataset,
            "row": row,
        }
        yield ChunkedTrajectory(**fields, **direct) if direct else DatasetTrajectory(**fields)


def from_dataset(dataset: h5py.Dataset, label: str) -> list[Trajectory]:
    """The trajectories of an open dataset. If it has a file, it is read from there like any store's."""
    if not dataset:
        raise InputError(f"{label} is a dataset of a closed HDF5 file. Keep the file open, or give its path.")
    check_array(label, dataset.shape or (), dataset.dtype)
    if _is_on_disk(dataset):
        return scan(dataset.file.filename, Request(datasets=glob.escape(dataset.name)))
    if dataset.is_virtual:
        raise InputError(f"{label} is a virtual dataset with no file on disk. Give its sources instead.")
    with reporting_damage(label):
        checked_storage(dataset.id, dataset.id.get_create_plist(), label)
        inherited = attributes_above(dataset.id, (dataset.name or "").encode())
        described = interpret(inherited | attributes_of(dataset.id), extent(dataset.shape)[2], label)
    return from_sliceable(dataset, label, **described)


def _is_on_disk(dataset: h5py.Dataset) -> bool:
    """Whether its file name and its path still lead to it."""
    file = dataset.file
    if file.driver != "sec2" or not isinstance(dataset.name, str) or not os.path.isfile(file.filename):
        return False
    same_file = os.path.samestat(os.fstat(file.id.get_vfd_handle()), os.stat(file.filename))
    return same_file and file.get(dataset.name) == dataset
