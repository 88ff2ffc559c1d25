"""`source`: whatever the user has, as one `Source`."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence, ValuesView
from dataclasses import replace
from numbers import Number
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..basis import as_basis
from ..errors import InputError, check_choice, listing, warn, whole_number
from ..provenance.space import FeatureSpace, same_spacing
from ..runtime.atomic import Path
from ..runtime.machine import collector_paused
from ..units import picoseconds, show_time
from . import index
from .collection import Source, common_space
from .columns import MissingColumnError
from .derived import expanding, renaming, sliced
from .discovery import Parts, find_files
from .like import request_of, space_of, with_features_of
from .opener import Opener
from .screening import screen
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
    every: int = 1,
    dt: float | str | None = None,
    like: Any = None,
    match: Literal["name", "position"] = "name",
    check: bool = True,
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
        every: Keep only every n-th of the remaining frames. Lags then count the frames that are kept.
        dt: The time between the frames of the input, in ps or as text such as "10 ps", where the files do
            not give it or give it wrongly.
        like: A model, weights or moments. Their feature definitions, columns and basis are applied where
            the inputs still lack them, and inputs with other features are refused.
        match: With "position", features are matched by their order and not by their names, as mutants and
            renumbered copies need. They take the names of `like`, or else those of the first input.
        check: Look at a sample of the values, and warn of unmarked angles, frames of zeros, biases, and rows
            that are not in order of time.

    Returns:
        A `Source` with one trajectory for each run of evenly spaced frames. A file that jumps in time
        gives several, with a warning. Features of MD files are in nm, and times are in ps.

    Raises:
        InputError: An input is missing or damaged, or the inputs differ in their features or spacing.

    Examples:
        >>> import koopstream as ks
        >>> torsions = ks.features.backbone_torsions()
        >>> data = ks.source("examples/swarm/run0.xtc", top="examples/swarm/peptide.pdb", features=torsions)
        >>> data.names
        ('examples/swarm/run0.xtc',)
        >>> data.read(0, 0, 10).shape == (10, data.n_features)
        True
    """
    wanted = None if like is None else space_of(like)
    check_choice("match", match, ("name", "position"))
    by_position = match == "position"
    request = Request(
        top=top, features=features, datasets=datasets, columns=columns, by_position=by_position or None
    )
    skip, every = whole_number("skip", skip, least=0), whole_number("every", every)
    dt = None if dt is None else picoseconds("dt", dt)
    expansion = None if basis is None else as_basis(basis)

    try:
        items = as_list(inputs)
        data = _open(items, request, request_of(wanted, by_position) if wanted else None, dt)
    except MissingColumnError as error:
        if columns is not None:
            raise
        raise InputError(f"The model or weights need {error.args[0]}. Give the same features.") from error
    if check and not all(isinstance(item, Source) or index.is_index(item) for item in items):
        is_new = like is None
        screen(data, are_chosen=columns is not None or not is_new, are_final=basis is None and is_new)
    data = _thinned(data if dt is None else _timed(data, dt), skip, every)
    if wanted is not None:
        return with_features_of(data, wanted, expansion, by_position)
    if not isinstance(inputs, Source):
        _check_orientation(data)
    return data if expansion is None else Source(*expanding(data.trajectories, data.space, expansion))


def as_source(data: Data) -> Source:
    return data if isinstance(data, Source) else source(data)


def as_list(inputs: Data) -> list[Any]:
    """The items of `inputs`, which may be a single one. Nested lists of numbers become arrays."""
    items = list(inputs) if isinstance(inputs, list | tuple | Iterator | ValuesView) else [inputs]
    if not items:
        raise InputError("The list of inputs is empty. Check the pattern or the loop that made it.")
    if _levels(items) in (1, 2):
        return [_as_array(items)]
    return [_as_array(item) if _levels(item) else item for item in items]


def _levels(value: object) -> int:
    """How many lists enclose the first number; 0 if `value` is no list of numbers."""
    levels = 0
    while isinstance(value, list | tuple) and value:
        value, levels = value[0], levels + 1
    return levels if isinstance(value, Number | np.bool_) else 0


def _as_array(numbers: Sequence[Any]) -> NDArray:
    try:
        return np.array(numbers)
    except ValueError as error:
        raise InputError(
            "A list of lists of numbers is read as (frames, features), but its rows differ in length. "
            "For several trajectories, give a list of NumPy arrays."
        ) from error


def file_groups(item: Any, request: Request) -> list[list[str]] | None:
    """For a path, pattern, folder or `parts`: its files, grouped by trajectory where they are parts."""
    want_md = request.features is not None or request.top is not None
    if isinstance(item, Parts):
        return [[path for given in item.inputs for path in find_files(given, want_md=want_md)]]
    if isinstance(item, str | os.PathLike):
        return [[path] for path in find_files(os.fspath(item), want_md=want_md)]
    return None


