"""The method as the paper writes it, on dense arrays, and data to try it on."""

from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.signal

SWARM = Path(__file__).resolve().parents[1] / "examples" / "swarm"


def trajectories(lengths, n_features=4, seed=0, start=3.0):
    """Mixed autoregressive processes that start away from their equilibrium."""
    random = np.random.default_rng(seed)
    mixing = np.eye(n_features) + random.normal(size=(n_features, n_features)) / (3 * np.sqrt(n_features))
    result = []
    for length in lengths:
        x = random.normal(size=(length, n_features))
        x[:1] += start
        for j, memory in enumerate(np.linspace(0.9, 0.2, n_features)):
            x[:, j] = scipy.signal.lfilter([1], [1, -memory], x[:, j])
        result.append(x @ mixing)
    return result


def pairs(data, lag, stride=1, weights=None):
    """X, Y and the weight of each pair."""
    starts = [np.arange(0, len(x) - lag, stride) for x in data]
    x, y = (np.concatenate([x[t + shift] for x, t in zip(data, starts, strict=True)]) for shift in (0, lag))
    w = (
        np.ones(len(x))
        if weights is None
        else np.concatenate([w[t] for w, t in zip(weights, starts, strict=True)])
    )
    return x.astype(float), y.astype(float), w


def moments(x, y, w):
    w = w / w.sum()

    def covariance(a, b):
        return (a.T * w) @ b

    mean_0, mean_t = w @ x, w @ y
    a, b, c, d = x - mean_0, y - mean_t, x - (mean_0 + mean_t) / 2, y - (mean_0 + mean_t) / 2
    return {
        "mean_0": mean_0,
        "mean_t": mean_t,
        "cov_00": covariance(a, a),
        "cov_0t": covariance(a, b),
        "cov_tt": covariance(b, b),
        "mean_sym": (mean_0 + mean_t) / 2,
        "cov_00_sym": (covariance(c, c) + covariance(d, d)) / 2,
        "cov_0t_sym": (covariance(c, d) + covariance(d, c)) / 2,
    }


def koopman_weights(x, y):
    """Algorithm 2: the weight of each row of x, with a mean of 1."""
    x, y = (np.column_stack([z - x.mean(axis=0), np.ones(len(z))]) for z in (x, y))
    weights = x @ scipy.linalg.null_space((y - x).T @ x, rcond=1e-12)[:, 0]
    return weights / weights.mean()


def eigenvalues(data, lag, method="reversible", stride=1, weights=None):
    x, y, w = pairs(data, lag, stride, weights)
    m = moments(x, y, koopman_weights(x, y) if method == "reversible" and weights is None else w)
    if method == "nonreversible":
        values = np.linalg.eigvals(np.linalg.solve(m["cov_00"], m["cov_0t"]))
    else:
        values = scipy.linalg.eigvalsh(m["cov_0t_sym"], m["cov_00_sym"])
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def assert_moments(actual, expected, tolerance=1e-11):
    """Compare with a dict from `moments`, or with other `Moments`, relative to the largest entry."""
    names = ["mean_sym", "cov_00_sym", "cov_0t_sym"]
    for name in names if actual.symmetric else [*names, "mean_0", "mean_t", "cov_00", "cov_0t", "cov_tt"]:
        wanted = expected[name] if isinstance(expected, dict) else getattr(expected, name)
        margin = tolerance * max(1.0, np.abs(wanted).max())
        np.testing.assert_allclose(getattr(actual, name), wanted, rtol=0, atol=margin, err_msg=name)
