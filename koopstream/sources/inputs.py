"""`source`: whatever the user has, as one `Source`."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ..atomic import Path
from ..basis import as_basis
from ..errors import InputError, listing, warn, whole_number
from ..provenance import FeatureSpace, same_spacing
from ..units import picoseconds
from . import index
from .derived import expanding, skipping
from .discovery import Parts, find_files, kind_of
from .opener import Opener
from .source import Source, common_space
from .trajectory import Columns, Request, Trajectory

Data = Any
"""A `Source`, or whatever `source` takes."""


def source(
    inputs: Data,
    *,
    top: Any = None,
    features: Any = None,
    basis: Any = None,
    datasets: str | Sequence[str] | None = None,
    columns: Columns | None = None,
    skip: int = 0,
    dt: float | str | None = None,
    like: Any = None,
) -> Source:
    """Open trajectories for reading in blocks.

    Args:
        inputs: A path, a pattern, a folder, `parts(...)`, an index, an array of shape (frames, features)
            or (trajectories, frames, features), a pandas frame, an `mdtraj.Trajectory`, an MDAnalysis
            `Universe`, a `Source`, or a list of these.
        top: The topology of MD files: a path, or an mdtraj object.
        features: What to compute from MD files: a definition from `koopstream.features`, a function of an
            `mdtraj.Trajectory`, or a list of these.
        basis: Expands the features: one from `koopstream.basis`, or a function of a block of frames.
        datasets: Names or patterns of the datasets to read from HDF5 and .npz files.
        columns: Names, patterns or indices of the features to keep. "!name" leaves one out.
        skip: The number of frames to leave out at the start of each trajectory.
        dt: The time between frames, in ps or as text such as "10 ps", where the files do not give it.
        like: A model, weights or moments. Their feature definitions, columns and basis are applied where
            the inputs still lack them, and inputs with other features are refused.
    """
    if like is not None:
        given = {"top": top, "features": features, "basis": basis, "datasets": datasets, "columns": columns}
        return _source_like(like, inputs, given | {"skip": skip or None, "dt": dt})
    request = Request(top=top, features=features, datasets=datasets, columns=columns)
    skip, dt = whole_number("skip", skip, least=0), None if dt is None else picoseconds("dt", dt)
    expansion = None if basis is None else as_basis(basis)

    trajectories, space = _open(as_list(inputs), request)
    if dt is not None:
        if not same_spacing(dt, space.dt):
            warn(
                f"dt={dt:g} ps replaces the {space.dt:g} ps that the data gives. Leave it out to use theirs."
            )
        space = replace(space, dt=dt)
    longest = max(trajectories, key=lambda trajectory: trajectory.n_frames)
    if longest.n_frames <= skip:
        raise InputError(
            f"skip={skip} leaves no frames: the longest trajectory, {longest.name}, has "
            f"{longest.n_frames:,}. Choose a smaller skip."
            if longest.n_frames
            else f"{longest.name} holds no frames. Give data with at least one."
        )
    if skip:
        trajectories = [skipping(trajectory, skip) for trajectory in trajectories]
    if expansion is not None:
        trajectories = expanding(trajectories, space, expansion)
        space = replace(trajectories[0].space, dt=space.dt)
    return Source(trajectories, space)


def as_source(data: Data) -> Source:
    return data if isinstance(data, Source) else source(data)


def as_list(inputs: Data) -> list[Any]:
    """The items of `inputs`, which may be a single one."""
    items = list(inputs) if isinstance(inputs, list | tuple | Iterator) else [inputs]
    if not items:
        raise InputError("The list of inputs is empty. Check the pattern or the loop that made it.")
    return items


def file_groups(item: Any, request: Request) -> list[list[str]] | None:
    """For a path, pattern, folder or `parts`: its files, grouped by trajectory where they are parts."""
    want_md = request.features is not None
    if isinstance(item, Parts):
        return [[path for given in item.inputs for path in find_files(given, want_md=want_md)]]
    if isinstance(item, str | os.PathLike):
        return [[path] for path in find_files(os.fspath(item), want_md=want_md)]
    return None


def _open(items: list[Any], request: Request) -> tuple[list[Trajectory], FeatureSpace]:
    if len(items) == 1 and index.is_index(items[0]):
        indexed = index.read(items[0], request)
        return indexed, indexed[0].space
    opener, trajectories = Opener(request), []
    for number, item in enumerate(items):
        if isinstance(item, Source):
            spaced = (
                each if each.dt == item.dt else replace(each, dt=item.dt) for each in item._trajectories
            )
            trajectories += opener.selected(list(spaced))
        elif (groups := file_groups(item, request)) is not None:
            trajectories += [trajectory for paths in groups for trajectory in opener.files(paths)]
        else:
            trajectories += opener.value(item, f"array {number}" if len(items) > 1 else "the array")
    opener.check_all_used()
    if not trajectories:
        raise InputError("The input holds no trajectories. Give data with at least one.")
    _check_repeats(trajectories)
    space = common_space(trajectories)
    untimed = [each.name for each in trajectories if each.dt is None and each.n_frames > 1]
    if space.dt and untimed:
        warn(
            f"{listing(untimed)}: the time between frames is not recorded, and is taken to be "
            f"{space.dt:g} ps like that of the other data. Leave these out if it is not."
        )
    return trajectories, space


def _check_repeats(trajectories: list[Trajectory]) -> None:
    counts = Counter(each.stamps[0].path + each.part for each in trajectories if each.stamps)
    if repeated := [name for name, count in counts.items() if count > 1]:
        warn(f"{listing(repeated)}: given more than once, and counted each time. Check the list of inputs.")


def _source_like(result: Any, inputs: Data, options: dict[str, Any]) -> Source:
    """Open `inputs` with the features of a result. `options` take the place of what it recorded."""
    space = getattr(result, "_space", None)
    if not isinstance(space, FeatureSpace):
        raise InputError(
            f"like takes a Model, Weights or Moments, not a value of type {type(result).__name__}."
        )
    options = {name: value for name, value in options.items() if value is not None}
    items, steps = as_list(inputs), space.steps
    first = file_groups(items[0], Request(features=options.get("top") and steps.get("features")))
    is_text = first is not None and kind_of(first[0][0]) == "text" and not index.is_index(items[0])
    is_md = kind_of(first[0][0]) == "MD" if first else hasattr(items[0], "xyz") or hasattr(items[0], "atoms")
    if is_md and "features" in steps:
        options.setdefault("features", steps["features"])
    wanted = steps.get("columns") if "basis" in steps else space.names
    if is_text and wanted:
        options.setdefault("columns", wanted)

    data = (
        items[0]
        if isinstance(items[0], Source) and len(items) == 1 and not options
        else source(items, **options)
    )
    if space.difference(data._space) and "basis" not in data._space.steps:
        if "columns" in steps and set(steps["columns"]) <= set(data.feature_names):
            data = source(data, columns=steps["columns"])
        for basis in steps.get("basis", []):
            data = source(data, basis=basis)
    if difference := space.difference(data._space):
        raise InputError(
            f"{data.names[0]} has other features than the model or weights were estimated on: {difference}. "
            "Give data with the same features."
        )
    return data


def write_index(
    inputs: Data,
    path: Path,
    *,
    top: Any = None,
    features: Any = None,
    datasets: str | Sequence[str] | None = None,
    columns: Columns | None = None,
) -> Source:
    """Scan files once and list their trajectories in `path`, which ends in ".json".

    `source(path)` then opens a file only when it is read, so each shard of a large project touches only
    its own. The options are those of `source`; give `skip`, `dt` and `basis` when opening the index.
    """
    request = Request(top=top, features=features, datasets=datasets, columns=columns)
    groups = [file_groups(item, request) for item in as_list(inputs)]
    if None in groups:
        raise InputError("An index lists files. Give paths, patterns or folders, not data in memory.")
    index.write([paths for group in groups for paths in group or ()], request, path)
    return source(path, features=features)