def _open(items: list[Any], request: Request, defaults: Request | None, dt: float | None) -> Source:
    asks_nothing = all(option is None for option in vars(request).values())
    if len(items) == 1 and isinstance(items[0], Source) and asks_nothing:
        return items[0]
    if len(items) == 1 and index.is_index(items[0]):
        indexed = index.read(items[0], request)
        return Source(indexed, indexed[0].space)
    with collector_paused():
        trajectories = _scan(items, request, defaults)
    if not trajectories:
        raise InputError("The input holds no trajectories. Give data with at least one.")
    _check_repeats(trajectories)
    if request.by_position:
        trajectories = renaming(trajectories, trajectories[0].space)
    space = common_space(trajectories)
    if space.dt is None:
        return Source(trajectories, space)
    if dt is None and not _is_plausible(space.dt) and trajectories[0].start_time is not None:
        warn(
            f"The times in {trajectories[0].name} put its frames {show_time(space.dt)} apart, which is rare "
            "for a simulation. They may be in another unit. Give the true spacing as dt= (--dt), even if it "
            "is this one."
        )
    if untimed := [each.name for each in trajectories if each.dt is None and each.n_frames > 1]:
        warn(
            f"{listing(untimed)}: the time between frames is not given, and is taken to be "
            f"{space.dt:g} ps like that of the other data. Leave these out if it is not."
        )
    return Source(trajectories, space)


def _scan(items: list[Any], request: Request, defaults: Request | None) -> list[Trajectory]:
    opener, trajectories = Opener(request, defaults), []
    files = [file_groups(item, request) for item in items]
    with opener.scanning_ahead(path for groups in files for paths in groups or () for path in paths):
        for number, (item, groups) in enumerate(zip(items, files, strict=True)):
            if groups is not None:
                trajectories += [trajectory for paths in groups for trajectory in opener.files(paths)]
            elif isinstance(getattr(item, "space", None), FeatureSpace) and not isinstance(item, Source):
                raise InputError(
                    f"The data is a result ({type(item).__name__}), not trajectories. Give a source, files "
                    "or arrays, and check the order of the arguments."
                )
            elif isinstance(item, Source):
                timed = [
                    each if each.dt == item.dt else replace(each, dt=item.dt, start_time=start)
                    for each, start in zip(item.trajectories, item.start_times, strict=True)
                ]
                trajectories += opener.selected(timed)
            else:
                trajectories += opener.value(item, f"array {number}" if len(items) > 1 else "the array")
    opener.check_all_used()
    return trajectories


def _is_plausible(dt: float) -> bool:
    """Whether MD frames may be this many ps apart: from the shortest time steps up to 100 ns."""
    return 5e-5 <= dt < 1e5


def _timed(data: Source, dt: float) -> Source:
    if data.dt and _is_plausible(data.dt) and not same_spacing(dt, data.dt):
        warn(f"dt={dt:g} ps replaces the {data.dt:g} ps that the data gives. All times follow your dt.")
    return Source(data.trajectories, replace(data.space, dt=dt))


def _thinned(data: Source, skip: int, every: int) -> Source:
    if (most := max(data.lengths)) <= skip:
        longest = data.names[data.lengths.index(most)]
        raise InputError(
            f"skip={skip} leaves no frames: the longest trajectory, {longest}, has {most:,}. "
            "Choose a smaller skip."
            if most
            else f"{longest} holds no frames. Give data with at least one."
        )
    if (skip, every) == (0, 1):
        return data
    space = replace(data.space, dt=data.dt and data.dt * every)
    return Source([sliced(each, skip, step=every) for each in data.trajectories], space)


def _check_orientation(data: Source) -> None:
    """Warn of an array that seems transposed, before it takes minutes to give a meaningless model."""
    if data.space.names is None and 50 * max(sum(data.lengths), 2) < data.n_features < 100_000:
        warn(
            f"{data.names[0]} has {data.lengths[0]:,} frames of {data.n_features:,} features. If it is "
            "transposed, give it as (frames, features)."
        )


def _check_repeats(trajectories: list[Trajectory]) -> None:
    counts = Counter(each.stamps[0].path + each.part for each in trajectories if each.stamps)
    if repeated := [name for name, count in counts.items() if count > 1]:
        warn(f"{listing(repeated)}: given more than once, and counted each time. Check the list of inputs.")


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
    its own. Give `skip`, `dt` and `basis` when opening the index.

    Args:
        inputs: Paths, patterns, folders or `parts(...)`. Data in memory cannot be listed.
        path: The index to write.
        top: The path of the topology of MD files.
        features: What to compute from MD files, as in `source`.
        datasets: Names or patterns of the datasets to read from HDF5 and .npz files.
        columns: Names, patterns or indices of the features to keep.

    Returns:
        The `Source` that the new index gives.

    Examples:
        >>> import tempfile
        >>> import numpy as np
        >>> import koopstream as ks
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.save(f"{folder}/run1.npy", np.ones((100, 3)))
        ...     np.save(f"{folder}/run2.npy", np.ones((50, 3)))
        ...     ks.write_index(f"{folder}/run*.npy", f"{folder}/index.json").lengths
        (100, 50)
    """
    request = Request(top=top, features=features, datasets=datasets, columns=columns)
    groups = [file_groups(item, request) for item in as_list(inputs)]
    if None in groups:
        raise InputError("An index lists files. Give paths, patterns or folders, not data in memory.")
    index.write([paths for group in groups for paths in group or ()], request, path)
    return source(path, features=features)
