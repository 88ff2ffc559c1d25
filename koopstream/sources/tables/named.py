"""Tables that are not text: DataFrames, and stored arrays with named columns or with a time beside them.

Their names, times and walkers mean what they do in a text file.
"""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing
from ..columns import ColumnFeature, ColumnSelection
from ..derived import converted
from ..instances import is_instance
from ..io.files import OpenFiles
from ..trajectory import Trajectory, float_type
from .header import FIRST_ROWS, PART, FirstRows, TableHeader, is_walker, is_whole, rises
from .runs import split_table

# The datasets that are looked for beside the features. They are few, so that no group has to be listed.
COUNTER_DATASETS = (
    *("time", "times", "Time", "time_ps", "time_ns", "t", "step", "steps", "frame", "frames"),
    *("walker", "walker_id", "replica", "replica_id", "run_id", "traj_id", "traj_index", "trajectory_id"),
)
_SORT_ROWS = (
    "Otherwise sort the rows by run and time, or, if they are consecutive frames as they stand, give the "
    "features with .to_numpy()."
)
_STORE_AGAIN = (
    "If the last rows were never written, resize the datasets. Otherwise store each run on its own or, if "
    "the rows are consecutive frames as they stand, store the times under another name."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class DataFrameTrajectory(Trajectory):
    """Some `fields` of a pandas DataFrame that begins at frame `first`."""

    table: Any
    fields: list[int]
    first: int = 0

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        block = self.table.iloc[start - self.first : stop - self.first].iloc[:, self.fields]
        return np.require(block.astype(self.dtype).to_numpy(), requirements=("C", "A"))

    def window(self, start: int, stop: int) -> Self:
        return replace(self, table=self.table.iloc[start - self.first : stop - self.first], first=start)


def from_pandas(table: Any, label: str, columns: object, wanted: Collection[str]) -> list[Trajectory]:
    """The unbroken runs of rows in a DataFrame or a Series. `wanted` are the features of a model, if any."""
    table = table.to_frame() if table.ndim == 1 else table
    types = list(table.dtypes)
    dates = [i for i, dtype in enumerate(types) if dtype.kind in "mM"]
    names = [str(name) for name in table.columns]

    def first_values(field: int) -> NDArray:
        column = table.iloc[:FIRST_ROWS, field]
        return column.astype(float).to_numpy() if types[field].kind in "fiub" else np.empty(0)

    is_named = not all(isinstance(name, int | np.integer) for name in table.columns)
    first = FirstRows(first_values, wanted if columns is None else columns, label) if is_named else None
    header = TableHeader.of(names, first, clock=next(iter(dates), None), unused=dates)
    numbered = all(isinstance(table.columns[i], int | np.integer) for i in header.data)
    if numbered:
        names = ["" if i in header.data else name for i, name in enumerate(names)]
        header = TableHeader.of(names, clock=header.clock, unused=dates)
    fields, selection = _as_modelled(header, wanted).select(columns, label)
    if unreadable := [f"{header.names[i]} ({types[i]})" for i in fields if types[i].kind not in "fiub"]:
        raise InputError(
            f"{label} has columns that are not real numbers: {listing(unreadable)}. If one says which "
            "simulation a row belongs to, rename it 'walker'. If each row is a whole frame, leave them out "
            "with columns=. Otherwise rearrange the table, as pivot does."
        )
    # The types of pandas itself, such as Int64, are read as float64.
    stored = {types[i] if isinstance(types[i], np.dtype) else np.dtype(float) for i in fields}
    whole: Trajectory = DataFrameTrajectory(
        label=label,
        n_frames=len(table),
        n_features=len(fields),
        dtype=np.result_type(*map(float_type, stored)),
        feature_names=None if numbered else tuple(header.names[i] for i in fields),
        table=table,
        fields=fields,
    )
    if columns is not None or whole.space.feature_names != selection.names:
        whole = converted(whole, selection, None if columns is None else _recipe(selection))
    return _split_frame(whole, table, header, announce=columns is None and not wanted)


def _split_frame(whole: Trajectory, table: Any, header: TableHeader, announce: bool) -> list[Trajectory]:
    """The runs of a DataFrame. Without a time column, gaps in its index show where rows are missing."""
    index, walkers = table.index, [table.iloc[:, i] for i in header.walkers]
    names = [header.names[i] for i in header.walkers] if announce else []
    column = None if header.clock is None else table.iloc[:, header.clock]
    if not (is_instance(index, "pandas", "RangeIndex") and index.name is None):
        levels = TableHeader.of(["the index" if name is None else str(name) for name in index.names])
        inner = levels.clock
        if inner is None and not is_walker(levels.names[-1]):
            inner = index.nlevels - 1
        walkers += [index.get_level_values(i) for i in range(index.nlevels) if i != inner]
        if column is None and inner is not None:
            column, header = index.get_level_values(inner), replace(levels, clock=inner, data=())
    times = sections = None
    if column is not None and column.dtype.kind in "fiumM":
        clock = replace(header.timing("row", _SORT_ROWS), is_time=column.dtype.kind == "f")
        if column.isna().any():
            raise InputError(f"In {whole.label}, {clock.name} has missing values. Drop those rows.")
        if column.dtype.kind in "mM":
            times, clock = column.array.asi8 - column.array.asi8[:1], replace(clock, unit=None)
        else:
            times = column.to_numpy(float)
        if not header.data and clock.unit is None and not walkers:
            # Row numbers that go back are those of another table, not a restart.
            sections = np.cumsum(np.diff(times, prepend=times[:1]) < 0)
    else:
        clock = replace(header.timing("row", _SORT_ROWS), unit=None)
    return split_table(whole, clock, times, [each.factorize()[0] for each in walkers], sections, names)


def is_table(names: Sequence[str] | None) -> bool:
    """Whether the names of stored columns say that some are counters or angles."""
    header = TableHeader.of(names or ())
    counts = header.walkers or len(header.data) < len(header.names) or any(map(PART.fullmatch, header.names))
    return bool(counts or header.periods)


def from_named_columns(stored: Trajectory, columns: object, wanted: Collection[str]) -> list[Trajectory]:
    """The unbroken runs of rows in a stored array whose feature names are those of a table."""

    def values(field: int, stop: int = stored.n_frames) -> NDArray:
        column = converted(stored, ColumnSelection([ColumnFeature("", field)]))
        stop = min(stop, stored.n_frames)
        with OpenFiles() as files:
            return column.read(0, stop, files)[:, 0].astype(float) if stop else np.empty(0)

    first = FirstRows(lambda i: values(i, FIRST_ROWS), wanted if columns is None else columns, stored.name)
    header = _as_modelled(TableHeader.of(stored.space.feature_names, first), wanted)
    # In an array, positions count every column, so the counters are hidden in the way that walkers are.
    everything = tuple(range(stored.n_features))
    hidden = (*header.walkers, *set(everything).difference(header.data))
    fields, selection = replace(header, data=everything, walkers=hidden).select(columns, stored.name)
    needed = converted(stored, ColumnSelection([ColumnFeature(header.names[i], i) for i in fields]))
    whole = converted(needed, selection, None if columns is None else _recipe(selection))
    times = None if header.clock is None else values(header.clock)
    names = [header.names[i] for i in header.walkers] if columns is None and not wanted else []
    clock = header.timing("row", _STORE_AGAIN)
    return split_table(whole, clock, times, [values(i) for i in header.walkers], announce=names)


def read_counters(arrays: Mapping[str, Any]) -> dict[str, NDArray]:
    """Those of some arrays, named as in `COUNTER_DATASETS`, whose values are times, steps or walkers."""
    counters = {}
    for name, array in arrays.items():
        if array.dtype.kind in "fiu" and len(array.shape or ()) in (1, 2) and array.size > 1:
            is_column = array.ndim == 1 or array.shape[1] == 1
            first = np.asarray(array[:FIRST_ROWS] if is_column else array[0], float).ravel()
            if is_whole(first) if is_walker(name) else rises(first):
                counters[name] = np.asarray(array, float).reshape(-1 if is_column else array.shape)
    return counters


def split_by_counters(rows: Iterable[Trajectory], counters: Mapping[str, NDArray]) -> list[Trajectory]:
    """The runs within the trajectories of one array, by those `counters` that have a value for each frame."""
    rows = list(rows)
    if not counters:
        return rows
    shape = len(rows), rows[0].n_frames
    fitting = {
        name: np.broadcast_to(v, shape) for name, v in counters.items() if v.shape in (shape, shape[1:])
    }
    header, columns = TableHeader.of(list(fitting)), list(fitting.values())
    clock, found = header.timing("row", _STORE_AGAIN), []
    for row, trajectory in enumerate(rows):
        times = None if header.clock is None else columns[header.clock][row]
        found += split_table(trajectory, clock, times, [columns[i][row] for i in header.walkers])
    return found


def _as_modelled(header: TableHeader, wanted: Collection[str]) -> TableHeader:
    """An angle stays as it is stored for a model that was fitted on it in that form."""
    periods = {name: turn for name, turn in header.periods.items() if name not in wanted}
    return replace(header, periods=periods)


def _recipe(selection: ColumnSelection) -> str:
    return json.dumps({"columns": selection.names})
