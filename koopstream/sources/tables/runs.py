"""From a text file to its trajectories: one for each unbroken run of rows."""

import json

import numpy as np

from ...errors import listing, warn
from ..columns import column_items
from ..io.files import Stamp
from ..trajectory import Request, Trajectory
from .detection import detect_layout
from .pages import open_pages
from .plumed import Colvar
from .scanner import Scanner
from .selection import Selection
from .suspects import check_angles, check_bookkeeping
from .timeline import Timeline
from .trajectory import TextTrajectory, covering

_NANOSECONDS_PER_BYTE = 3.0


def find_runs(path: str, request: Request) -> list[Trajectory]:
    """Check the whole file, and describe its runs."""
    stamp = Stamp.of(path)
    asked = {item for item in column_items(request.columns) if isinstance(item, str)}
    with open_pages(stamp, path) as pages:
        layout = detect_layout(pages, path, asked)
        selection = Selection.of(layout.header, request.columns, path)
        scanner = Scanner(layout, selection, path)
        scanner.scan(pages)
    header, timeline, stretches = layout.header, scanner.timeline, scanner.stretches
    check_angles(selection, header, scanner.extents, path)
    if request.columns is None:
        check_bookkeeping(selection, path)
    if len(timeline.runs) > 1:
        _warn_of_breaks(timeline, path)

    unit, step = header.unit, timeline.step
    names = tuple(feature.name for feature in selection.features)
    # PLUMED can compute its own columns again, given their periods.
    recipe = json.dumps({"colvar": dict(header.periods)}) if isinstance(layout, Colvar) else None
    slots = tuple(np.where(places < len(selection.columns), places, -1) for places in scanner.slots)
    bytes_per_row = float(stretches["position"][-1] + stretches["size"][-1]) / scanner.rows
    return [
        TextTrajectory(
            label=path,
            part=f":{run.line}" if len(timeline.runs) > 1 else "",
            n_frames=run.stop - run.start,
            n_features=len(names),
            dtype=np.dtype(np.float64),
            feature_names=names,
            dt=_picoseconds(step, unit),
            start_time=_picoseconds(run.time, unit),
            stamps=(stamp,),
            recipe=recipe,
            decode_cost=_NANOSECONDS_PER_BYTE * bytes_per_row,
            first_row=run.start,
            stretches=covering(stretches, run.start, run.stop),
            slots=slots,
            dialect=layout.dialect,
            selection=selection,
        )
        for run in timeline.runs
    ]


def _picoseconds(time: float | None, unit: float | None) -> float | None:
    # Rounding to the digits that a double holds makes 0.007 ns exactly 7 ps.
    return None if time is None or unit is None else float(f"{time * unit:.15g}")


def _warn_of_breaks(timeline: Timeline, path: str) -> None:
    message = (
        f"{path} restarts or jumps in time at line {listing(run.line for run in timeline.runs[1:])}. "
        f"It is read as {len(timeline.runs):,} trajectories, so that no pair spans a break."
    )
    if timeline.replaced:
        message += f" Where times overlap the later run is used, which leaves out {timeline.replaced:,} rows."
    warn(message)
