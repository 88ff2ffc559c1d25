"""The time stamps of MD files are often too coarse to tell neighbouring frames apart."""

import numpy as np
import pytest
from mdtraj.formats import XTCTrajectoryFile

from koopstream.errors import InputError, KoopstreamWarning
from tests.sources.md.systems import numbered, numbers_of, open_numbered, save, scan, start_time


def open_times(times):
    return open_numbered(numbered(times))


def test_a_spacing_that_no_simulation_has_is_questioned(tmp_path):
    path = save(numbered(1e6 * np.arange(10)), tmp_path / "run.xtc")
    with pytest.warns(KoopstreamWarning, match="1 µs apart.*dt="):
        scan(path)
    assert (scan(path, dt="1 ns").dt, scan(path, dt="1 us").dt, scan(path, dt=5, every=3).dt) == (
        1e3,
        1e6,
        15,
    )


@pytest.mark.parametrize("dt", [0.002, 0.02, 0.1, 0.2, 0.25, 1.0, 2.5, 4.8, 10.0, 240.0])
@pytest.mark.parametrize("start", [0.0, -50.0, 1e3 + 0.1, 1e5, 8.388e6, 1.6777e7, 1e8])
@pytest.mark.parametrize("stored", [np.float32, np.float64])
def test_coarse_stamps_give_one_run_and_the_exact_dt(dt, start, stored):
    times = np.float32(start + dt * np.arange(50_000)).astype(stored)
    run = open_times(times)
    assert (*run.lengths, run.dt, start_time(run)) == (50_000, dt, times[0])


def test_coarse_stamps_that_were_printed(tmp_path):
    path = save(numbered(np.zeros(1)), tmp_path / "run.gro")
    frame = path.read_text().partition("\n")[2]
    path.write_text("".join(f"t= {time:.5f}\n{frame}" for time in np.float32(1e5 + 0.2 * np.arange(500))))
    run = open_numbered(path)
    assert (*run.lengths, run.dt) == (500, 0.2)


def test_clock_that_adds_up_its_steps():
    run = open_times(np.cumsum(np.full(500_000, 0.002))[::500])
    assert run.dt == 1.0


@pytest.mark.parametrize(("times", "start"), [([0.0] * 5, None), ([7.0], 7.0)])
def test_equal_stamps_say_nothing(times, start):
    run = open_times(times)
    assert (*run.lengths, run.dt, start_time(run)) == (len(times), None, start)


def test_of_repeated_frames_the_last_counts():
    with pytest.warns(KoopstreamWarning, match="twice in a row.*frame 1, 4, 5, 8"):
        runs = open_times([0.0, 0, 1, 2, 2, 2, 3, 4, 4])
    assert numbers_of(runs) == [[1, 2, 5, 6, 8]] and runs.dt == 1


@pytest.mark.parametrize(
    ("start", "dt", "with_steps"), [(1e7, 1.0, False), (1e7, 1.0, True), (1e8, 0.2, True)]
)
def test_one_frame_more_or_less_shows_despite_coarse_stamps(tmp_path, start, dt, with_steps):
    counts = np.r_[0:300, 299:600, 601:900]
    wrapping = (2**31 - 200_000 + 500 * counts).astype(np.int32).astype(np.int64)
    frames = numbered(np.float32(start + dt * counts))
    with XTCTrajectoryFile(str(tmp_path / "run.xtc"), "w") as file:
        file.write(frames.xyz, time=frames.time, step=np.int32(wrapping * with_steps))
    with pytest.warns(KoopstreamWarning) as caught:
        runs = open_numbered(tmp_path / "run.xtc")
    assert [counts[np.int64(frames)].tolist() for frames in numbers_of(runs)] == [
        [*range(600)],
        [*range(601, 900)],
    ]
    assert len(caught) == 2


def test_time_that_is_no_number_is_damage():
    with pytest.raises(InputError, match="frame 2: the time is not finite"):
        open_times([0, 1, np.nan, 3])
