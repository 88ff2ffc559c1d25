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
    assert ("so the model puts the whole equilibrium there" in of_fit) == (model.method == "reversible")


def test_a_trap_is_named_although_its_inner_process_gives_a_model():
    data = indicators(chains.jumps([[0, 0.2, 0], [0.2, 0, 0], [0.05, 0, 0]], [2] * 200, 60))
    assert "puts the whole equilibrium there" in warnings_of(lambda: ks.fit(data, 1))[1]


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
