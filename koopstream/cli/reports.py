"""Results as a person reads them and as a program does."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..basis import Basis
from ..errors import listing
from ..moments.moments import Moments
from ..moments.weights import Weights
from ..provenance.space import FeatureSpace
from ..solvers.model import Model
from ..solvers.scores import Vamp
from ..sources.collection import Source
from ..storage.results import Result
from ..units import plural, show_time
from ..validation.bootstraps import Bootstrap
from ..validation.scan import Scan

_PROCESSES_SHOWN = 10
_PROCESSES_SCANNED = 4

Line = tuple[str, str] | str


@dataclass(frozen=True)
class Report:
    """The same facts twice: `values` for JSON, and `lines`, each a labelled fact or a block of text."""

    values: dict[str, Any]
    lines: Sequence[Line]

    def __add__(self, other: Report) -> Report:
        return Report(self.values | other.values, [*self.lines, *other.lines])

    def text(self) -> str:
        shown = (
            f"\n{line}\n" if isinstance(line, str) else f"{line[0]:<10} {line[1]}" for line in self.lines
        )
        return "\n".join(shown).strip("\n")

    def json(self) -> str:
        return json.dumps(_plain(self.values), indent=1)


def _plain(value: Any) -> Any:
    """In the types of JSON, which has no infinity or NaN: they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  " + "   ".join(map(str.rjust, row, widths)) for row in (header, *rows))


def describe_source(data: Source) -> Report:
    values = {
        "n_trajectories": len(data),
        "n_frames": sum(data.lengths),
        "names": data.names,
        "lengths": data.lengths,
    }
    return Report(values, [("Input", listing(data.names, 3)), ("", data.summary)]) + describe_space(
        data.space
    )


def describe_space(space: FeatureSpace) -> Report:
    values = {"n_features": space.n_features, "feature_names": space.feature_names, "dt": space.dt}
    return Report(values, [("Features", listing(space.feature_names, 4))])


def describe(result: Result, resampled: Bootstrap | None = None) -> Report:
    if isinstance(result, Model):
        return _describe_model(result, resampled)
    if isinstance(result, Basis):
        return Report({"kind": "basis", "basis": repr(result)}, [("Basis", repr(result))])
    if isinstance(result, Vamp):
        values = _common("vamp", result) | {"singular_values": result.singular_values}
        return Report(values, [("Vamp", repr(result))])
    return _describe_moments(result) if isinstance(result, Moments) else _describe_weights(result)


def _common(kind: str, result: Moments | Weights | Model | Vamp) -> dict[str, Any]:
    return {"kind": kind, "lag": result.lag} | describe_space(result.space).values


def _frames(frames: int, dt: float | None) -> str:
    return plural(frames, "frame") + (f" ({show_time(frames * dt)})" if dt else "")


def _describe_moments(moments: Moments) -> Report:
    coverage = moments.coverage
    values = {"n_pairs": moments.n_pairs, "stride": moments.stride, "symmetric": moments.symmetric}
    values |= {"weighted": moments.weighted}
    facts = [plural(moments.n_pairs, "pair"), f"lag {_frames(moments.lag, moments.dt)}"]
    facts += [f"stride {moments.stride}"] * (moments.stride > 1) + ["symmetric"] * moments.symmetric
    lines: list[Line] = [("Moments", ", ".join(facts)), ("Weights", moments.weighting)]
    if coverage.n_shards:
        lines.append(("Shards", f"{listing(coverage.shards, 10)} of {coverage.n_shards}"))
    shards = {"shards": coverage.shards, "n_shards": coverage.n_shards or None}
    return Report(_common("moments", moments) | values | shards, lines)


def _describe_weights(weights: Weights) -> Report:
    kind = "robust" if weights.robust else "the paper's"
    summary = (
        f"{kind}, from {plural(weights.n_pairs, 'pair')} at lag {_frames(weights.lag, weights.space.dt)}"
    )
    values = {"n_pairs": weights.n_pairs, "stride": weights.stride, "robust": weights.robust}
    return Report(_common("weights", weights) | values, [("Weights", summary)])


