"""What a user waits for beyond one fit: error bars, states and whole commands. And mixed precision."""

import compileall
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import koopstream as ks

from .fits import MEDIUM, PEPTIDE, WIDE, WIDEST, MdFit, import_peer
from .measure import Call, Measurement, Rows, Side, Table, race, ratio, seconds, warm

_LAG, _LAGS = 10, (1, 2, 3, 5, 7, 10, 15, 20)
_CELLS, _STATES, _SAMPLES = 100, 5, 100
_DISTANCES = MdFit(title="946 distances", files="simulated", features="distances", chunks=())


def _row(title: str, ours: Measurement, other: str, theirs: Measurement) -> tuple[str, ...]:
    return title, seconds(ours), other, seconds(theirs), ratio(theirs, ours)


@cache
def _medium_model() -> ks.Model:
    return ks.fit(MEDIUM.prepare(), _LAG, progress=False)


def _medium_intervals() -> np.ndarray:
    return ks.uncertainty(_medium_model(), MEDIUM.prepare(), progress=False).interval()


def intervals() -> Rows:
    fit = partial(ks.fit, MEDIUM.prepare(), _LAG, progress=False)
    errors, model = race(warm(_medium_intervals), warm(fit))
    yield _row(f"`uncertainty` of a model of {MEDIUM}", errors, "the fit itself", model)


@cache
def _cells() -> ks.Source:
    data = PEPTIDE.source()
    return ks.source(data, basis=ks.learn_basis(data, _LAG, n=_CELLS, progress=False))


def _scan_cells(**options: Any) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return ks.scan(_cells(), _LAGS, progress=False, **options).interval()


def cells() -> Rows:
    PEPTIDE.source()
    quick = partial(_scan_cells, errors=True)
    ours, resampled = race(warm(quick), Side([partial(_scan_cells, samples=_SAMPLES)], quick))
    title = f"peptide XTC, {len(_LAGS)} lags on {_CELLS} cells, with intervals"
    yield _row(title, ours, f"the same by {_SAMPLES} bootstrap replicates", resampled)


def _our_states() -> float:
    with warnings.catch_warnings(action="ignore"):
        data = PEPTIDE.source()
        data = ks.source(data, basis=ks.learn_basis(data, _LAG, n=_CELLS, progress=False))
        model = ks.fit(data, _LAG, progress=False)
        errors = ks.uncertainty(ks.find_states(model, data, _STATES, progress=False), data, progress=False)
    for quantity in "timescales", "populations", "mfpt":
        errors.interval(of=quantity)
    return model.timescales[0]


def _their_states() -> float:
    return import_peer().states(PEPTIDE.peer_trajectories(), _LAG, _CELLS, _STATES, _SAMPLES)


def states() -> Rows:
    PEPTIDE.source()
    ours, theirs = race(warm(_our_states), Side([_their_states], import_peer))
    if not 0.8 < ours.value / theirs.value < 1.25:  # Each side has cells of its own.
        raise SystemExit(f"The slowest timescales differ: {ours.value:.1f} against {theirs.value:.1f}.")
    yield _row(f"peptide XTC to {_STATES} states, with intervals", ours, "mdtraj and deeptime", theirs)


def _python(*arguments: object, **variables: str) -> None:
    command, root = [sys.executable, *map(str, arguments)], Path(__file__).parents[1]
    subprocess.run(command, cwd=root, env=os.environ | variables, check=True, capture_output=True)


def _with_empty_cache(command: Callable[..., None]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command(NUMBA_CACHE_DIR=folder)


def command() -> Rows:
    paths, top, _ = PEPTIDE.prepare()
    compileall.compile_dir(Path(ks.__file__).parent, quiet=1)  # As pip does when it installs a package.
    options = "--top", top, "--features", "backbone-torsions", "--lag", _LAG
    fit = partial(_python, "-m", "koopstream", "fit", *paths, *options)
    script = warm(partial(_python, "-m", "benchmarks.peer", _LAG, top, *paths))
    first, theirs = race(Side([partial(_with_empty_cache, fit)], fit), script)
    yield _row("`koopstream fit` on the peptide, first run", first, "the peer's whole script", theirs)
    imports = partial(_python, "-c", "import llvmlite.binding, mdtraj, scipy.linalg")
    later, theirs, floor = race(warm(fit), script, warm(imports))
    yield _row("the same, later runs", later, "the peer's whole script", theirs)
    yield _row("the same", later, "importing llvmlite, mdtraj and SciPy", floor)


@cache
def _widest_moments() -> ks.Moments:
    return ks.accumulate(WIDEST.prepare(), _LAG, progress=False)


def _reweight() -> None:
    ks.reweight(_widest_moments())


@cache
def _positive_matrix() -> np.ndarray:
    return np.asfortranarray(np.eye(WIDEST.features) + 0.5)


def _factorize() -> None:
    from scipy.linalg import lapack

    lapack.dpotrf(_positive_matrix())
    lapack.dgetrf(_positive_matrix())


def reweight() -> Rows:
    WIDEST.prepare()
    ours, floor = race(warm(_reweight), warm(_factorize))
    yield _row(f"`reweight` of {WIDEST.features:,} features", ours, "a Cholesky and an LU factor", floor)


STUDIES = Table(
    ("work", "koopstream", "beside", "which takes", "ratio"),
    {each.__name__: each for each in (intervals, cells, states, command, reweight)},
)


def _fit_in(precision: Any, data: Call) -> tuple[np.ndarray, int, bool]:
    """The ten leading eigenvalues, the rank, and whether there was a warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = ks.fit(data(), _LAG, precision=precision, progress=False)
    return model.eigenvalues[:10], model.rank, bool(caught)


def _both_precisions(title: str, data: Call) -> Rows:
    covariance = ks.accumulate(data(), _LAG, progress=False).cov_00
    smallest = np.linalg.eigvalsh(covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)))[0]
    exact, mixed = race(*(warm(partial(_fit_in, each, data)) for each in ("float64", "mixed")), seconds=60)
    (expected, full, _), (eigenvalues, rank, warned) = exact.value, mixed.value
    error = np.abs(eigenvalues - expected).max()
    verdict = f"{rank:,} of {full:,}", f"{error:.0e}", "yes" if warned else "no"
    yield title, f"{smallest:.0e}", seconds(exact), seconds(mixed), ratio(exact, mixed), *verdict


@cache
def _near_copies(remainder: float) -> np.ndarray:
    frames = ks.source(WIDE.prepare()).read(0)[:, :400].astype(np.float64)
    return np.hstack([frames[:, :200], frames[:, :200] + remainder * frames[:, 200:]])


def copies() -> Rows:
    """The hard case: slow processes lie in the small differences, and no few features explain the rest."""
    for remainder in 0.1, 0.02, 0.002:
        title = f"200 features, and copies that differ by {remainder:g}"
        yield from _both_precisions(title, partial(_near_copies, remainder))


PRECISION = Table(
    ("features", "least eigenvalue", "float64", "mixed", "ratio", "rank", "Δλ", "warning"),
    {
        "distances": partial(_both_precisions, "946 distances of a peptide", _DISTANCES.source),
        "copies": copies,
    },
)
