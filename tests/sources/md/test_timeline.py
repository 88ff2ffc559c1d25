import numpy as np
import pytest

from koopstream.errors import InputError, KoopstreamWarning
from koopstream.sources.md.timeline import Clock, even_runs


def runs_of(times, steps=None, **clock):
    return even_runs(Clock(np.asarray(times), steps, **clock), len(times), "run.xtc")


def frames_of(runs):
    return [run.in_file(np.arange(run.n_frames)).tolist() for run in runs]


@pytest.mark.parametrize("dt", [0.002, 0.02, 0.1, 0.2, 0.25, 1.0, 2.5, 4.8, 10.0, 240.0])
@pytest.mark.parametrize("start", [0.0, -50.0, 1e3 + 0.1, 1e5, 8.388e6, 1.6777e7, 1e8])
@pytest.mark.parametrize("stored", [np.float32, np.float64])
def test_coarse_stamps_give_one_run_and_the_exact_dt(dt, start, stored):
    times = np.float32(start + dt * np.arange(50_000)).astype(stored)
    (run,) = runs_of(times)
    assert (run.n_frames, run.dt, run.start_time) == (50_000, dt, times[0])


def test_coarse_stamps_that_were_printed():
    (run,) = runs_of(np.float32(1e5 + 0.2 * np.arange(500)).astype(float).round(5), rounding=1e-5)
    assert (run.n_frames, run.dt) == (500, 0.2)


def test_clock_that_adds_up_its_steps():
    (run,) = runs_of(np.cumsum(np.full(500_000, 0.002))[::500])
    assert run.dt == 1.0


@pytest.mark.parametrize(("times", "start_time"), [([0.0] * 5, None), ([7.0], 7.0)])
def test_equal_stamps_say_nothing(times, start_time):
    (run,) = runs_of(times)
    assert (run.n_frames, run.dt, run.start_time) == (len(times), None, start_time)


def test_of_repeated_frames_the_last_counts():
    with pytest.warns(KoopstreamWarning, match="run.xtc.*frame 1, 4, 5, 8"):
        runs = runs_of([0.0, 0, 1, 2, 2, 2, 3, 4, 4])
    assert frames_of(runs) == [[1, 2, 5, 6, 8]] and runs[0].dt == 1


@pytest.mark.parametrize(
    ("times", "frames"),
    [
        ([0, 2, 4, 8, 10], [[0, 1, 2], [3, 4]]),
        ([0, 2, 4, 6, 4, 6, 8], [[0, 1], [4, 5, 6]]),
        ([0, 2, 4, 6, 8, 6, 8, 2, 4], [[0], [7, 8]]),
        ([0, 2, 0, 2, 0, 2], [[0, 1], [2, 3], [4, 5]]),
        ([0, 2, 4, 5, 6, 8, 10], [[0, 1, 2], [3], [4, 5, 6]]),
    ],
    ids=["gap", "restart", "two restarts", "reset", "frame between"],
)
def test_jump_splits(times, frames):
    with pytest.warns(KoopstreamWarning, match="run.xtc jumps in time"):
        runs = runs_of(np.float32(times))
    assert frames_of(runs) == frames
    assert [(run.start_time, run.dt) for run in runs] == [(times[part[0]], 2) for part in frames]


@pytest.mark.parametrize(
    ("start", "dt", "with_steps"), [(1e7, 1.0, False), (1e7, 1.0, True), (1e8, 0.2, True)]
)
def test_one_frame_more_or_less_shows_despite_coarse_stamps(start, dt, with_steps):
    counts = np.r_[0:300, 299:600, 601:900]
    wrapping = (2**31 - 200_000 + 500 * counts).astype(np.int32).astype(np.int64)
    with pytest.warns(KoopstreamWarning) as caught:
        runs = runs_of(np.float32(start + dt * counts), wrapping if with_steps else None)
    assert [counts[frames].tolist() for frames in frames_of(runs)] == [[*range(600)], [*range(601, 900)]]
    assert len(caught) == 2


@pytest.mark.parametrize("times", [[0, 1, 2, 3, 4, 6, 8, 10], [0, 1, 3, 7, 15, 31, 63, 127], [9, 8, 7, 6]])
def test_uneven_frames_are_refused(times):
    with pytest.raises(InputError, match="run.xtc are not evenly spaced"):
        runs_of(np.float32(times))


def test_time_that_is_no_number_is_damage():
    with pytest.raises(InputError, match="run.xtc is damaged at frame 2"):
        runs_of([0, 1, np.nan, 3])
