from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import koopstream as ks
from koopstream.study import lags, verdicts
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


def test_a_small_gain_does_not_lead_to_a_lag_that_loses_a_state():
    # The slowest timescale rises within its error of 14%. The third is noise, and follows the lag.
    slowest = {5: 900, 10: 935, 20: 970, 50: 1020, 100: 1020}
    rows = {lag: np.array([time, 95, 0.45 * lag]) for lag, time in slowest.items()}
    pairs = SimpleNamespace(n_pairs=1000)
    models = [
        SimpleNamespace(lag=lag, timescales=times, eigenvalues=np.exp(-lag / times), diagnostics=pairs)
        for lag, times in rows.items()
    ]
    errors = [
        SimpleNamespace(model=each, timescales=each.timescales, timescale_errors=0.14 * each.timescales)
        for each in models
    ]
    scan = ks.Scan(tuple(models), uncertainties=tuple(errors))
    assert lags.rise_after(scan, 3).share == 0 and scan.lags[lags.level_lag(scan)] <= 20
