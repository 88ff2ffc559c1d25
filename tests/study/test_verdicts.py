from dataclasses import replace

import numpy as np
import pytest

import koopstream as ks
from koopstream.study import verdicts
from koopstream.study.lags import Rise
from tests.kinetics import chains


@pytest.mark.parametrize(
    ("share", "error", "passed", "words"),
    [
        (0.02, 0.6, True, "have converged: "),
        (-0.2, 0.6, True, "have converged: "),
        (0.2, 0.6, True, "have converged within the noise"),
        (0.2, 0.1, False, "have not converged"),
    ],
)
def test_a_rise_that_may_be_noise_is_not_called_level(share, error, passed, words):
    verdict = verdicts.on_timescales(Rise(0, (5, 10), (100, 100 * np.exp(share)), share, error), None)
    assert verdict.passed == passed and words in verdict.text


@pytest.mark.parametrize(("error", "words"), [(0.001, "were far from"), (0.3, "cannot tell how far")])
def test_a_distance_from_equilibrium_must_exceed_the_error(error, words):
    study = ks.analyze(chains.features(chains.simulate(90, 2000)), lag=1)
    states = replace(study.states, sampled=study.states.populations + np.array([-0.1, 0.05, 0.05]))
    errors = replace(study.errors, standard_errors={"populations": np.full(3, error)})
    verdict = verdicts.on_equilibrium(states, errors)
    assert verdict.passed and words in verdict.text
