import os
import shutil
import tempfile

import numpy as np
import pytest

import koopstream as ks
from koopstream.engine import runner
from koopstream.engine.cache import FeatureCache
from koopstream.runtime import machine
from koopstream.sources.md.featurized import FeaturizedRun
from tests.reference import SWARM


@pytest.fixture(scope="module")
def data():
    return ks.source(SWARM / "run1?.xtc", top=SWARM / "peptide.pdb", features=ks.features.backbone_torsions())


@pytest.fixture
def decoded(monkeypatch):
    """The number of frames in each read of an MD file."""
    counts, take = [], FeaturizedRun.take

    def counting(self, frames, files):
        counts.append(len(frames))
        return take(self, frames, files)

    monkeypatch.setattr(FeaturizedRun, "take", counting)
    monkeypatch.setattr(
        FeaturizedRun, "read", lambda self, a, b, files: counting(self, np.arange(a, b), files)
    )
    return counts


@pytest.mark.parametrize("in_memory", [10**9, 4000, 0])
@pytest.mark.parametrize(("stride", "needed"), [(1, 800), (10, 160)])
def test_each_needed_frame_is_decoded_once(data, decoded, monkeypatch, tmp_path, in_memory, stride, needed):
    expected = ks.fit([data.read(i) for i in range(10)], 3, robust=True, stride=stride)
    decoded.clear()
    monkeypatch.setattr(runner, "_DEFAULT_CACHE", in_memory)
    model = ks.fit(data, 3, robust=True, stride=stride, scratch=tmp_path, block_size=30, workers=1)
    assert sum(decoded) == needed
    np.testing.assert_allclose(model.eigenvalues, expected.eigenvalues, atol=1e-11)
    assert not os.listdir(tmp_path)


def test_without_scratch_the_files_are_decoded_again(data, decoded, monkeypatch):
    monkeypatch.setattr(runner, "_DEFAULT_CACHE", 0)
    ks.fit(data, 3, scratch=False)
    assert sum(decoded) == 1600


def test_features_that_are_cheap_to_compute_take_no_scratch_space(decoded, monkeypatch):
    data = ks.source(SWARM / "run*.xtc", top=SWARM / "peptide.pdb", features="distances:all")
    monkeypatch.setattr(runner, "_DEFAULT_CACHE", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    decoded.clear()
    ks.fit(data, 3, robust=True)
    assert sum(decoded) >= 2 * sum(data.lengths)


def test_a_scratch_folder_without_room_costs_time_and_says_so(data, decoded, monkeypatch):
    expected, usage = ks.fit(data, 3), shutil.disk_usage("/")
    monkeypatch.setattr(runner, "_DEFAULT_CACHE", 0)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage._replace(free=0))
    with pytest.warns(ks.KoopstreamWarning, match="decoded again"):
        np.testing.assert_array_equal(ks.fit(data, 3).eigenvalues, expected.eigenvalues)


def test_the_bar_is_silent_unless_asked_for(data, capsys):
    ks.fit(data, 3)
    assert capsys.readouterr() == ("", "")
    ks.fit(data, 3, progress=True)
    out, err = capsys.readouterr()
    assert (out, "pass 1: 100%" in err, "pass 2: 100%" in err) == ("", True, True)


def test_a_scratch_folder_in_memory_counts_toward_the_budget(data, decoded, monkeypatch, tmp_path):
    device = os.stat(tmp_path).st_dev
    mount = f"31 2 {os.major(device)}:{os.minor(device)} / /scratch rw shared:4 - tmpfs tmpfs rw\n"
    (tmp_path / "mounts").write_text(mount)
    monkeypatch.setattr(machine, "_MOUNTS", tmp_path / "mounts")
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    monkeypatch.setattr(runner, "_DEFAULT_CACHE", 0)
    ks.fit(data, 3, scratch=tmp_path)
    assert sum(decoded) == 800
    with pytest.warns(ks.KoopstreamWarning, match="lies in memory too"):
        wrapped = FeatureCache(0, 4000, tmp_path).wrap(data.trajectories)  # Each has 1,280 bytes.
    assert sum(new is not old for new, old in zip(wrapped, data.trajectories, strict=True)) == 3
