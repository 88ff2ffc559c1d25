"""Error bars where a route between states is taken seldom or never, on chains with exact answers."""

import warnings

import numpy as np
import pytest

import koopstream as ks
from tests.kinetics import chains


def indicators(labels):
    return ks.source(labels[..., None].astype(float), basis=ks.basis.indicators(3))


def warnings_of(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return call(), " ".join(str(each.message) for each in caught)


def downhill(way_back):
    """Runs from states 1 and 2 into state 0."""
    rates = [[0, way_back, 0], [0.1, 0, 0.1], [0, 0.1, 0]]
    return chains.jumps(rates, np.repeat([1, 2], 100), 60)


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"method": "nonreversible"}])
@pytest.mark.parametrize("way_back", [0.0, 0.002])
def test_a_state_that_is_never_left_is_named(options, way_back):
    data = indicators(downhill(way_back))
    model, of_fit = warnings_of(lambda: ks.fit(data, 1, **options))
    errors, of_errors = warnings_of(lambda: ks.uncertainty(model, data))
    if way_back:
        assert not of_fit + of_errors
        return
    assert "never leave" in errors.problems[0] and "bootstrap" in of_errors
    assert ("nearly the whole equilibrium" in of_fit) == (model.method == "reversible")


def test_a_trap_is_named_although_its_inner_process_gives_a_model():
    data = indicators(chains.jumps([[0, 0.2, 0], [0.2, 0, 0], [0.05, 0, 0]], [2] * 200, 60))
    assert "nearly the whole equilibrium" in warnings_of(lambda: ks.fit(data, 1))[1]


@pytest.mark.parametrize("robust", ["auto", True])
def test_a_state_that_fills_slowly_and_is_never_left_is_named(robust):
    labels = chains.jumps([[0, 0, 0], [0.02, 0, 0.1], [0, 0.1, 0]], [1, 2] * 100, 100)
    assert "never leave, or only" in warnings_of(lambda: ks.fit(indicators(labels), 2, robust=robust))[1]


@pytest.mark.parametrize("way_back", [0.0, 0.002])
def test_a_state_that_is_never_left_is_named_on_a_smooth_basis(way_back):
    labels = chains.jumps([[0, way_back], [0.02, 0]], [1] * 200, 100)
    positions = np.random.default_rng(0).normal(labels[..., None], 0.1)
    messages = warnings_of(lambda: ks.fit(ks.source(positions, basis="gaussians:10"), 2))[1]
    assert not messages if way_back else "never leave, or only" in messages


def test_a_start_that_is_left_at_once_is_no_reason_to_warn():
    """Whether the model drops the indicator of the start depends on rounding, so many swarms are tried."""
    for seed in range(20):
        labels = chains.jumps([[0, 0.02, 0], [0.02, 0, 0], [0.25, 0.25, 0]], [2] * 400, 50, seed=seed)
        assert "never leave, or only" not in warnings_of(lambda x=labels: ks.fit(indicators(x), 1))[1]


@pytest.mark.filterwarnings("ignore::koopstream.KoopstreamWarning")
def test_no_probability_has_a_limit_above_one():
    rates = [[0, 0.002, 0.0002], [0.002, 0, 0], [0.03, 0, 0]]
    data = indicators(chains.jumps(rates, np.arange(20) % 2, 2000, seed=1))
    limits = ks.uncertainty(ks.find_states(ks.fit(data, 10), data, 3), data).interval(of="transition_matrix")
    assert limits.min() == 0 and limits.max() <= 1


def test_poissons_limit_does_not_depend_on_the_stride():
    labels = chains.jumps([[0, 0.004, 0], [0.004, 0, 0.004], [0, 0.004, 0]], np.arange(90) % 3, 200)
    positions = chains.blurred(labels, [0, 1, 2], 0.02)
    cells = ks.source(positions, basis=ks.learn_basis(positions, 1))
    states = ks.find_states(ks.fit(cells, 1, stride=2), cells, 3)
    start, end = (ks.assign(states, np.full((1, 1), place))[0][0] for place in (0.0, 2.0))
    expected = pytest.approx(-np.log(0.025) / np.sum(labels == 0), rel=2 / 200)  # A run has 199 steps.
    assert ks.uncertainty(states, cells).interval(of="rates")[1, start, end] == expected


def test_a_route_that_is_never_taken_has_poissons_limit():
    labels = chains.jumps([[0, 0.004, 0], [0.004, 0, 0.004], [0, 0.004, 0]], np.arange(90) % 3, 200)
    assert np.abs(np.diff(labels)).max() == 1
    data = indicators(labels)
    states = ks.find_states(ks.fit(data, 1), data, 3)
    errors, (start, _, end) = ks.uncertainty(states, data), states.cell_states
    frames = np.sum(labels[:, :-1] == 0)
    for name in "rates", "transition_matrix":
        # The states count both ends of a pair, which differs by at most one frame in each run.
        expected = pytest.approx([0, -np.log(0.025) / frames], rel=len(labels) / frames)
        assert errors.interval(of=name)[:, start, end] == expected
    assert (
        0
        <= errors.interval(of="transition_matrix").min()
        <= errors.interval(of="transition_matrix").max()
        <= 1
    )
