import numpy as np
import pytest

import koopstream as ks
from tests import reference


@pytest.mark.parametrize("seed", range(20))
def test_any_split_and_merge_order_gives_the_same_moments(seed):
    random = np.random.default_rng(seed)
    data = [x + random.normal(0, 10) for x in reference.trajectories(random.integers(8, 60, 9), seed=seed)]
    weights = [random.normal(0.7, 1, len(x)) * 10.0 ** random.integers(-3, 3) for x in data]
    parts = [ks.accumulate(x, 3, weights=w, symmetric=seed % 2) for x, w in zip(data, weights, strict=True)]
    while len(parts) > 1:
        a, b = (parts.pop(random.integers(len(parts))) for _ in range(2))
        parts.append(a + b)
    reference.assert_moments(parts[0], reference.moments(*reference.pairs(data, 3, weights=weights)))


def test_a_part_whose_weights_sum_to_zero_has_no_mean_but_merges():
    data, weights = reference.trajectories([11, 40]), [np.resize([1.0, -1.0], 11), np.ones(40)]
    zero, rest = (ks.accumulate(x, 1, weights=w) for x, w in zip(data, weights, strict=True))
    with pytest.raises(ks.EstimationError, match="sum to zero"):
        _ = zero.mean_0
    for total in zero + rest, rest + zero:
        reference.assert_moments(total, reference.moments(*reference.pairs(data, 1, weights=weights)))


def test_neither_merging_nor_looking_changes_a_value():
    data = reference.trajectories([30, 30, 30])
    parts = [ks.accumulate(x, 2) for x in data]
    reference.assert_moments(sum(parts), reference.moments(*reference.pairs(data, 2)))
    reference.assert_moments(ks.merge(parts), sum(parts))
    parts[0].cov_00[:] = 0
    ks.solve(parts[0])
    for part, x in zip(parts, data, strict=True):
        reference.assert_moments(part, reference.moments(*reference.pairs([x], 2)))


@pytest.mark.parametrize("name", ["mean_0", "mean_t", "cov_00", "cov_0t", "cov_tt"])
def test_symmetric_moments_say_what_they_lack(name):
    moments = ks.accumulate(reference.trajectories([30]), 1, symmetric=True)
    with pytest.raises(ks.KoopstreamError, match=f"do not hold {name}.*symmetric=False"):
        getattr(moments, name)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lag": 2}, "lag=2 against lag=1"),
        ({"stride": 2}, "stride=2"),
        ({"symmetric": True}, "symmetric=True"),
        ({"weights": np.ones(30)}, "other weights"),
        ({"data": np.random.default_rng(0).normal(size=(30, 2))}, "2 features against 4"),
        ({"data": ks.source(reference.trajectories([30]), dt=2)}, "2 ps apart against 1"),
    ],
)
def test_unlike_moments_do_not_merge(change, message):
    options = {"data": ks.source(reference.trajectories([30]), dt=1), "lag": 1}
    with pytest.raises(ks.InputError, match=message):
        _ = ks.accumulate(**options) + ks.accumulate(**options | change)


def test_overflow_names_the_feature():
    (x,) = reference.trajectories([50])
    x[:, 2] *= 1e200
    with pytest.raises(ks.EstimationError, match="feature 2 .* overflow"):
        ks.accumulate(x, 1)
