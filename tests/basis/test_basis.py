import functools
import itertools
import json
import os
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

from koopstream.basis import as_basis, gaussians, indicators, polynomials
from koopstream.errors import InputError

FRAMES = np.random.default_rng(0).normal(size=(1000, 3))
STATES = np.array([2, 0, 3, 3])


def test_gaussians_are_the_papers_functions():
    uniform = np.random.default_rng(5).random((100, 4))
    expected = np.exp(-((FRAMES @ (2 * uniform[:, 1:].T - 1) + uniform[:, 0]) ** 2))
    assert_allclose(gaussians(100, seed=5)(FRAMES), expected, rtol=1e-12)


def test_the_gaussians_of_a_seed_never_change():
    # Saved models store only the seed.
    assert_allclose(gaussians(2)([[0.5, -1.0]]), [[0.172890190074, 0.782132077377]], rtol=1e-9)
    assert_allclose(gaussians(50)(FRAMES)[:, :7], gaussians(7)(FRAMES), rtol=1e-12)


@pytest.mark.parametrize("broken", [np.nan, np.inf, -np.inf])
def test_gaussians_do_not_hide_a_broken_frame(broken):
    values = gaussians(5)([0.0, broken])
    assert np.isfinite(values[0]).all()
    assert np.isnan(values[1]).all()


@pytest.mark.parametrize(("inputs", "degree"), list(itertools.product([1, 2, 3], [1, 2, 4])))
def test_polynomials_are_what_their_names_say(inputs, degree):
    frames, columns = FRAMES[:, :inputs], dict(zip("xyz", FRAMES.T[:inputs], strict=False))
    names = polynomials(degree).names(list(columns))
    powers = itertools.product(range(degree + 1), repeat=inputs)
    assert len(set(names)) == sum(1 <= sum(power) <= degree for power in powers)
    expected = np.column_stack([eval(name.replace("^", "**"), columns) for name in names])
    assert_allclose(polynomials(degree)(frames), expected, rtol=1e-13)


def test_polynomials_bracket_compound_names_and_do_not_overflow_integers():
    assert polynomials(2).names(["CA1-CA5"]) == ("CA1-CA5", "(CA1-CA5)^2")
    assert_array_equal(polynomials(2)(np.array([100], dtype=np.int8)), [[100, 10_000]])


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float32])
def test_indicators_mark_the_state(dtype):
    values = indicators(300)(STATES.astype(dtype))
    assert values.dtype == np.float32
    assert_array_equal(values, np.eye(300)[STATES])


@pytest.mark.parametrize("state", [-1, 4, 0.5, np.nan, np.inf])
def test_indicators_refuse_what_is_no_state(state):
    with pytest.raises(InputError, match=f"from 0 to 3, but the data holds {state}"):
        indicators(4)([0, state])


@pytest.mark.parametrize("basis", [gaussians(9), polynomials(3), as_basis(np.tanh)], ids=str)
def test_any_layout_gives_contiguous_float64(basis):
    frames = np.asfortranarray(FRAMES, dtype=np.float32)[::2]
    values = basis(frames)
    assert values.dtype == np.float64
    assert values.flags.c_contiguous
    assert_allclose(values, basis(frames.astype(np.float64, order="C")), rtol=1e-12)
    assert basis(frames[:0]).shape == (0, len(basis.names("xyz", frames[:1])))
    assert pickle.loads(pickle.dumps(basis)) == basis


@pytest.mark.parametrize(
    ("basis", "text", "stored"),
    [
        (gaussians(), "gaussians", '{"kind": "gaussians", "n": 100, "seed": 0}'),
        (gaussians(np.int64(7), seed=3), "gaussians:7, seed=3", '{"kind": "gaussians", "n": 7, "seed": 3}'),
        (polynomials(3), "polynomials:3", '{"kind": "polynomials", "degree": 3}'),
        (indicators(50), "indicators:50", '{"kind": "indicators", "n_states": 50}'),
    ],
)
def test_text_and_stored_recipes_give_the_basis(basis, text, stored):
    assert json.dumps(basis.recipe()) == stored
    assert as_basis(json.loads(stored)) == as_basis(text) == as_basis(basis) == basis


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gaussians(0), "n=0"),
        (lambda: gaussians(10**9), "1,000,000,000 functions"),
        (lambda: polynomials(2.5), "degree=2.5"),
        (lambda: polynomials(5).names(["x"] * 1000), "of 1,000 inputs has 8,459,043,543,950 functions"),
        (lambda: polynomials(10**4)(np.ones((1, 10**4))), r"about 10\^6018"),
        (lambda: indicators(4)(FRAMES), "one column of states, but the data has 3"),
        (lambda: indicators(4).names(["x", "y"]), "one column"),
        (lambda: gaussians()(np.ones((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (lambda: as_basis("polynomials"), "polynomials:3"),
        (lambda: as_basis("gaussians:10,sed=3"), "not understood"),
        (lambda: as_basis(polynomials), "has not been called"),
        (lambda: as_basis(3), "basis=3"),
        (lambda: as_basis({"kind": "polynomials", "degree": 2, "centred": True}), "upgrade"),
        (lambda: as_basis(as_basis(np.tanh).recipe()), "tanh.*basis= again"),
        (lambda: as_basis(np.tanh).names(["x"]), "sample"),
        (lambda: as_basis(lambda x: None)(FRAMES), "type NoneType"),
        (lambda: as_basis(lambda x: x * 1j)(FRAMES), "type complex128"),
        (lambda: as_basis(lambda x: x.T)(FRAMES), "one row per frame"),
        (lambda: as_basis(lambda x: [x, x[:, 0]])(FRAMES), "different lengths"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_function_cannot_change_the_data():
    frames = FRAMES.copy()
    assert_array_equal(as_basis(lambda x: np.square(x, out=x))(frames), FRAMES**2)
    assert_array_equal(frames, FRAMES)


def test_the_digest_follows_code_and_captured_values():
    def scaled(factor):
        return lambda x: factor * x

    class Shifted:
        def __init__(self, shift):
            self.shift = shift

        def __call__(self, x):
            return x + self.shift

    def variants():
        yield from (lambda x: x + 1, lambda x: x + 2, lambda x: np.sin(x), lambda x: np.cos(x))
        for value in (1.0, 2.0, np.zeros(3), np.ones(3)):
            yield from (scaled(value), Shifted(value), functools.partial(np.add, value))
            yield eval("lambda x: [row * factor for row in x]", {"factor": value})
            yield scaled(SimpleNamespace(value=value))
        yield from (CubicSpline([0, 1, 2], [0, height, 0]) for height in (1, 2))

    digests = [as_basis(function).recipe()["digest"] for function in variants()]
    assert len(set(digests)) == len(digests)
    assert digests == [as_basis(function).recipe()["digest"] for function in variants()]


def test_the_digest_is_the_same_in_another_process():
    script = (
        "from koopstream.basis import as_basis\n"
        "marker = object()\n"
        "def f(x): return f([y for y in x if y in {'a', 'b', 'c'}]) or marker\n"
        "print(as_basis(f).recipe())"
    )
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", "\n" * seed + script],
            env={**os.environ, "PYTHONHASHSEED": str(seed)},
            stdout=subprocess.PIPE,
        )
        for seed in (1, 2)
    ]
    first, second = (run.communicate()[0] for run in runs)
    assert b"digest" in first
    assert first == second
