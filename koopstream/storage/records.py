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
from ..solvers.states import OneWayState, States

Record = dict[str, Any]

_STATES = (
    *("populations", "transition_matrix", "rates", "mfpt", "crossings", "representatives", "sampled"),
    *("contrasts", "problems", "cell_memberships", "cell_cores"),
)
_VAMP = ("lag", "singular_values", "left", "right", "mean_0", "mean_t")
_MOMENTS = ("lag", "stride", "weighting")
_FUNCTION = ("origin", "coefficients", "constant", "absolute", "scale", "pair_factors")
_WEIGHTS = ("lag", "stride", "n_pairs", "tolerance", "set_aside", "switched")
_MODEL = ("method", "lag", "eigenvalues", "timescales", "eigenvectors", "correlations", "mean")
_PROPAGATION = ("coordinates", "encoder", "decoder", "drift")
_TOTALS = ("n_pairs", "n_negative", "mass", "squares", "linear", "smallest", "largest")
_DIAGNOSTICS = (
    *("n_pairs", "n_features", "rank", "lost_rank", "negative_share", "negative_mass", "effective_samples"),
    *("smallest_weight", "largest_weight", "shrinkage", "problems", "set_aside", "switched"),
)
# What a file of version 1 means by leaving these out.
_ADDED_IN_VERSION_2 = {"pair_factors": None, "set_aside": 0.0, "switched": None}


def encode_moments(moments: Moments) -> Record:
    record = _attributes(moments, _MOMENTS) | _encode_source(moments)
    record["weights"] = moments.weights and encode_weights(moments.weights)
    return record | {"sums": _encode_sums(moments.sums)}


def decode_moments(record: Record) -> Moments:
    weights = decode_weights(record["weights"]) if "weights" in record else None
    sums = _decode_sums(record["sums"])
    return Moments(weights=weights, sums=sums, **_entries(record, _MOMENTS), **_decode_source(record))


def encode_weights(weights: Weights) -> Record:
    return _attributes(weights, _WEIGHTS) | _attributes(weights.function, _FUNCTION) | _encode_source(weights)


def decode_weights(record: Record) -> Weights:
    record = _ADDED_IN_VERSION_2 | record
    function = WeightFunction(**_entries(record, _FUNCTION))
    return Weights(function=function, **_entries(record, _WEIGHTS), **_decode_source(record))


def encode_model(model: Model) -> Record:
    record = _attributes(model, _MODEL + _PROPAGATION) | _encode_source(model)
    # A reversible model has one array under three names, which is stored once.
    record |= {name: None for name in ("coordinates", "encoder") if record[name] is model.eigenvectors}
    record["weights"] = model.weights and encode_weights(model.weights)
    return record | {"diagnostics": _attributes(model.diagnostics, _DIAGNOSTICS)}


def decode_model(record: Record) -> Model:
    record = dict.fromkeys(("coordinates", "encoder"), record["eigenvectors"]) | record
    return Model(
        weights=decode_weights(record["weights"]) if "weights" in record else None,
        diagnostics=Diagnostics(**_entries(_ADDED_IN_VERSION_2 | record["diagnostics"], _DIAGNOSTICS)),
        **_entries(record, _MODEL + _PROPAGATION),
        **_decode_source(record),
    )


def encode_states(states: States) -> Record:
    one_way = json.dumps([each._asdict() for each in states.one_way])
    return _attributes(states, _STATES) | {"model": encode_model(states.model), "one_way": one_way}


def decode_states(record: Record) -> States:
    listed = json.loads(record.get("one_way", "[]"))
    one_way = tuple(
        OneWayState(**each | {"representative": tuple(each["representative"])}) for each in listed
    )
    return States(decode_model(record["model"]), **_entries(record, _STATES), one_way=one_way)


def encode_vamp(vamp: Vamp) -> Record:
    return _attributes(vamp, _VAMP) | {"features": _encode_space(vamp.space)}


def decode_vamp(record: Record) -> Vamp:
    return Vamp(**_entries(record, _VAMP), space=_decode_space(record["features"]))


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
    record = _attributes(sums, ("origin", "rounding", "log_scale", "multiplied_squares"))
    record["census"] = _attributes(sums.totals, _TOTALS)
    return record | dict(zip(_matrix_names(sums.symmetric), sums.matrices, strict=True))


def _decode_sums(record: Record) -> Sums:
    matrices = tuple(record[name] for name in _matrix_names("increments" in record))
    if any(matrix.shape != (len(record["origin"]) + 1,) * 2 for matrix in matrices):
        raise ValueError("the matrices do not have the size of the origin")
    totals = WeightTotals(**_entries(record["census"], _TOTALS))
    squares = record.get("multiplied_squares")
    return Sums(record["origin"], matrices, totals, record["rounding"], record["log_scale"], squares)


def _encode_source(result: Moments | Weights | Model) -> Record:
    """What a result was made from: its features, and the pairs of each file."""
    return {"features": _encode_space(result.space), "coverage": _encode_coverage(result.coverage)}


def _decode_source(record: Record) -> Record:
    return {"space": _decode_space(record["features"]), "coverage": _decode_coverage(record["coverage"])}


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


def _attributes(value: object, names: tuple[str, ...]) -> Record:
    return {name: getattr(value, name) for name in names}


def _entries(record: Record, names: tuple[str, ...]) -> Record:
    return {name: record[name] for name in names}
