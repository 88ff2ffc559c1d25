"""Arrays and tables in memory, and whatever can be sliced like an array."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing, warn
from ..io.bands import INFLATE_COST
from ..io.files import OpenFiles
from ..io.instances import is_instance
from ..tables.header import Header
from ..tables.timeline import Spacing
from ..trajectory import Trajectory, float_type
from .shapes import check_array, extent, row_parts


@dataclass(frozen=True, kw_only=True, eq=False)
class SlicedTrajectory(Trajectory):
    """The frames `values[*row, :]` of any array, fetched when they are read."""

    values: Any
    row: tuple[int, ...] = ()

    def _fetch(self, start: int, stop: int) -> Any:
        return self.values[(*self.row, slice(start, stop)) if self.row else slice(start, stop)]

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        block = self._fetch(start, stop)
        if type(block) is not np.ndarray:
            block = self._dense(block, start)
        if len(block) != stop - start:
            raise InputError(f"{self.name} has shrunk since it was opened. Start again when it is complete.")
        return np.require(block, self.dtype, ("C", "A")).reshape(stop - start, self.n_features)

    def _dense(self, block: Any, start: int) -> NDArray:
        block = np.asanyarray(block.toarray() if hasattr(block, "toarray") else block)
        if np.ma.is_masked(block):
            frame, feature = np.argwhere(block.mask.reshape(len(block), -1))[0]
            raise InputError(
                f"{self.name} has a masked value at frame {start + frame:,}, feature {feature}. "
                "Fill the masked values, or split the trajectory where frames are missing."
            )
        return np.asarray(block)


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrayTrajectory(SlicedTrajectory):
    """A NumPy array that begins at frame `first`."""

    first: int = 0

    def _fetch(self, start: int, stop: int) -> Any:
        return self.values[start - self.first : stop - self.first]

    def window(self, start: int, stop: int) -> Self:
        """The same trajectory, holding (and so pickling) only frames `start` to `stop`."""
        return replace(self, values=self._fetch(start, stop), first=start)


@dataclass(frozen=True, kw_only=True, eq=False)
class TableTrajectory(ArrayTrajectory):
    """Some `columns` of a pandas DataFrame."""

    columns: list[int]

    def _fetch(self, start: int, stop: int) -> Any:
        return self.values.iloc[start - self.first : stop - self.first]

    def _dense(self, block: Any, start: int) -> NDArray:
        return block.iloc[:, self.columns].astype(self.dtype).to_numpy()


def from_array(value: Any, label: str) -> list[Trajectory] | None:
    """The trajectories in `value`, or None if it is no array.

    The shape is (frames,), (frames, features) or (trajectories, frames, features).
    """
    if isinstance(value, np.ndarray):
        return _from_numpy(value, label)
    if is_instance(value, "pandas", "Series"):
        return _from_table(value.to_frame(), label)
    if is_instance(value, "pandas", "DataFrame"):
        return _from_table(value, label)
    if is_instance(value, "h5py", "Dataset"):
        return _from_dataset(value, label)
    if not (hasattr(value, "shape") and hasattr(value, "__getitem__")):
        return None
    if hasattr(value, "columns"):
        raise InputError(f"{label} is a table, but not one of pandas. Convert it, as with .to_pandas().")
    return _from_sliceable(value, label) if hasattr(value, "dtype") else None


def _from_numpy(array: NDArray, label: str) -> list[Trajectory]:
    check_array(label, array.shape, array.dtype)
    # Shed the ways of `matrix` and `memmap`, but keep a mask.
    array = array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)
    _, frames, width = extent(array.shape)
    dtype = float_type(array.dtype)
    return [
        ArrayTrajectory(label=label, part=part, n_frames=frames, n_features=width, dtype=dtype, values=values)
        for part, values in zip(row_parts(array.shape), array if array.ndim == 3 else [array], strict=True)
    ]


def _from_dataset(dataset: Any, label: str) -> list[Trajectory]:
    from .. import hdf5

    if not dataset:
        raise InputError(f"{label} is a dataset of a closed HDF5 file. Keep the file open, or give its path.")
    check_array(label, dataset.shape or (), dataset.dtype)
    return hdf5.scan_open(dataset) or _from_sliceable(dataset, label, **hdf5.check_open(dataset, label))


def _from_sliceable(array: Any, label: str, **described: Any) -> list[Trajectory]:
    array = array.tocsr() if hasattr(array, "tocsr") else array  # The sparse format whose rows slice.
    try:
        shape = tuple(map(int, array.shape))
        stored = array.dtype if isinstance(array.dtype, np.dtype) else np.asarray(array[:0]).dtype
    except (TypeError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"{label} cannot be read as an array: {error}. Convert it to NumPy.") from error
    check_array(label, shape, stored)
    _, frames, width = extent(shape)
    compressed = getattr(array, "compressors", None) or getattr(array, "compression", None)
    return [
        SlicedTrajectory(
            label=label,
            part=part,
            n_frames=frames,
            n_features=width,
            dtype=float_type(stored),
            decode_cost=INFLATE_COST * width * stored.itemsize if compressed else 0.0,
            values=array,
            row=(row,) if part else (),
            **described,
        )
        for row, part in enumerate(row_parts(shape))
    ]


def _from_table(table: Any, label: str) -> list[Trajectory]:
    """The unbroken runs of rows in a DataFrame. Its column names mean what they do in a text file."""
    types = list(table.dtypes)
    dates = [i for i, dtype in enumerate(types) if dtype.kind in "mM"]
    header = Header.of([str(name) for name in table.columns], clock=next(iter(dates), None), unused=dates)
    if unreadable := [f"{header.names[i]} ({types[i]})" for i in header.data if types[i].kind not in "fiub"]:
        raise InputError(
            f"{label} has columns that are not real numbers: {listing(unreadable)}. Drop or convert them. "
            "If one names the run, give a list of tables, one for each run."
        )
    if not header.data:
        raise InputError(f"{label} has no column of features: a time, step or index is none. Add features.")
    bounds, dt = _runs(table, header, label)
    numbered = all(isinstance(table.columns[i], int | np.integer) for i in header.data)
    names = None if numbered else tuple(header.names[i] for i in header.data)
    # The types of pandas itself, such as Int64, are read as float64.
    stored = {types[i] if isinstance(types[i], np.dtype) else np.dtype(float) for i in header.data}
    dtype = np.result_type(*map(float_type, stored))
    return [
        TableTrajectory(
            label=label,
            part=f"[{start}:{stop}]" if len(bounds) > 2 else "",
            n_frames=stop - start,
            n_features=len(header.data),
            dtype=dtype,
            feature_names=names,
            dt=dt,
            values=table.iloc[start:stop],
            columns=list(header.data),
        )
        for start, stop in pairwise(bounds)
    ]


def _runs(table: Any, header: Header, label: str) -> tuple[list[int], float | None]:
    """The bounds of the runs of evenly spaced rows, and the picoseconds per row if known.

    Without a clock column the index tells, for it has gaps where rows were dropped or tables joined.
    """
    index = table.index
    if header.clock is None and is_instance(index, "pandas", "RangeIndex") and index.name is None:
        return [0, len(table)], None
    follows = np.ones(max(len(table) - 1, 0), bool)
    for codes in index.codes[:-1] if index.nlevels > 1 else []:
        follows &= np.diff(codes) == 0  # The outer levels of a MultiIndex name the run.
    if header.clock is None:
        clock, name, unit = index.get_level_values(-1), "the index", Header.of([str(index.names[-1])]).unit
    else:
        clock, name, unit = (
            table.iloc[:, header.clock],
            f"the column {header.names[header.clock]}",
            header.unit,
        )
    dt = None
    if clock.dtype.kind in "fiumM" and len(table) > 1:
        if clock.isna().any():
            raise InputError(f"In {label}, {name} has missing values. Drop those rows.")
        if clock.dtype.kind in "mM":
            times, unit = np.asarray(clock.array.asi8 - clock.array.asi8[0], float), None
        else:
            times = clock.to_numpy(float)
        follows &= Spacing(times, rounded=clock.dtype.kind == "f").is_usual(times)
        if unit and follows.any():
            dt = float(f"{unit * np.diff(times)[follows].mean():.6g}")
    breaks = (np.flatnonzero(~follows) + 1).tolist()
    if len(breaks) > max(2, follows.sum()):
        raise InputError(
            f"In {label}, {name} does not advance evenly, so a lag has no meaning. Sort the rows by run and "
            "time, or, if they are consecutive frames as they stand, give the features with .to_numpy()."
        )
    if breaks:
        warn(
            f"In {label}, {name} jumps at row {listing(breaks)}, so the table is read as {len(breaks) + 1:,} "
            "trajectories. Give a list of tables to choose the runs yourself."
        )
    return [0, *breaks, len(table)], dt
