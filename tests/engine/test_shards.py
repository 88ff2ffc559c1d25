import numpy as np
import pytest

import koopstream as ks
from koopstream.cli import main
from tests import reference
from tests.engine.workload import write_runs

ARRAYS = reference.trajectories([3000, 41, 500, 77, 1200])


@pytest.fixture
def runs(tmp_path):
    return write_runs(tmp_path / "runs", ARRAYS)


def shards(data, count, lag=3, **options):
    return [ks.accumulate(data, lag, shard=(i, count), **options) for i in range(count)]


@pytest.mark.parametrize(("lag", "stride"), [(1, 1), (3, 7), (40, 1), (40, 3), (5, 1000)])
@pytest.mark.parametrize("count", [1, 2, 17])
def test_no_pair_is_lost(runs, count, lag, stride):
    total, pairs = (
        ks.merge(shards(runs, count, lag, stride=stride)[::-1]),
        reference.pairs(ARRAYS, lag, stride),
    )
    assert total.n_pairs == len(pairs[0])
    assert total.coverage == ks.accumulate(runs, lag, stride=stride).coverage
    reference.assert_moments(total, reference.moments(*pairs))


def test_shards_are_balanced(runs):
    counts = [part.n_pairs for part in shards(runs, 8)]
    assert max(counts) - min(counts) <= 10


@pytest.mark.parametrize("offset", [0.0, 5000.0, -5000.0])
@pytest.mark.parametrize("count", [3, 20])
def test_log_weights_and_more_shards_than_frames(tmp_path, offset, count):
    arrays = [x[:8] for x in ARRAYS[:2]]
    logs = [np.round(x[:, 0] * 64) / 64 for x in arrays]
    weights = ks.frame_weights([x + offset for x in logs], log=True)
    for i, part in enumerate(shards(arrays, count, weights=weights)):
        ks.save(part, tmp_path / f"part{i}.h5")
    expected = reference.moments(*reference.pairs(arrays, 3, weights=[np.exp(x) for x in logs]))
    reference.assert_moments(ks.merge(tmp_path / "part*.h5"), expected)


@pytest.mark.parametrize("size", [1.0, 1e-200, 1e200])
def test_a_shard_may_weigh_nothing(size):
    weights = [np.full(len(x), float(i > 0)) for i, x in enumerate(ARRAYS)]
    total = ks.merge(shards(ARRAYS, 4, weights=[size * w for w in weights]))
    reference.assert_moments(total, reference.moments(*reference.pairs(ARRAYS, 3, weights=weights)))


def test_merging_in_stages(runs):
    parts = shards(runs, 4)
    total = ks.merge([ks.merge(parts[::2], partial=True), ks.merge(parts[1::2], partial=True)])
    reference.assert_moments(total, reference.moments(*reference.pairs(ARRAYS, 3)))


def test_missing_and_doubled_shards_are_named(runs):
    parts = shards(runs, 4)
    for use in ks.merge, lambda some: ks.reweight(sum(some)), lambda some: ks.solve(sum(some)):
        with pytest.raises(ks.InputError, match="missing: 1/4, 3/4"):
            use(parts[::2])
    with pytest.raises(ks.InputError, match="2/4 would count twice: it is in part 2 and in part 4"):
        ks.merge([*parts, parts[2]])
    with pytest.raises(ks.InputError, match="count twice"):
        ks.merge([ks.merge(parts), parts[2]], partial=True)


@pytest.mark.parametrize(
    ("reading", "options", "message"),
    [
        ({}, {"lag": 4}, "lag=4 against lag=3"),
        ({}, {"stride": 2}, "stride=2 against stride=1"),
        ({}, {"shard": "1/3"}, "one of 3 shards"),
        ({}, {"weights": [np.ones(len(x)) for x in ARRAYS]}, "other weights"),
        ({"columns": [0, 1]}, {}, "other features"),
        ({"basis": np.sin}, {}, "other features|different data"),
        ({"skip": 1}, {}, "different data"),
    ],
)
def test_a_foreign_part_is_named(runs, tmp_path, reading, options, message):
    ks.save(ks.accumulate(runs, 3, shard="0/2"), tmp_path / "a.h5")
    ks.save(
        ks.accumulate(ks.source(runs, **reading), **{"lag": 3, "shard": "1/2"} | options), tmp_path / "b.h5"
    )
    with pytest.raises(ks.InputError, match=rf"b\.h5.*({message})"):
        ks.merge([tmp_path / "a.h5", tmp_path / "b.h5"])


def test_other_koopman_weights_are_refused(runs):
    both = [ks.reweight(ks.accumulate(runs, 3), robust=robust) for robust in (False, True)]
    with pytest.raises(ks.InputError, match="part 1 .* other weights"):
        ks.merge(ks.accumulate(runs, 3, weights=each, shard=(i, 2)) for i, each in enumerate(both))


def test_a_file_that_changed_between_jobs_is_refused(runs, tmp_path):
    first = ks.accumulate(runs, 3, shard="0/2")
    np.save(tmp_path / "runs" / "run1.npy", -ARRAYS[1])
    with pytest.raises(ks.InputError, match="a file changed"):
        ks.merge([first, ks.accumulate(runs, 3, shard="1/2")])


@pytest.mark.parametrize("shard", ["2/2", "0/0", "-1/2", "1", (0.0, 2), (1, 2, 3)])
def test_invalid_shards(shard):
    with pytest.raises(ks.InputError, match="Give I/N"):
        ks.accumulate(ARRAYS, 3, shard=shard)


def test_both_passes_on_the_command_line(runs, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["index", runs, "-o", "index.json"]) == 0
    for command in [
        *(f"accumulate index.json --lag 3 --shard {i}/3 -o first{i}.h5" for i in range(3)),
        "reweight first*.h5 -o w.h5",
        *(
            f"accumulate index.json --lag 3 --shard {i}/2 --weights w.h5 --symmetric -o second{i}.h5"
            for i in range(2)
        ),
        "merge second*.h5 -o all.h5",
        "solve all.h5 -o model.h5",
    ]:
        assert main(command.split()) == 0
    np.testing.assert_allclose(
        ks.load("model.h5").eigenvalues, reference.eigenvalues(ARRAYS, 3), rtol=0, atol=1e-11
    )
    assert main(["solve", "second0.h5"]) == 1
    assert "missing: 1/2" in capsys.readouterr().err
