"""Whether a model can be trusted, and if not, why."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..moments.moments import Moments
from ..runtime.arrays import Floats
from ..runtime.display import Tabular
from .decorrelate import Whitening, blurs_eigenvalues

BREAKDOWN_CAUSES = (
    "Either the data is too scarce for so many features, or the features cannot express how far it is from "
    "equilibrium, or the runs enter a state that they never leave."
)
ROBUST_REMEDY = (
    f"{BREAKDOWN_CAUSES} Use robust weights (robust=True, or --robust, in reweight or fit), other features, "
    "or more data."
)
RESTART_REMEDY = "Add runs from the restart frames, which analyze, pick and extract --restarts choose."
NEVER_LEFT = (
    "The runs enter a state that they never leave, or only once or twice, so the model puts nearly the whole "
    "equilibrium there. The other populations, the slowest timescale and their error bars cannot be trusted. "
    "Add runs that start in that state, until several leave it."
)
_MOST_NEGATIVE_MASS = 0.5
_FEWEST_SAMPLES_PER_DIRECTION, _AMPLE_SAMPLES_PER_DIRECTION = 3, 100
# In `has_trap`, this stands for a population under 5%, and for at most two crossings.
_TRAP_RATIO = 20
# Cells that are set aside deserve a warning if they hold this share of the data, or so many of the slowest
# timescale that they may hide a slower process.
MOST_SET_ASIDE, _LONGEST_SET_ASIDE = 0.01, 3


@dataclass(frozen=True)
class Diagnostics(Tabular):
    """The evidence on a model. Weights are taken with a mean of 1 over the pairs.

    Attributes:
        rank: The independent directions kept of `n_features`.
        lost_rank: The directions dropped because negative weights made the covariance indefinite.
        negative_share: The fraction of pairs with a negative weight.
        negative_mass: The size of the negative weights, as a fraction of the total weight.
        effective_samples: Kish's (Σw)² / Σw². It ignores the correlation of pairs in time.
        shrinkage: The intensity that was used.
        problems: One message for each reason to doubt the model.
        set_aside: The share of the pairs that the model leaves out, because they begin or end in learned
            cells that are never entered or never left.
        switched: Why robust weights replaced the paper's, if `robust="auto"` chose them.
    """

    n_pairs: int
    n_features: int
    rank: int
    lost_rank: int
    negative_share: float
    negative_mass: float
    effective_samples: float
    smallest_weight: float
    largest_weight: float
    shrinkage: float
    problems: tuple[str, ...] = ()
    set_aside: float = 0.0
    switched: str | None = None


def diagnose(
    moments: Moments,
    basis: Whitening,
    eigenvectors: NDArray,
    timescales: Floats,
    shrinkage: float,
    set_aside: float,
) -> Diagnostics:
    sums, totals = moments.sums, moments.sums.totals
    mean = sums.weight / totals.n_pairs
    evidence = Diagnostics(
        n_pairs=totals.n_pairs,
        n_features=moments.n_features,
        rank=basis.rank,
        lost_rank=basis.lost,
        negative_share=totals.n_negative / totals.n_pairs,
        negative_mass=max(0.0, (totals.mass / sums.weight - 1) / 2) if totals.n_negative else 0.0,
        effective_samples=sums.effective_samples,
        smallest_weight=totals.smallest / mean,
        largest_weight=totals.largest / mean,
        shrinkage=shrinkage,
        set_aside=set_aside,
        switched=moments.weights.switched if moments.weights else None,
    )
    basis = replace(basis, imprecise=basis.imprecise or blurs_eigenvalues(moments, eigenvectors))
    problems = tuple(_problems(moments, basis, evidence, timescales[0]))
    return replace(evidence, problems=problems)


def breakdown(evidence: Diagnostics, slowest: float) -> str | None:
    """What shows that negative weights have broken a model, if anything does."""
    if not evidence.negative_share:
        return None
    signs = []
    if np.isinf(slowest):
        signs.append("an eigenvalue has |λ| ≥ 1, so its timescale is infinite")
    if evidence.lost_rank:
        signs.append(f"{evidence.lost_rank} of {evidence.rank + evidence.lost_rank} directions were lost")
    if not signs and evidence.negative_mass <= _MOST_NEGATIVE_MASS:
        return None
    weights = f"{evidence.negative_share:.1%} of the weights are negative (mass {evidence.negative_mass:.2g})"
    return " and ".join([weights, *signs])


def _problems(moments: Moments, basis: Whitening, evidence: Diagnostics, slowest: float) -> Iterator[str]:
    frames = moments.n_pairs * moments.stride + moments.lag
    if signs := breakdown(evidence, slowest):
        yield f"The model cannot be trusted: {signs}. " + (
            ROBUST_REMEDY if moments.weights else "Check the weights."
        )
    elif np.isinf(slowest):
        yield (
            "An eigenvalue has |λ| ≥ 1, so its timescale is infinite: the trajectories are disconnected, or "
            "a feature drifts or never relaxes. Fit each connected set on its own, leave that feature out, "
            "or add data."
        )
    elif slowest > frames:
        yield (
            f"The slowest timescale, {slowest:,.0f} frames, exceeds all {frames:,} frames of the data, so "
            "that process was not sampled and the trajectories may be disconnected. Add runs that cross it."
        )
    if evidence.set_aside > min(MOST_SET_ASIDE, _LONGEST_SET_ASIDE * slowest / frames):
        yield (
            f"{evidence.set_aside:.1%} of the pairs were set aside, because they lie in cells that the runs "
            "never enter or never leave. The model knows nothing of the states there, however stable they "
            f"are. {RESTART_REMEDY}"
        )
    if evidence.effective_samples < _FEWEST_SAMPLES_PER_DIRECTION * evidence.rank and not evidence.shrinkage:
        yield (
            f"{evidence.effective_samples:,.0f} effective pairs are too few for {evidence.rank} directions, "
            "so the model fits noise. Use fewer features, shrinkage='auto', or more data."
        )
    if basis.imprecise:
        yield (
            "precision='mixed' is unsafe here: the features are so nearly dependent that float32 products "
            "blur or drop some directions. Use precision='float64'."
        )
    if (
        (weights := moments.weights)
        and weights.stride == moments.stride
        and weights.n_pairs != moments.n_pairs
    ):
        yield weights.other_data(moments.n_pairs)


def has_trap(sampled: Moments, mean: Floats, eigenvectors: Floats, slowest: float) -> bool:
    """Whether a reversible model leaves next to no weight in a lasting state that holds much of the data.

    If that state has the share q of the frames and the population p, its eigenfunction has the sampled mean
    s = q / √p. With k crossings back into it, frames / (s² · slowest) is k / (q² (1 − q)), or at least 7k.
    With p = 0 the model may drop the features of the state, although they differ from their mean there.
    """
    shift = sampled.mean_0 - mean
    if (dropped := ~eigenvectors.any(axis=1)).any():
        variances = np.diag(sampled.cov_00)
        varies = variances > sampled.noise(x_only=True)
        # A start that the runs leave sooner than the model's slowest process does no harm.
        lasts = np.diag(sampled.cov_0t) >= np.exp(-sampled.lag / max(slowest, sampled.lag)) * variances
        if np.any(dropped & varies & (lasts | np.isinf(slowest)) & (shift**2 > MOST_SET_ASIDE * variances)):
            return True
    squared, frames = float(shift @ eigenvectors[:, 0]) ** 2, sampled.n_pairs * sampled.stride
    return squared > _TRAP_RATIO and frames < _TRAP_RATIO * squared * max(slowest, sampled.lag)


def needless_shrinkage(
    moments: Moments, evidence: Diagnostics, slowest: float, vector: NDArray
) -> str | None:
    """A warning if the pairs are ample, and the slowest coordinate lasts far longer than the model says."""
    if evidence.effective_samples < _AMPLE_SAMPLES_PER_DIRECTION * evidence.rank:
        return None
    now, later = (np.vdot(vector, each @ vector).real for each in (moments.cov_00_sym, moments.cov_0t_sym))
    if not 0 < later < now or (time := moments.lag / np.log(now / later)) < 2 * max(slowest, moments.lag):
        return None
    return (
        f"shrinkage='auto' chose {evidence.shrinkage:.2g}, which shortens the slowest timescale from about "
        f"{time:,.0f} to {slowest:,.1f} frames. There are enough pairs to do without it. For timescales, "
        "leave out the shrinkage."
    )


def check_weights_belong(moments: Moments) -> None:
    """Refuse moments whose data is not that of pass 1, where the Koopman weights average exactly 1."""
    weights = moments.weights
    if weights is None or (weights.n_pairs, weights.stride) != (moments.n_pairs, moments.stride):
        return
    weights.check_mean(moments.sums.totals.linear)
