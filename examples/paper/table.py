"""Estimated against exact values, as Markdown."""

from collections.abc import Iterator, Sequence

import numpy as np

from .drawing import WELLS
from .experiments import Results, Study, angle_errors

_HEADER = (
    "system",
    "quantity",
    "exact",
    "symmetrized, or counted",
    "nonreversible",
    "reversible, or reweighted",
)
_ORDINALS = ("slowest", "second")


def table(outcomes: Sequence[tuple[Study, Results]]) -> str:
    """Each entry is the mean and the standard deviation over the repeats."""
    rows = [(study.name, *row) for study, results in outcomes for row in _rows(study, results)]
    widths = [max(map(len, column)) for column in zip(_HEADER, *rows, strict=True)]
    lines = [_HEADER, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _rows(study: Study, results: Results) -> Iterator[tuple[str, ...]]:
    system = study.system
    timescales = results.timescales[:, study.lags.index(study.lag)]
    # Each well beyond the first adds one slow process.
    for i, exact in enumerate(system.timescales[: len(system.populations) - 1]):
        cells = [f"{_spread(each, 3)} ({each.mean() / exact - 1:+.1%})" for each in timescales[..., i].T]
        yield f"{_ORDINALS[i]} timescale", f"{exact:.4f}", *cells
    for i, exact in enumerate(system.populations):
        counted, reweighted = results.populations[..., i].T
        yield f"population of {WELLS[i]}", f"{exact:.3f}", _spread(counted, 3), "", _spread(reweighted, 3)
    if study.directions_lag:
        errors = angle_errors(study, results.directions[:, study.main])
        for ordinal, angles in zip(_ORDINALS, errors.T, strict=True):
            yield f"angle of {ordinal} direction", "0°", *(f"{_spread(each, 1)}°" for each in angles)


def _spread(values: np.ndarray, decimals: int) -> str:
    return f"{values.mean():.{decimals}f} ± {values.std(ddof=1):.{decimals}f}"
