import pickle

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from koopstream.errors import InputError
from koopstream.systems import Diffusion, double_well, triple_well


@pytest.fixture(scope="module", params=[double_well, triple_well])
def system(request):
    return request.param()


@pytest.mark.parametrize(
    ("make", "timescales", "populations"),
    [(double_well, [0.1815], [0.236, 0.764]), (triple_well, [0.7341, 0.4460], [0.378, 0.378, 0.244])],
)
def test_exact_answers_are_the_documented_ones(make, timescales, populations):
    system = make()
    assert_allclose(system.timescales[: len(timescales)], timescales, atol=5e-5)
    assert_allclose(system.populations, populations, atol=5e-4)


def test_a_harmonic_well_relaxes_as_the_ornstein_uhlenbeck_process():
    box = ((-4.0, 4.0),)
    system = Diffusion(
        name="spring",
        potential=lambda x: 1.5 * x**2,
        partition=np.signbit,
        bounds=box,
        shape=(200,),
        start=box,
        beta=0.7,
        dt=0.1,
    )
    assert_allclose(system.timescales[:3], [1 / 3, 1 / 6, 1 / 9], rtol=5e-3)


def test_transition_matrix_is_the_exponential_of_the_generator(system):
    expected = scipy.linalg.expm(3 * system.dt * system.generator)
    assert_allclose(system.transition_matrix(3), expected, atol=1e-11)
    flux = system.equilibrium[:, None] * expected
    assert_allclose(flux, flux.T, atol=1e-14)


def test_eigenfunctions_decay_with_their_timescales(system):
    functions = system.eigenfunctions[:, :4]
    decay = np.exp(-system.dt / system.timescales[:4])
    assert_allclose(system.transition_matrix() @ functions, functions * decay, atol=1e-9)
    assert_allclose(functions.T * system.equilibrium @ functions, np.eye(4), atol=1e-12)


def test_tica_directions_of_the_triple_well_are_x_then_y():
    assert_allclose(triple_well().tica_directions(2), np.eye(2), atol=1e-10)


def test_runs_start_in_the_start_region_and_follow_the_transition_matrix(system):
    runs = system.simulate(20_000, 4, seed=1)
    assert runs.shape == (20_000, 5, len(system.shape))
    low, high = np.transpose(system.start)
    assert ((low <= runs[:, 0]) & (runs[:, 0] <= high)).all()
    expected = len(runs) * system.initial @ system.transition_matrix(4)
    counts = np.bincount(system.state(runs[:, -1]), minlength=len(expected))
    assert (np.abs(counts - expected) < 4.5 * np.sqrt(expected + 1)).all()


def test_the_seed_decides_the_runs(system):
    runs = system.simulate(5, 20, seed=3)
    assert_array_equal(runs, pickle.loads(pickle.dumps(system)).simulate(5, 20, seed=3))
    assert not np.array_equal(runs, system.simulate(5, 20, seed=4))


def test_each_point_is_in_its_own_state(system):
    assert_array_equal(system.state(system.points), np.arange(np.prod(system.shape)))


def test_wells_are_labelled_in_the_papers_order():
    assert_array_equal(double_well().well([0.5, 1.5]), [0, 1])
    assert_array_equal(triple_well().well([[[-1, 0], [1, 0], [0, 1.5]]]), [[0, 1, 2]])


def test_changing_a_result_leaves_the_system_alone(system):
    for name in ("points", "timescales", "eigenfunctions", "equilibrium"):
        before = getattr(system, name).copy()
        getattr(system, name)[:] = 0
        assert_array_equal(getattr(system, name), before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda system: system.simulate(0, 5, seed=0), "runs=0"),
        (lambda system: system.transition_matrix(0.05), "lag=0.05"),
        (lambda system: system.well(np.zeros((4, 3))), r"shape \(4, 3\)"),
        (lambda system: system.well(np.nan * system.points), "NaN"),
    ],
)
def test_bad_arguments_are_named(system, call, message):
    with pytest.raises(InputError, match=message):
        call(system)
