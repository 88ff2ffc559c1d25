import numpy as np
import pytest

import koopstream as ks
from koopstream.engine.options import Options
from koopstream.engine.plan import Plan, Segments, divide
from koopstream.engine.schedule import Schedule
from koopstream.estimation.jobs import MomentsJob
from koopstream.estimation.samples import Sample


def starts(segments, stride):
    rows = zip(segments.trajectory, segments.start, segments.stop, strict=True)
    return [(i, t) for i, start, stop in rows for t in range(start, stop, stride)]


@pytest.mark.parametrize("seed", range(30))
def test_division_keeps_every_start_once_and_in_order(seed):
    random = np.random.default_rng(seed)
    stride, n_parts = int(random.integers(1, 6)), int(random.integers(1, 80))
    stops = random.integers(1, 90, 6)
    segments = Segments(np.arange(6), stops + 1, 0 * stops, stops, 0 * stops)
    parts = list(divide(segments, n_parts, stride, [int(random.integers(0, 40))]))
    assert len(parts) == n_parts
    assert [start for part in parts for start in starts(part, stride)] == starts(segments, stride)
    assert all(np.all(part.start < part.stop) for part in parts)


def scheduled(shape, **options):
    data = ks.source(np.broadcast_to(np.float32(0), shape))
    plan, job = Plan.of(data, [2]), MomentsJob([Sample(2)], shape[2], False, False, False)
    schedule = Schedule.of(plan, job.cost, Options.of(options))
    return schedule, list(schedule.tasks(plan, [data.trajectories]))


@pytest.mark.parametrize("shape", [(1, 2_000_000, 100), (8000, 26, 100)])
def test_long_and_short_trajectories_both_make_many_even_tasks(shape):
    schedule, tasks = scheduled(shape, workers=8)
    sizes = [task.segments.n_pairs(1).sum() for task in tasks]
    assert schedule.workers == 8 <= len(tasks) <= 256
    assert max(sizes) < 1.05 * min(sizes)
    assert [task.segments.n_pairs(1).sum() for task in scheduled(shape, workers=1)[1]] == sizes


def test_wide_data_shares_one_threaded_blas_when_memory_is_short():
    ample, _ = scheduled((1, 500_000, 5000), workers=4, memory="40GB")
    tight, _ = scheduled((1, 500_000, 5000), workers=4, memory="3GB")
    assert (ample.workers, ample.blas_threads, tight.workers, tight.blas_threads) == (4, 1, 1, 4)
    assert tight.memory <= 3e9


def test_ten_thousand_features_are_planned_within_eight_gigabytes():
    assert scheduled((1, 50_000, 10_000), memory="8GB")[0].memory <= 8e9
