"""One table of restarts for every format. Each frame's feature is its number, so a run shows its frames."""

import gzip

import numpy as np
import pandas as pd
import pytest

import koopstream as ks
from tests.sources.md.systems import numbered, numbers_of, open_numbered, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis")


def _md(suffix):
    def open_file(folder, times, numbers):
        if suffix == "h5":
            pytest.importorskip("tables")
        return open_numbered(save(numbered(times, numbers), folder / f"run.{suffix}"))

    return open_file


def _universe(folder, times, numbers):
    frames = numbered(times, numbers)
    paths = save(frames[0], folder / "top.pdb"), save(frames, folder / "run.trr")
    return open_numbered(pytest.importorskip("MDAnalysis").Universe(*map(str, paths)))


def _text(name, header, row="{:f} {}\n"):
    def open_file(folder, times, numbers):
        content = (header + "\n" + "".join(map(row.format, times, numbers))).encode()
        (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
        return ks.source(folder / name)

    return open_file


def _table(times, numbers):
    return pd.DataFrame({"time (ps)": np.array(times, float), "x": numbers})


FORMATS = {
    **{suffix: _md(suffix) for suffix in ("xtc", "trr", "nc", "h5", "gro")},
    "mdtraj": lambda folder, times, numbers: open_numbered(numbered(times, numbers)),
    "Universe": _universe,
    "COLVAR": _text("COLVAR", "#! FIELDS time x"),
    "xvg": _text("run.xvg", '@ xaxis label "Time (ps)"'),
    "csv.gz": _text("run.csv.gz", "time (ps),x", "{:g},{}\n"),
    "DataFrame": lambda folder, times, numbers: ks.source(_table(times, numbers)),
    "time as the index": lambda folder, times, numbers: ks.source(
        _table(times, numbers).set_index("time (ps)")
    ),
}
# The times in tens of ps, and the frames of each trajectory.
BREAKS = {
    "gap": ([0, 1, 2, 4, 5], [[0, 1, 2], [3, 4]]),
    "gap after the first frame": ([0, 50, 51, 52], [[0], [1, 2, 3]]),
    "out of step": ([0, 1, 2, 3.5, 4.5], [[0, 1, 2], [3, 4]]),
    "frame between": ([0, 1, 2, 2.5, 3, 4, 5], [[0, 1, 2], [3], [4, 5, 6]]),
    "bursts": ([0, 1, 10, 11, 20, 21, 30, 31], [[0, 1], [2, 3], [4, 5], [6, 7]]),
    "restart": ([0, 1, 2, 3, 2, 3, 4], [[0, 1], [4, 5, 6]]),
    "same restart twice": ([0, 1, 2, 3, 2, 3, 2, 3, 4], [[0, 1], [6, 7, 8]]),
    "second restart goes further back": ([0, 1, 2, 3, 4, 3, 4, 1, 2], [[0], [7, 8]]),
    "reset": ([0, 1, 0, 1, 0, 1], [[0, 1], [2, 3], [4, 5]]),
    "reset, then restart": ([5, 6, 7, 0, 1, 2, 1, 2], [[0, 1, 2], [3], [6, 7]]),
    "three jumps in a row": ([*range(8), 20, 30, 40, 41], [[*range(8)], [8], [9], [10, 11]]),
}
UNEVEN = {
    "backwards": [9, 8, 7, 6],
    "doubled": [*range(40), *range(40, 80, 2)],
    "doubled briefly": [0, 1, 2, 3, 4, 6, 8, 10],
    "logarithmic": [0, 1, 3, 7, 15, 31, 63, 127],
    "random": np.cumsum(np.random.default_rng(0).exponential(size=50)),
}


@pytest.fixture(params=FORMATS)
def open_times(request, tmp_path):
    def write_and_open(times, numbers=None):
        numbers = list(range(len(times))) if numbers is None else numbers
        return FORMATS[request.param](tmp_path, [10.0 * time for time in times], numbers)

    return write_and_open


def test_even_times_give_one_trajectory(open_times):
    data = open_times([3, 4, 5, 6])
    assert (numbers_of(data), data.dt) == ([[0, 1, 2, 3]], 10)


@pytest.mark.parametrize("case", BREAKS)
def test_breaks(open_times, case):
    times, frames = BREAKS[case]
    with pytest.warns(ks.KoopstreamWarning, match=f"jumps in time.*read as {len(frames)} trajectories"):
        data = open_times(times)
    assert (numbers_of(data), data.dt) == (frames, 10)
    assert len(set(data.names)) == len(frames)


@pytest.mark.filterwarnings("ignore:.*counts once")
def test_a_frame_that_is_written_again_counts_once(open_times):
    numbers = [0, 0, 1, 2, 2, 2, 3, 4, 4]
    data = open_times(numbers, numbers)
    assert (numbers_of(data), data.dt) == ([[0, 1, 2, 3, 4]], 10)
    np.testing.assert_allclose(data.read(0, 1, 4)[:, 0], [1, 2, 3], atol=0.01)


@pytest.mark.parametrize("case", UNEVEN)
def test_uneven_times_are_refused(open_times, case):
    with pytest.raises(ks.InputError, match=r"(frame|line|row) \d+: the \w+ are not evenly spaced"):
        open_times(UNEVEN[case])


def test_names_give_the_place_in_the_file(tmp_path):
    times, names = [0, 2, 4, 4, 6, 20, 22, 24, 0, 2], []
    for kind in "xtc", "COLVAR", "DataFrame":
        with pytest.warns(ks.KoopstreamWarning):
            data = FORMATS[kind](tmp_path, times, [0, 1, 2, 2, 4, 5, 6, 7, 8, 9])
        assert numbers_of(data) == [[0, 1, 2, 4], [5, 6, 7], [8, 9]]
        names += [name.removeprefix(f"{tmp_path}/") for name in data.names]
    assert names == [
        *("run.xtc:frames 0-4", "run.xtc:frames 5-7", "run.xtc:frames 8-9"),
        *("COLVAR:2", "COLVAR:7", "COLVAR:10"),
        *("the array[0:5]", "the array[5:8]", "the array[8:10]"),
    ]


def test_row_numbers_that_go_back_replace_nothing():
    table = pd.DataFrame({"x": np.arange(9.0)})
    with pytest.warns(ks.KoopstreamWarning, match="row 9"):
        assert ks.source(pd.concat([table, table[4:]])).lengths == (9, 5)


@pytest.mark.parametrize("row", [4095, 4096, 4097])
def test_a_long_file_is_judged_across_its_batches(tmp_path, monkeypatch, row):
    monkeypatch.setattr("koopstream.sources.tables.scanner._BUFFER_VALUES", 64)
    numbers = [*range(row), *range(row - 1, 2 * row - 1), *range(2 * row + 5, 9000)]
    with pytest.warns(ks.KoopstreamWarning, match="read as 2"):
        data = FORMATS["COLVAR"](tmp_path, numbers, numbers)
    assert numbers_of(data) == [[*range(2 * row - 1)], [*range(2 * row + 5, 9000)]]
