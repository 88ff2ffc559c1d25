"""Results as records: nested dicts of arrays, numbers and text.

The names here are the stored format. They are spelt out, so that renaming an attribute cannot change it.
"""

import json
from typing import Any

import numpy as np

from ..basis import Basis, as_basis
from ..moments.moments import Moments
from ..moments.sums import Sums, WeightTotals
from ..moments.weights import WeightFunction, Weights
from ..provenance.coverage import Coverage, Stretch
from ..provenance.space import FeatureSpace
from ..solvers.diagnostics import Diagnostics
from ..solvers.model import Model
from ..solvers.scores import Vamp
from ..solvers.states import States

Record = dict[str, Any]

_STATES = (
    *("populations", "transition_matrix", "rates", "mfpt", "crossings", "representatives", "sampled"),
    *("contrasts", "problems", "cell_memberships", "cell_cores"),
)
_VAMP = ("lag", "singular_values", "left", "right", "mean_0", "mean_t")
_CENSUS = ("n_pairs", "n_negative", "mass", "squares", "linear", "smallest", "largest")
_DIAGNOSTICS = (
    *("n_pairs", "n_features", "rank", "lost_rank", "negative_share", "negative_mass", "effective_samples"),
    *("smallest_weight", "largest_weight", "shrinkage", "problems", "set_aside", "switched"),
)
# What a file of version 1 means by leaving these out.
_ADDED_IN_VERSION_2 = {"pair_factors": None, "set_aside": 0.0, "switched": None}


def encode_moments(moments: Moments) -> Record:
    return {
        "lag": moments.lag,
        "stride": moments.stride,
        "weighting": moments.weighting,
        "weights": moments.weights and encode_weights(moments.weights),
        "sums": _encode_sums(moments.sums),
        "features": _encode_space(moments.space),
        "coverage": _encode_coverage(moments.coverage),
    }


def decode_moments(record: Record) -> Moments:
    weights = decode_weights(record["weights"]) if "weights" in record else None
    sums, space = _decode_sums(record["sums"]), _decode_space(record["features"])
    coverage = _decode_coverage(record["coverage"])
    return Moments(record["lag"], record["stride"], weights, record["weighting"], sums, space, coverage)


def encode_weights(weights: Weights) -> Record:
    function = weights.function
    return {
        "lag": weights.lag,
        "stride": weights.stride,
        "n_pairs": weights.n_pairs,
        "origin": function.origin,
        "coefficients": function.coefficients,
        "constant": function.constant,
        "absolute": function.absolute,
        "scale": function.scale,
        "pair_factors": function.pair_factors,
        "tolerance": weights.tolerance,
        "set_aside": weights.set_aside,
        "switched": weights.switched,
        "features": _encode_space(weights.space),
        "coverage": _encode_coverage(weights.coverage),
    }


def decode_weights(record: Record) -> Weights:
    record = _ADDED_IN_VERSION_2 | record
    function = WeightFunction(
        *_pick(record, "origin", "coefficients", "constant", "absolute", "scale", "pair_factors")
    )
    return Weights(
        lag=record["lag"],
        stride=record["stride"],
        n_pairs=record["n_pairs"],
        function=function,
        tolerance=record["tolerance"],
        space=_decode_space(record["features"]),
        coverage=_decode_coverage(record["coverage"]),
        set_aside=record["set_aside"],
        switched=record["switched"],
    )


def encode_model(model: Model) -> Record:
    diagnostics = {name: getattr(model.diagnostics, name) for name in _DIAGNOSTICS}
    return {
        "method": model.method,
        "lag": model.lag,
        "eigenvalues": model.eigenvalues,
        "timescales": model.timescales,
        "eigenvectors": model.eigenvectors,
        "correlations": model.correlations,
        "mean": model.mean,
        "weights": model.weights and encode_weights(model.weights),
        "diagnostics": diagnostics,
        "coordinates": None if model.coordinates is model.eigenvectors else model.coordinates,
        "encoder": None if model.encoder is model.eigenvectors else model.encoder,
        "decoder": model.decoder,
        "drift": model.drift,
        "features": _encode_space(model.space),
        "coverage": _encode_coverage(model.coverage),
    }


