from typing import NamedTuple

import numpy as np
import pytest

from koopstream.sources import tables as text
from koopstream.sources.io.files import OpenFiles
from koopstream.sources.trajectory import Request, Trajectory


class Reading(NamedTuple):
    trajectories: list[Trajectory]
    runs: list[np.ndarray]

    @property
    def names(self):
        return list(self.trajectories[0].feature_names)

    @property
    def dt(self):
        return self.trajectories[0].dt

    @property
    def values(self):
        (run,) = self.runs
        return run.tolist()

    @property
    def first_features(self):
        return [run[:, 0].tolist() for run in self.runs]


@pytest.fixture
def read(tmp_path):
    """Write a file, and read all of it back."""

    def write_and_read(content, name="run.dat", columns=None):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        trajectories = text.scan(str(path), Request(columns=columns))
        with OpenFiles() as files:
            return Reading(trajectories, [run.read(0, run.n_frames, files) for run in trajectories])

    return write_and_read


@pytest.fixture(params=[16, 1 << 18], ids=["small pages", "one page"])
def any_page_size(request, monkeypatch):
    monkeypatch.setattr("koopstream.sources.tables.pages.PAGE_BYTES", request.param)
