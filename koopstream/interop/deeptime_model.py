"""A `Model` as deeptime's `CovarianceKoopmanModel`."""

from typing import Any

import numpy as np

from ..errors import InputError, check_type, optional_import
from ..solvers.model import Model


def to_deeptime(model: Model) -> Any:
    """The `CovarianceKoopmanModel` that deeptime's `TICA(scaling=None)` would give for the same moments.

    The model must be reversible or symmetrized, and solved without `dim` and `shrinkage`. To keep fewer
    coordinates, set `dim` on the result. It takes the model's features, after any basis.

    Returns:
        deeptime's model, whose timescales are in frames.
    """
    optional_import("deeptime", "to_deeptime", "deeptime")
    _check_representable(model)
    from deeptime.covariance import CovarianceModel
    from deeptime.decomposition import CovarianceKoopmanModel

    from .deeptime_redundant import RedundantKoopmanModel

    # A Model keeps V and ΛV'C, with V'CV = 1. Since V spans all that the features vary in, C = (V'C)'(V'C).
    values, vectors, mean = model.eigenvalues, model.eigenvectors.copy(), model.mean.copy()
    modes = model.decoder / values[:, None]
    cov_00 = modes.T @ modes
    covariances = CovarianceModel(
        cov_00=cov_00,
        cov_0t=modes.T @ model.decoder,
        cov_tt=cov_00,
        mean_0=mean,
        mean_t=mean,
        bessels_correction=False,
        symmetrized=True,
        lagtime=model.lag,
        data_mean_removed=True,
    )
    kind = CovarianceKoopmanModel if model.rank == model.n_features else RedundantKoopmanModel
    return kind(vectors, values.copy(), vectors, covariances, rank_0=model.rank, rank_t=model.rank)


def _check_representable(model: Model) -> None:
    check_type(model, Model, "to_deeptime takes a Model", "Give the result of fit.")
    if model.method == "nonreversible":
        cause = "its eigenfunctions are not the singular functions that deeptime's models hold"
        remedy = "Fit with method='reversible'"
    elif len(model.eigenvalues) < model.rank:
        cause = (
            f"it holds {len(model.eigenvalues)} of {model.rank} processes, too few to give its covariances"
        )
        remedy = "Fit without dim and set dim on the result"
    elif model.diagnostics.shrinkage:
        cause = "with shrinkage, its coordinates do not whiten the data, as deeptime's scores assume"
        remedy = "Fit without shrinkage"
    elif np.isinf(model.timescales).any():
        cause = "it has an eigenvalue with |λ| ≥ 1, for which deeptime would give a meaningless timescale"
        remedy = "See its diagnostics"
    elif not model.eigenvalues.all():
        cause = "an eigenvalue of exactly 0 leaves its covariances unknown"
        remedy = "Choose another lag"
    else:
        return
    raise InputError(
        f"This model cannot be converted for deeptime: {cause}. {remedy}, or give deeptime the arrays that "
        "project returns."
    )
