import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest

from koopstream.errors import InputError, KoopstreamWarning
from koopstream.sources.io.files import OpenFiles, Stamp
from koopstream.sources.parts import join
from koopstream.sources.trajectory import Trajectory

WHOLE = np.random.default_rng(0).normal(size=(60, 2))


@dataclass(frozen=True, kw_only=True, eq=False)
class Piece(Trajectory):
    frames: np.ndarray

    def read(self, start, stop, files):
        assert 0 <= start < stop <= self.n_frames
        return self.frames[start:stop]


def piece(start, stop, dt=0.2, origin=100.0, frames=WHOLE):
    label = f"part{start}-{stop}"
    return Piece(
        label=label,
        frames=frames[start:stop],
        n_frames=stop - start,
        n_features=frames.shape[1],
        dtype=frames.dtype,
        dt=dt if stop - start > 1 else None,
        start_time=None if dt is None else float(np.float32(origin + start * dt)),
        stamps=(Stamp(label, 0, 0),),
    )


def read_all(trajectory):
    return trajectory.read(0, trajectory.n_frames, OpenFiles())


@pytest.mark.parametrize("clock", [{}, {"dt": None}, {"origin": 1e7}], ids=["times", "none", "coarse times"])
@pytest.mark.parametrize(
    "ranges",
    [
        [(0, 60)],
        [(0, 20), (20, 40), (40, 60)],
        [(0, 21), (20, 41), (40, 60)],
        [(0, 30), (22, 41), (41, 60)],
        [(0, 21), (20, 21), (21, 22), (21, 60)],
    ],
    ids=["one", "abutting", "one frame repeated", "overlapping", "single frames"],
)
def test_parts_equal_the_whole(ranges, clock):
    pieces = [piece(*frames, **clock) for frames in ranges]
    joined = pickle.loads(pickle.dumps(join(pieces)))
    assert (joined.n_frames, joined.dt, joined.start_time) == (60, pieces[0].dt, pieces[0].start_time)
    assert joined.stamps == tuple(part.stamps[0] for part in pieces)
    for start, stop in [(0, 60), (19, 22), (20, 21), (25, 45), (59, 60)]:
        for held in (joined, joined.window(start, stop)):
            np.testing.assert_array_equal(held.read(start, stop, OpenFiles()), WHOLE[start:stop])
            np.testing.assert_array_equal(held.take(np.array([stop - 1]), OpenFiles()), WHOLE[[stop - 1]])
    for frames in [np.arange(0, 60, 7), np.array([19, 20, 21, 59]), np.array([50])]:
        np.testing.assert_array_equal(joined.take(frames, OpenFiles()), WHOLE[frames])


def test_later_part_wins_an_overlap():
    joined = join([piece(0, 30), piece(20, 60, frames=-WHOLE)])
    np.testing.assert_array_equal(read_all(joined), np.r_[WHOLE[:20], -WHOLE[20:]])


def test_later_part_that_ends_first_is_reported():
    with pytest.warns(KoopstreamWarning, match="last 40 frames of part0-60"):
        assert join([piece(0, 60), piece(20, 30)]).n_frames == 30


def test_times_outrank_frames_that_happen_to_be_equal():
    constant = np.ones((60, 1))
    assert join([piece(0, 30, frames=constant), piece(30, 60, frames=constant)]).n_frames == 60


WALK = np.cumsum(np.random.default_rng(0).normal(size=(60, 8)), axis=0)


def restarted(start, stop, time, frames=WALK):
    return replace(piece(start, stop, frames=frames), start_time=time)


@pytest.mark.parametrize(
    "pieces",
    [
        [restarted(0, 20, 0.2), restarted(20, 40, 0.2), restarted(40, 60, 0.2)],
        [restarted(0, 21, 0.0), restarted(20, 60, 0.0)],
        [restarted(0, 21, 0.0), restarted(20, 60, 0.0, WALK + 1e-3)],
        [restarted(0, 20, 0.0), restarted(20, 60, 0.2)],
        [restarted(0, 20, 500.0), restarted(20, 40, 504.0), restarted(40, 60, 0.2)],
    ],
    ids=["from one interval", "from zero", "nearly the same frame", "zero only at first", "later on"],
)
def test_parts_whose_clocks_start_anew(pieces):
    joined = join(pieces)
    np.testing.assert_allclose(read_all(joined), WALK, atol=2e-3)
    assert (joined.dt, joined.start_time) == (0.2, None)


@pytest.mark.parametrize(("first", "time"), [(40, 0.2), (20, 0.0)])
def test_a_new_clock_without_signs_of_continuation_is_questioned(first, time):
    with pytest.warns(KoopstreamWarning, match="starts anew.*Check their order"):
        join([restarted(0, 20, time), restarted(first, 60, time)])


def test_mixed_precision_gives_the_wider():
    joined = join([piece(0, 30, frames=np.float32(WHOLE)), piece(30, 60)])
    assert joined.dtype == joined.read(0, 5, OpenFiles()).dtype == np.float64


@pytest.mark.parametrize(
    ("pieces", "message"),
    [
        ([piece(0, 20), piece(21, 40)], "gap.*part0-20 runs from 100 to 103.8 ps.*part21-40 starts at 104.2"),
        ([piece(0, 20, origin=1e7), piece(50, 60, origin=1e7)], "gap"),
        ([piece(20, 40), piece(0, 20)], "out of order"),
        ([piece(20, 40, origin=0), piece(0, 21, origin=0)], "out of order"),
        ([piece(0, 20), piece(0, 30)], "out of order"),
        ([piece(0, 20), piece(19, 40, origin=100.1)], "out of step"),
        ([piece(0, 20), piece(10, 40, dt=0.4)], "0.2 ps apart.*0.4 ps"),
        ([piece(0, 20, dt=None)] * 2, "part0-20 is given twice"),
        ([piece(0, 20), piece(20, 40, frames=WHOLE[:, :1])], "different features"),
        ([piece(0, 20), replace(piece(20, 40), feature_names=("a", "b"))], "different features"),
        ([], "no frames"),
    ],
)
def test_parts_that_do_not_fit_are_refused(pieces, message):
    with pytest.raises(InputError, match=message):
        join(pieces)