def _describe_model(model: Model, resampled: Bootstrap | None) -> Report:
    evidence, robust = model.diagnostics, bool(model.weights and model.weights.robust)
    values = _common("model", model) | {
        "method": model.method,
        "rank": model.rank,
        "robust": robust,
        "eigenvalues": model.eigenvalues.real,
        "eigenvalues_imag": model.eigenvalues.imag,
        "timescales": model.timescales,
        "timescales_ps": model.dt and model.timescales * model.dt,
        "diagnostics": asdict(evidence),
    }
    rank = f"{evidence.rank:,} of {plural(evidence.n_features, 'feature')}"
    rank += f", {evidence.lost_rank} lost to negative weights" * bool(evidence.lost_rank)
    rank += f", shrinkage {evidence.shrinkage:.3g}" * bool(evidence.shrinkage)
    lines: list[Line] = [
        ("Model", f"{model.method}, lag {_frames(model.lag, model.dt)}, {plural(evidence.n_pairs, 'pair')}"),
        _spectrum(model, resampled),
        ("Rank", rank),
    ]
    if evidence.smallest_weight != evidence.largest_weight:
        spread = f"{'robust, ' * robust}{evidence.smallest_weight:.3g} to {evidence.largest_weight:.3g}"
        negative = f"{evidence.negative_share:.1%} negative (mass {evidence.negative_mass:.2g})"
        lines.append(
            ("Weights", f"{spread}, {negative}, effective sample size {evidence.effective_samples:,.0f}")
        )
    lines += [("Problem", problem) for problem in evidence.problems]
    if resampled:
        values["bootstrap"] = _bootstrap_values(resampled)
        lines.append(("Bootstrap", _bootstrap_summary([resampled])))
    return Report(values, lines)


def _spectrum(model: Model, resampled: Bootstrap | None) -> str:
    header = [
        "process",
        "eigenvalue",
        "timescale/frames",
        *["95% interval"] * bool(resampled),
        *["timescale"] * bool(model.dt),
    ]
    limits = resampled.interval().T if resampled else np.empty((0, 2))
    rows = []
    for i, (value, timescale) in enumerate(
        zip(model.eigenvalues[:_PROCESSES_SHOWN], model.timescales, strict=False)
    ):
        row = [
            str(i + 1),
            f"{value.real:.6f}" + (f"{value.imag:+.4f}i" if value.imag else ""),
            _number(timescale),
        ]
        if resampled:
            row.append(" to ".join(map(_number, limits[i])) if i < len(limits) else "")
        rows.append(row + ([show_time(timescale * model.dt)] if model.dt else []))
    rest = len(model.eigenvalues) - len(rows)
    return table(header, rows) + f"\n  and {rest:,} faster" * bool(rest)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:#.4g}"


def describe_scan(result: Scan) -> Report:
    first, timescales = result.models[0], result.timescales[:, :_PROCESSES_SCANNED]
    limits = result.interval() if result.bootstraps else None
    rows = []
    for k, lag in enumerate(result.lags):
        cells = [_number(timescale) for timescale in timescales[k]]
        if limits is not None:
            cells = [f"{cell} ({' to '.join(map(_number, limits[:, k, i]))})" for i, cell in enumerate(cells)]
        rows.append([str(lag), *([show_time(lag * first.dt)] if first.dt else []), *cells])
    header = ["lag", *["time"] * bool(first.dt), *(f"timescale {i + 1}" for i in range(timescales.shape[1]))]
    values: dict[str, Any] = {
        "kind": "scan",
        "method": first.method,
        "lags": result.lags,
        "timescales": result.timescales,
    }
    values |= {"diagnostics": [asdict(model.diagnostics) for model in result.models]}
    lines: list[Line] = [("Scan", f"{first.method}, timescales in frames"), table(header, rows)]
    if result.bootstraps:
        values["bootstrap"] = [_bootstrap_values(each) for each in result.bootstraps]
        lines.append(("Bootstrap", "95% intervals, " + _bootstrap_summary(result.bootstraps)))
    return Report(values, lines)


def _bootstrap_values(resampled: Bootstrap) -> dict[str, Any]:
    low, high = resampled.interval()
    counts = {
        "samples": len(resampled.failed),
        "failed": resampled.failed.sum(),
        "rejected": resampled.rejected.sum(),
    }
    return counts | {"n_units": resampled.n_units, "lower": low, "upper": high}


def _bootstrap_summary(bootstraps: Sequence[Bootstrap]) -> str:
    failed, rejected = (
        sum(each.failed.sum() for each in bootstraps),
        sum(each.rejected.sum() for each in bootstraps),
    )
    return (
        f"{len(bootstraps[0].failed)} replicates of {bootstraps[0].n_units:,} trajectories or blocks, "
        f"{failed} failed, {rejected} rejected as outliers"
    )
