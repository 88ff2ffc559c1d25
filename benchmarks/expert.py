"""The reversible fit as an expert writes it with h5py, NumPy and BLAS: 4·N·d² flops, and no checks."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg.blas import dgemm, dgemv, dsyrk
from threadpoolctl import threadpool_limits


def fit(path: Path, lag: int, chunk: int, threads: int | None) -> NDArray:
    """The eigenvalues, by descending size. The store is read twice, `chunk` pairs at a time."""
    with h5py.File(path) as store, threadpool_limits(threads):
        datasets = list(store.values())
        origin = datasets[0][:1000].mean(axis=0, dtype=np.float64)
        d = len(origin)
        sums, steps = np.empty((2, chunk, d))

        def chunks() -> Iterator[tuple[NDArray, NDArray]]:
            stored, centred = np.empty((chunk + lag, d), datasets[0].dtype), np.empty((chunk + lag, d))
            for dataset in datasets:
                for start in range(0, len(dataset) - lag, chunk):
                    n = min(chunk + lag, len(dataset) - start)
                    dataset.read_direct(stored, np.s_[start : start + n], np.s_[:n])
                    np.subtract(stored[:n], origin, out=centred[:n])
                    yield centred[: n - lag], centred[lag:n]

        # Pass 1: the weights 1 + x·c under which the steps y − x average zero.
        system, drift = np.zeros((d, d), order="F"), np.zeros(d)
        for x, y in chunks():
            step = np.subtract(y, x, out=steps[: len(x)])
            dgemm(1.0, step.T, x.T, 1.0, system, trans_b=True, overwrite_c=True)
            drift += y[-lag:].sum(axis=0) - x[:lag].sum(axis=0)  # All other frames cancel.
        coefficients = scipy.linalg.solve(system, -drift, check_finite=False)

        # Pass 2: the weighted squares of x + y and of y − x.
        plus, minus = np.zeros((d, d), order="F"), np.zeros((d, d), order="F")
        total, weight = np.zeros(d), 0.0
        for x, y in chunks():
            weights = dgemv(1.0, x.T, coefficients, trans=True) + 1
            both, step = np.add(x, y, out=sums[: len(x)]), np.subtract(y, x, out=steps[: len(x)])
            total, weight = total + dgemv(1.0, both.T, weights), weight + weights.sum()
            roots, negative = np.sqrt(np.abs(weights))[:, None], np.flatnonzero(weights < 0)
            for operand, out in (both, plus), (step, minus):
                operand *= roots
                dsyrk(1.0, operand.T, 1.0, out, overwrite_c=True)
                if len(negative):
                    dsyrk(-2.0, operand[negative].T, 1.0, out, overwrite_c=True)

        plus -= np.outer(total, total) / weight
        values, _ = scipy.linalg.eigh(plus - minus, plus + minus, lower=False, check_finite=False)
    return values[np.argsort(-np.abs(values))]
