from typing import NamedTuple

import numpy as np
import pytest

import koopstream as ks
from tests.sources.stored_arrays import all_frames


class Reading(NamedTuple):
    data: ks.Source
    runs: list[np.ndarray]

    @property
    def names(self):
        return list(self.data.feature_names)

    @property
    def dt(self):
        return self.data.dt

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
        data = ks.source(path, columns=columns)
        return Reading(data, all_frames(data))

    return write_and_read


@pytest.fixture(params=[16, 1 << 18], ids=["small pages", "one page"])
def any_page_size(request, monkeypatch):
    monkeypatch.setattr("koopstream.sources.tables.pages.PAGE_BYTES", request.param)