def decode_model(record: Record) -> Model:
    record = dict.fromkeys(("coordinates", "encoder"), record["eigenvectors"]) | record
    return Model(
        method=record["method"],
        lag=record["lag"],
        eigenvalues=record["eigenvalues"],
        timescales=record["timescales"],
        eigenvectors=record["eigenvectors"],
        correlations=record["correlations"],
        mean=record["mean"],
        weights=decode_weights(record["weights"]) if "weights" in record else None,
        diagnostics=Diagnostics(*_pick(_ADDED_IN_VERSION_2 | record["diagnostics"], *_DIAGNOSTICS)),
        coordinates=record["coordinates"],
        encoder=record["encoder"],
        decoder=record["decoder"],
        drift=record["drift"],
        space=_decode_space(record["features"]),
        coverage=_decode_coverage(record["coverage"]),
    )


def encode_states(states: States) -> Record:
    return {name: getattr(states, name) for name in _STATES} | {"model": encode_model(states.model)}


def decode_states(record: Record) -> States:
    return States(decode_model(record["model"]), **{name: record[name] for name in _STATES})


def encode_vamp(vamp: Vamp) -> Record:
    return {name: getattr(vamp, name) for name in _VAMP} | {"features": _encode_space(vamp.space)}


def decode_vamp(record: Record) -> Vamp:
    return Vamp(**{name: record[name] for name in _VAMP}, space=_decode_space(record["features"]))


def encode_basis(basis: Basis) -> Record:
    as_basis(basis.recipe())  # This refuses a user's function, which could not be loaded again.
    return {"recipe": json.dumps(basis.recipe())}


def decode_basis(record: Record) -> Basis:
    return as_basis(json.loads(record["recipe"]))


def encode_partial(value: Any) -> Any:
    """The value of some tasks of a pass: sums, an array, or a list of values."""
    if isinstance(value, list):
        return {"length": len(value)} | {str(i): encode_partial(item) for i, item in enumerate(value)}
    return _encode_sums(value) if isinstance(value, Sums) else value


def decode_partial(record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    if "length" in record:
        return [decode_partial(record[str(i)]) for i in range(record["length"])]
    return _decode_sums(record)


def _matrix_names(symmetric: bool) -> tuple[str, ...]:
    return ("squares", "increments") if symmetric else ("xx", "xy", "yy")


def _encode_sums(sums: Sums) -> Record:
    squares = {} if sums.multiplied_squares is None else {"multiplied_squares": sums.multiplied_squares}
    return (
        squares
        | {
            "origin": sums.origin,
            "rounding": sums.rounding,
            "log_scale": sums.log_scale,
            "census": {name: getattr(sums.totals, name) for name in _CENSUS},
        }
        | dict(zip(_matrix_names(sums.symmetric), sums.matrices, strict=True))
    )


def _decode_sums(record: Record) -> Sums:
    matrices = _pick(record, *_matrix_names("increments" in record))
    if any(matrix.shape != (len(record["origin"]) + 1,) * 2 for matrix in matrices):
        raise ValueError("the matrices do not have the size of the origin")
    totals = WeightTotals(*_pick(record["census"], *_CENSUS))
    squares = record.get("multiplied_squares")
    return Sums(record["origin"], matrices, totals, record["rounding"], record["log_scale"], squares)


def _encode_space(space: FeatureSpace) -> Record:
    return {"count": space.n_features, "names": space.names, "recipe": space.recipe, "dt": space.dt}


def _decode_space(record: Record) -> FeatureSpace:
    return FeatureSpace(record["count"], record.get("names"), record.get("recipe"), record.get("dt"))


def _encode_coverage(coverage: Coverage) -> Record:
    return {
        "trajectories": tuple(stretch.trajectory for stretch in coverage.stretches),
        "versions": tuple(stretch.version for stretch in coverage.stretches),
        "frames": np.array([stretch[2:5] for stretch in coverage.stretches], np.int64).reshape(-1, 3),
        "ends": tuple(stretch.ends for stretch in coverage.stretches),
        "shards": np.array(coverage.shards, np.int64),
        "n_shards": coverage.n_shards,
        "project": coverage.project,
    }


def _decode_coverage(record: Record) -> Coverage:
    rows = zip(
        record["trajectories"], record["versions"], record["frames"].tolist(), record["ends"], strict=True
    )
    stretches = tuple(
        Stretch(name, version, n, start, stop, ends) for name, version, (n, start, stop), ends in rows
    )
    return Coverage(stretches, tuple(record["shards"].tolist()), record["n_shards"], record["project"])


def _pick(record: Record, *names: str) -> tuple[Any, ...]:
    return tuple(record[name] for name in names)
