"""The report on each kind of result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..basis import Basis
from ..basis.cells import cells_of
from ..errors import listing
from ..moments.moments import Moments
from ..moments.weights import Weights
from ..solvers.model import Model
from ..solvers.scores import Vamp
from ..solvers.states import States, marked_by
from ..storage.results import Result
from ..units import plural, show_time
from .reports import Line, Report, describe_space, table

if TYPE_CHECKING:  # A plain fit need not wait for these.
    from ..validation.bootstraps import Bootstrap
    from ..validation.intervals import Uncertainty
    from ..validation.scan import Scan

    Errors = Bootstrap | Uncertainty

_PROCESSES_SHOWN = 10
_PROCESSES_SCANNED = 4
_LOWER_BOUNDS = (
    "These timescales are lower bounds. On a real molecule they can be several times too short, and "
    "--basis learned comes much closer."
)


def describe(result: Result) -> Report:
    match result:
        case Model():
            return describe_model(result)
        case States():
            return describe_states(result)
        case Moments():
            return _describe_moments(result)
        case Weights():
            return _describe_weights(result)
        case Vamp():
            values = _common("vamp", result) | {"singular_values": result.singular_values}
            return Report(values, [("Vamp", repr(result))])
        case Basis():
            return Report({"kind": "basis", "basis": repr(result)}, [("Basis", repr(result))])


def _common(kind: str, result: Moments | Weights | Model | States | Vamp) -> dict[str, Any]:
    return {"kind": kind, "lag": result.lag} | describe_space(result.space).values


def _frames(frames: int, dt: float | None) -> str:
    return plural(frames, "frame") + (f" ({show_time(frames * dt)})" if dt else "")


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:#.4g}"


def _time(frames: float, dt: float | None) -> str:
    """With its unit if the spacing is known, and otherwise in frames."""
    return show_time(frames * dt) if dt else _number(frames)


def _between(limits: Any, dt: float | None) -> str:
    return " to ".join(_time(limit, dt) for limit in limits)


def _describe_moments(moments: Moments) -> Report:
    coverage = moments.coverage
    values = {name: getattr(moments, name) for name in ("n_pairs", "stride", "symmetric", "weighted")}
    facts = [plural(moments.n_pairs, "pair"), f"lag {_frames(moments.lag, moments.dt)}"]
    if moments.stride > 1:
        facts.append(f"stride {moments.stride}")
    if moments.symmetric:
        facts.append("symmetric")
    lines: list[Line] = [("Moments", ", ".join(facts)), ("Weights", moments.weighting)]
    if coverage.n_shards:
        lines.append(("Shards", f"{listing(coverage.shards, 10)} of {coverage.n_shards}"))
    shards = {"shards": coverage.shards, "n_shards": coverage.n_shards or None}
    return Report(_common("moments", moments) | values | shards, lines)


def _describe_weights(weights: Weights) -> Report:
    kind = "robust" if weights.robust else "the paper's"
    if cells_of(weights.space):
        kind = "those of the Markov model"
    summary = (
        f"{kind}, from {plural(weights.n_pairs, 'pair')} at lag {_frames(weights.lag, weights.space.dt)}"
    )
    values = {name: getattr(weights, name) for name in ("n_pairs", "stride", "robust", "set_aside")}
    return Report(_common("weights", weights) | values, [("Weights", summary)])


def describe_model(model: Model, errors: Errors | None = None) -> Report:
    evidence, robust = model.diagnostics, bool(model.weights and model.weights.robust)
    whole = len(model.eigenvalues) == model.rank
    values = _common("model", model) | {
        "method": model.method,
        "rank": model.rank,
        "robust": robust,
        "eigenvalues": model.eigenvalues.real,
        "eigenvalues_imag": model.eigenvalues.imag,
        "timescales": model.timescales,
        "timescales_ps": model.dt and model.timescales * model.dt,
        "cumulative_kinetic_variance": model.cumulative_kinetic_variance if whole else None,
        "diagnostics": asdict(evidence),
    }
    cells = cells_of(model.space)
    rank = f"{evidence.rank:,} of {plural(evidence.n_features, 'learned cell' if cells else 'feature')}"
    if evidence.lost_rank:
        rank += f", {evidence.lost_rank} lost to negative weights"
    if evidence.shrinkage:
        rank += f", shrinkage {evidence.shrinkage:.3g}"
    if evidence.set_aside:
        rank += f", {evidence.set_aside:.2%} of the pairs set aside"
    lines: list[Line] = [
        ("Model", f"{model.method}, lag {_frames(model.lag, model.dt)}, {plural(evidence.n_pairs, 'pair')}"),
        _spectrum(model, errors),
        ("Rank", rank),
    ]
    if evidence.smallest_weight != evidence.largest_weight:
        spread = (
            f"{'robust, ' if robust else ''}{evidence.smallest_weight:.3g} to {evidence.largest_weight:.3g}"
        )
        negative = f"{evidence.negative_share:.1%} negative (mass {evidence.negative_mass:.2g})"
        lines.append(
            ("Weights", f"{spread}, {negative}, effective sample size {evidence.effective_samples:,.0f}")
        )
    if evidence.switched:
        lines.append(("Switched", f"to robust weights, because with the paper's, {evidence.switched}"))
    lines += [("Problem", problem) for problem in evidence.problems]
    if errors:
        values[_key(errors)] = _error_values(errors)
        lines.append(_error_summary([errors]))
    if not cells:
        lines.append(("Note", _LOWER_BOUNDS))
    return Report(values, lines)


def _spectrum(model: Model, errors: Errors | None) -> str:
    eigenvalues, times = model.eigenvalues[:_PROCESSES_SHOWN], model.timescales[:_PROCESSES_SHOWN]
    columns = {
        "process": [str(i + 1) for i in range(len(times))],
        "eigenvalue": [
            f"{each.real:.6f}" + (f"{each.imag:+.4f}i" if each.imag else "") for each in eigenvalues
        ],
        "timescale/frames": [_number(time) for time in times],
    }
    if model.dt:
        columns["timescale"] = [_time(time, model.dt) for time in times]
    if errors:
        limits = errors.interval().T
        columns["95% interval"] = [
            _between(limits[i], model.dt) if i < len(limits) else "" for i in range(len(times))
        ]
    rest = len(model.eigenvalues) - len(times)
    return _columns(columns) + (f"\n  and {rest:,} faster" if rest else "")


def _columns(columns: dict[str, list[str]]) -> str:
    return table(list(columns), list(zip(*columns.values(), strict=True)))


def describe_scan(result: Scan) -> Report:
    first, errors = result.models[0], result.bootstraps or result.uncertainties
    dt, columns = first.dt, {"lag": [str(lag) for lag in result.lags]}
    if dt:
        columns["time"] = [_time(lag, dt) for lag in result.lags]
    for i, times in enumerate(result.timescales.T[:_PROCESSES_SCANNED]):
        cells = [_time(time, dt) for time in times]
        if errors:
            limits = result.interval()[:, :, i].T
            cells = [f"{cell} ({_between(own, dt)})" for cell, own in zip(cells, limits, strict=True)]
        columns[f"timescale {i + 1}"] = cells
    if any(model.diagnostics.switched for model in result.models):
        columns["weights"] = ["robust" if model.diagnostics.switched else "" for model in result.models]
    values: dict[str, Any] = {
        "kind": "scan",
        "method": first.method,
        "lags": result.lags,
        "timescales": result.timescales,
        "timescales_ps": dt and result.timescales * dt,
        "diagnostics": [asdict(model.diagnostics) for model in result.models],
    }
    lines: list[Line] = [("Scan", first.method + ("" if dt else ", timescales in frames")), _columns(columns)]
    if errors:
        values[_key(errors[0])] = [_error_values(each) for each in errors]
        lines.append(_error_summary(errors))
    return Report(values, lines)


def _key(errors: Errors) -> str:
    from ..validation.bootstraps import Bootstrap

    return "bootstrap" if isinstance(errors, Bootstrap) else "uncertainty"


def _error_values(errors: Errors) -> dict[str, Any]:
    from ..validation.intervals import Uncertainty

    values = dict(zip(("lower", "upper"), errors.interval(), strict=True)) | {"n_units": errors.n_units}
    if isinstance(errors, Uncertainty):
        return values | {"standard_errors": errors.timescale_errors, "problems": errors.problems}
    return values | {
        "samples": len(errors.failed),
        "failed": errors.failed.sum(),
        "rejected": errors.rejected.sum(),
    }


def _error_summary(errors: Sequence[Errors]) -> Line:
    from ..validation.bootstraps import Bootstrap

    units = f"{errors[0].n_units:,} trajectories or blocks"
    if not (bootstraps := [each for each in errors if isinstance(each, Bootstrap)]):
        return "Errors", f"95% intervals to first order, from {units}"
    failed, rejected = np.sum([(each.failed.sum(), each.rejected.sum()) for each in bootstraps], axis=0)
    return (
        "Bootstrap",
        f"95% intervals, {len(bootstraps[0].failed)} replicates of {units}, {failed} failed, {rejected} "
        "rejected as outliers",
    )


def describe_states(states: States, errors: Uncertainty | None = None) -> Report:
    dt, numbers = states.dt, range(len(states))
    names = ("populations", "free_energies", "transition_matrix", "rates", "lifetimes", "mfpt")
    in_ps = ("rates_per_ps", "lifetimes_ps", "mfpt_ps")
    others = (*in_ps, "crossings", "representatives", "sampled", "problems")
    values = _common("states", states) | {name: getattr(states, name) for name in (*names, *others)}
    values["markers"] = [states.markers(i) for i in numbers]
    values["one_way"] = [each._asdict() for each in states.one_way]
    populations = [f"{share:#.3g}" for share in states.populations]
    passages = [["" if i == j else _time(states.mfpt[i, j], dt) for i in numbers] for j in numbers]
    if errors:
        values["intervals"] = limits = {name: errors.interval(of=name) for name in names}
        for j in numbers:
            populations[j] += " ({:#.3g} to {:#.3g})".format(*limits["populations"][:, j])
            for i in set(numbers) - {j}:
                passages[j][i] += f" ({_between(limits['mfpt'][:, i, j], dt)})"

    def shown(name: str, texts: Any) -> list[Any]:
        return np.where(states.known(name).T, texts, "not known").tolist()

    passages = np.where(np.eye(len(states)), "", shown("mfpt", passages)).tolist()
    labels, unit = [str(i + 1) for i in numbers], "" if dt else "/frames"
    columns = {
        "state": labels,
        "frames": [f"{100 * share:.3g}%" for share in states.frame_shares],
        "population": shown("populations", populations),
        "free energy/kT": shown("free_energies", [f"{energy:.2f}" for energy in states.free_energies]),
        f"lifetime{unit}": shown("lifetimes", [_time(time, dt) for time in states.lifetimes]),
        "entered": [f"{count:,}" for count in states.crossings.sum(axis=0)],
        "left": [f"{count:,}" for count in states.crossings.sum(axis=1)],
        "marked by": [marked_by(states.markers(i, 2)) for i in numbers],
    }
    lines: list[Line] = [
        ("States", f"{len(states)}, at lag {_frames(states.lag, dt)}"),
        _columns(columns),
        ("Passages", f"mean first-passage times{unit}"),
        _columns(
            {"from": labels} | {f"to {label}": own for label, own in zip(labels, passages, strict=True)}
        ),
        *(("Problem", problem) for problem in states.problems),
    ]
    return Report(values, [*lines, _error_summary([errors])] if errors else lines)
