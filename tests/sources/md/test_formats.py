"""What holds for every format."""

import gzip
import os
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import mdtraj
import numpy as np
import pytest

from koopstream.errors import InputError, KoopstreamWarning
from tests.sources.md.systems import (
    N_FRAMES,
    assert_holds,
    distances,
    peptide,
    save,
    scan,
    start_time,
    topology,
)
from tests.sources.stored_arrays import Pickling, all_frames, assert_pairs, frames_of

BINARY = ["xtc", "trr", "dcd", "nc"]
TEXT = ["pdb", "gro", "xyz", "lammpstrj", "mdcrd"]
STREAMED = [*BINARY, "h5", *TEXT, "pdb.gz", "xyz.gz"]
WITH_TIMES = ["xtc", "trr", "nc", "h5", "gro", "dtr"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The peptide's file in a format, and what mdtraj reads from it."""
    folder, loaded = tmp_path_factory.mktemp("formats"), {}

    def write(suffix):
        path = folder / f"run.{suffix}"
        if suffix not in loaded:
            if suffix in ("h5", "gsd"):
                pytest.importorskip({"h5": "tables", "gsd": "gsd"}[suffix])
            # mdtraj can write only right angles to the first, and misreads others in the second.
            save(peptide(angles=(90, 90, 90)) if suffix in ("mdcrd", "gsd") else peptide(), path)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                loaded[suffix] = mdtraj.load(str(path), top=topology())
        return path, loaded[suffix]

    return write


def copy(path, folder, name=None, change=bytes):
    target = folder / (name or path.name)
    target.write_bytes(change(path.read_bytes()))
    return target


@pytest.mark.parametrize("suffix", [*STREAMED, "dtr", "gsd", "cif"])
@pytest.mark.parametrize("piece_bytes", [1, 1000, 1 << 20])
def test_consecutive_and_scattered_frames_agree_with_mdtraj(written, suffix, piece_bytes, monkeypatch):
    monkeypatch.setattr("koopstream.sources.md.featurized._PIECE_BYTES", piece_bytes)
    path, loaded = written(suffix)
    found = pickle.loads(pickle.dumps(scan(path)))
    expected = distances(loaded)
    for start, stop in [(0, N_FRAMES), (7, 19), (5, 8), (23, 24), (0, 1)]:
        block = found.read(0, start, stop)
        assert block.dtype == np.float32 and block.flags.c_contiguous
        np.testing.assert_allclose(block, expected[start:stop], atol=1e-5)
    for lag, stride in [(2, 5), (1, 11)]:
        assert_pairs(found, expected, lag, stride, atol=1e-4)
    assert (found.dt, start_time(found)) == (
        pytest.approx((0.2, 10), rel=1e-5) if suffix in WITH_TIMES else (None, None)
    )


@pytest.mark.parametrize("suffix", [*STREAMED, "cif"])
def test_tasks_that_are_sent_away_read_their_frames(written, suffix):
    path, loaded = written(suffix)
    assert_pairs(scan(path, skip=3), distances(loaded)[3:], 2, atol=1e-4, executor=Pickling())


@pytest.mark.parametrize("suffix", ["rst7", "ncrst"])
def test_restart_file_is_one_frame(tmp_path, suffix):
    assert start_time(assert_holds(save(peptide(1), tmp_path / f"end.{suffix}"), peptide(1))) == 10


@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd", "nc", "pdb", "gro", "mdcrd"])
def test_without_a_box_nothing_is_periodic(tmp_path, suffix):
    open_space = mdtraj.Trajectory(peptide().xyz, topology())
    assert_holds(save(open_space, tmp_path / f"run.{suffix}"), open_space, atol=2e-3)


@pytest.mark.parametrize("suffix", STREAMED)
def test_threads_share_a_trajectory(written, suffix):
    path, loaded = written(suffix)
    found = scan(path)

    def walk(start):
        return np.concatenate([found.read(0, i, i + 2)[:1] for i in range(start, N_FRAMES - 1)])

    with ThreadPoolExecutor(4) as pool:
        for start, walked in zip(range(0, 20, 5), pool.map(walk, range(0, 20, 5)), strict=True):
            np.testing.assert_allclose(walked, distances(loaded)[start:-1], atol=1e-5)


@pytest.mark.parametrize("suffix", [*STREAMED, "cif"])
def test_any_name_works_quietly_and_leaves_no_trace(written, suffix, tmp_path, capfd):
    path, loaded = written(suffix)
    path = copy(path, tmp_path, f"läuft 運転.{suffix.upper()}")
    path.chmod(0o444)
    stamp, open_before = path.stat().st_mtime_ns, os.listdir("/dev/fd")
    capfd.readouterr()
    assert assert_holds(path, loaded).paths == (str(path.resolve()),)
    assert capfd.readouterr() == ("", "")
    assert len(os.listdir("/dev/fd")) <= len(open_before)
    assert list(tmp_path.iterdir()) == [path] and path.stat().st_mtime_ns == stamp


@pytest.mark.parametrize("suffix", [*BINARY, *TEXT])
@pytest.mark.parametrize("share", [0.04, 0.3, 0.6, 0.9, 0.97])
def test_cut_last_frame_is_left_out(written, suffix, share, tmp_path):
    path, loaded = written(suffix)
    whole, shorter = path.stat().st_size, save(loaded[:-1], tmp_path / f"shorter.{suffix}").stat().st_size
    trailer = len(path.read_bytes().rpartition(b"ENDMDL")[2]) if suffix == "pdb" else 0
    missing = trailer + int(share * min(whole - shorter, whole / N_FRAMES) * 0.97) + 4
    cut = copy(path, tmp_path, change=lambda content: content[:-missing])
    with pytest.warns(KoopstreamWarning, match=rf"run\.{suffix} is cut short.*23 whole frames"):
        assert_holds(cut, loaded[:-1])


def test_cut_gzip_file_gives_its_whole_frames(written, tmp_path):
    path, loaded = written("xyz")
    cut = copy(path, tmp_path, "run.xyz.gz", lambda content: gzip.compress(content)[:-60])
    with pytest.warns(KoopstreamWarning, match="cut short"):
        assert_holds(cut, loaded[:-1])


def test_cut_dtr_gives_its_whole_frames(tmp_path):
    folder = save(peptide(), tmp_path / "run.dtr")
    frames = folder / "frame000000000"
    os.truncate(frames, frames.stat().st_size - 100)
    with pytest.warns(KoopstreamWarning, match="cut short"):
        assert_holds(folder / "clickme.dtr", peptide()[:-1])


@pytest.mark.parametrize("suffix", [*BINARY, *TEXT, "xyz.gz"])
@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
def test_damage_in_mid_file_is_an_error(written, suffix, filler, tmp_path):
    def overwrite(content):
        start, size = len(content) // 2, len(content) // 10
        return content[:start] + filler * size + content[start + size :]

    with pytest.raises(InputError, match=rf"run\.{suffix}.*damaged"), warnings.catch_warnings():
        warnings.simplefilter("ignore", KoopstreamWarning)
        all_frames(scan(copy(written(suffix)[0], tmp_path, change=overwrite)))


@pytest.mark.parametrize("suffix", [*BINARY, *TEXT])
def test_bytes_lost_in_mid_file_are_not_taken_for_a_cut(written, suffix, tmp_path):
    def lose(content):
        return content[: len(content) // 2] + content[len(content) // 2 + 180 :]

    with pytest.raises(InputError, match=rf"run\.{suffix}"), warnings.catch_warnings():
        warnings.simplefilter("ignore", KoopstreamWarning)
        all_frames(scan(copy(written(suffix)[0], tmp_path, change=lose)))


@pytest.mark.parametrize("suffix", [*STREAMED, "arc", "cif", "rst7"])
@pytest.mark.parametrize("content", [b"", b"\n", b"not a trajectory\n" * 99, bytes(range(256)) * 9], ids=len)
def test_empty_or_foreign_file_is_an_error(suffix, content, tmp_path):
    path = tmp_path / f"run.{suffix}"
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"run\.{suffix}"):
        scan(path)


@pytest.mark.parametrize("suffix", [*BINARY, *TEXT, "xyz.gz"])
def test_mutated_files_are_read_or_refused(written, suffix, tmp_path):
    path, _ = written(suffix)
    content, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(40):
        mutated = np.frombuffer(content, np.uint8).copy()
        mutated[rng.integers(0, 800 if trial % 2 else len(content), 6)] = rng.integers(0, 256, 6)
        (tmp_path / path.name).write_bytes(mutated.tobytes())
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", KoopstreamWarning)
                found = scan(tmp_path / path.name)
                assert tuple(map(len, all_frames(found))) == found.lengths
        except InputError as error:
            assert path.name in str(error)
            refused += 1
    assert refused > 0


@pytest.mark.parametrize("suffix", [*STREAMED, "dtr"])
def test_topology_of_another_size_is_refused(written, suffix):
    with pytest.raises(InputError, match=rf"run\.{suffix}.* 19"):
        scan(written(suffix)[0], top=topology().subset(range(19)))


@pytest.mark.parametrize("suffix", ["h5", "pdb", "pdb.gz", "gro", "cif"])
def test_own_topology_serves(written, suffix):
    assert_holds(*written(suffix), top=None)


@pytest.mark.parametrize("suffix", STREAMED)
def test_file_that_changed_since_the_scan_is_refused(written, suffix, tmp_path):
    path = copy(written(suffix)[0], tmp_path)
    found = scan(path)
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(InputError, match="has changed"):
        frames_of(found)


def test_optional_libraries_are_not_needed(written):
    script = """
import sys
sys.modules.update(tables=None, netCDF4=None)
from koopstream import source
assert not {"mdtraj", "MDAnalysis"} & sys.modules.keys()
from tests.sources.md.systems import scan
print(len(scan(sys.argv[1], top=None).read(0)), len(scan(sys.argv[2]).read(0)))
"""
    paths = [written(suffix)[0] for suffix in ("h5", "nc")]
    root = os.path.dirname(os.path.dirname(sys.modules["koopstream"].__file__))
    result = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True, cwd=root)
    assert result.stdout == "24 24\n", result.stderr
