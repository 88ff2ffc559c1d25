"""pandas tables, whose column names and times mean what they do in a text file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing
from ..arrays.memory import ArrayTrajectory
from ..instances import is_instance
from ..timeline import Clock, Run, Timeline
from ..trajectory import Trajectory, float_type
from .header import TableHeader

_REMEDY = (
    "Sort the rows by run and time, or, if they are consecutive frames as they stand, give the features "
    "with .to_numpy()."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class DataFrameTrajectory(ArrayTrajectory):
    """Some `columns` of a pandas DataFrame."""

    columns: list[int]

    def _fetch(self, start: int, stop: int) -> Any:
        return self.values.iloc[start - self.first : stop - self.first]

    def _dense(self, block: Any, start: int) -> NDArray:
        return block.iloc[:, self.columns].astype(self.dtype).to_numpy()


def from_pandas(table: Any, label: str) -> list[Trajectory]:
    """The unbroken runs of rows in a DataFrame or a Series."""
    table = table.to_frame() if table.ndim == 1 else table
    types = list(table.dtypes)
    dates = [i for i, dtype in enumerate(types) if dtype.kind in "mM"]
    header = TableHeader.of(
        [str(name) for name in table.columns], clock=next(iter(dates), None), unused=dates
    )
    if unreadable := [f"{header.names[i]} ({types[i]})" for i in header.data if types[i].kind not in "fiub"]:
        raise InputError(
            f"{label} has columns that are not real numbers: {listing(unreadable)}. Drop or convert them. "
            "If one names the run, give a list of tables, one for each run."
        )
    if not header.data:
        raise InputError(f"{label} has no column of features: a time, step or index is none. Add features.")
    runs = _runs(table, header, label)
    numbered = all(isinstance(table.columns[i], int | np.integer) for i in header.data)
    names = None if numbered else tuple(header.names[i] for i in header.data)
    # The types of pandas itself, such as Int64, are read as float64.
    stored = {types[i] if isinstance(types[i], np.dtype) else np.dtype(float) for i in header.data}
    dtype = np.result_type(*map(float_type, stored))
    return [
        DataFrameTrajectory(
            label=label,
            part=f"[{run.start}:{run.stop}]" if len(runs) > 1 else "",
            n_frames=run.n_frames,
            n_features=len(header.data),
            dtype=dtype,
            feature_names=names,
            dt=run.dt,
            values=_rows(table, run),
            columns=list(header.data),
        )
        for run in runs
    ]


def _rows(table: Any, run: Run) -> Any:
    if len(run.repeated):
        return table.iloc[run.in_file(np.arange(run.n_frames))]
    return table.iloc[run.start : run.stop]  # A slice copies nothing.


def _runs(table: Any, header: TableHeader, label: str) -> list[Run]:
    """The runs of evenly spaced rows.

    Without a clock column the index tells, for it has gaps where rows were dropped or tables joined.
    """
    index, n_rows = table.index, len(table)
    is_numbered = is_instance(index, "pandas", "RangeIndex") and index.name is None
    if n_rows < 2 or (header.clock is None and is_numbered):
        return [Run(0, n_rows)]
    if header.clock is None:
        column, name, unit = (
            index.get_level_values(-1),
            "the index",
            TableHeader.of([str(index.names[-1])]).unit,
        )
    else:
        column, name, unit = table.iloc[:, header.clock], header.names[header.clock], header.unit
    if column.dtype.kind not in "fiumM":
        times, unit = np.arange(n_rows), None
    elif column.isna().any():
        raise InputError(f"In {label}, {name} has missing values. Drop those rows.")
    elif column.dtype.kind in "mM":
        times, unit = column.array.asi8 - column.array.asi8[0], None
    else:
        times = column.to_numpy(float)

    new_clock, identical = np.zeros((2, n_rows), bool)
    for codes in index.codes[:-1] if index.nlevels > 1 else []:
        new_clock[1:] |= np.diff(codes) != 0  # The outer levels of a MultiIndex name the run.
    if header.clock is None and unit is None:
        # Row numbers that go back are those of another table, not a restart.
        new_clock[1:] |= times[1:] < times[:-1]
    if len(stalls := 1 + np.flatnonzero(times[1:] == times[:-1])):
        before, after = (table.iloc[rows, list(header.data)].astype(float) for rows in (stalls - 1, stalls))
        identical[stalls] = (before.to_numpy() == after.to_numpy()).all(axis=1)
    is_time = column.dtype.kind == "f"
    clock = Clock(name=name, unit=unit, is_time=is_time, in_table=True, noun="row", remedy=_REMEDY)
    timeline = Timeline(clock, label)
    timeline.add(times, identical=identical, new_clock=new_clock)
    return timeline.runs()
