"""From a text file to its trajectories: one for each unbroken run of rows."""

import json

import numpy as np

from ..columns import column_items
from ..io.files import Stamp
from ..trajectory import Request, Trajectory
from .checks import check_angles, check_biases
from .detection import detect_layout
from .pages import open_pages
from .plumed import Colvar
from .scanner import TableScanner
from .selection import ColumnSelection
from .trajectory import TextTrajectory, covering

_NANOSECONDS_PER_BYTE = 3.0


def find_runs(path: str, request: Request) -> list[Trajectory]:
    """Check the whole file, and describe its runs."""
    stamp = Stamp.of(path)
    asked = {item for item in column_items(request.columns) if isinstance(item, str)}
    with open_pages(stamp, path) as pages:
        layout = detect_layout(pages, path, asked)
        selection = ColumnSelection.of(layout.header, request.columns, path)
        scanner = TableScanner(layout, selection, path)
        runs = scanner.scan(pages)
    header, stretches = layout.header, scanner.stretches
    check_angles(selection, header, scanner.extents, path)
    if request.columns is None:
        check_biases(selection, path)

    names = tuple(feature.name for feature in selection.features)
    # PLUMED can compute its own columns again, given their periods.
    recipe = json.dumps({"colvar": dict(header.periods)}) if isinstance(layout, Colvar) else None
    slots = tuple(np.where(places < len(selection.columns), places, -1) for places in scanner.slots)
    bytes_per_row = float(stretches["position"][-1] + stretches["size"][-1]) / scanner.rows
    return [
        TextTrajectory(
            label=path,
            part=f":{run.place}" if len(runs) > 1 else "",
            n_frames=run.n_frames,
            n_features=len(names),
            dtype=np.dtype(np.float64),
            feature_names=names,
            dt=run.dt,
            start_time=run.start_time,
            stamps=(stamp,),
            recipe=recipe,
            decode_cost=_NANOSECONDS_PER_BYTE * bytes_per_row,
            run=run,
            stretches=covering(stretches, run.start, run.stop),
            slots=slots,
            dialect=layout.dialect,
            selection=selection,
        )
        for run in runs
    ]
