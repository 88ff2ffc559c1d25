"""`koopstream validate`: compare sets of features, and test the model of the best."""

from argparse import Namespace
from contextlib import ExitStack
from typing import Any

from ..engine.runner import step_options
from ..validation.chapman_kolmogorov import chapman_kolmogorov
from ..validation.cross_validation import cross_validate
from . import arguments as given
from . import figures
from .reports import Line, Report, describe_source, table
from .running import pass_options


def validate(arguments: Namespace, exits: ExitStack) -> Report:
    """Each --features is scored alone, and then all together. The smallest set within the error is tested."""
    specs, running = arguments.features or [], pass_options(arguments, exits)
    sets = [*([spec] for spec in specs), specs] if len(specs) > 1 else [arguments.features]
    shared = {name: getattr(arguments, name) for name in ("lag", "dim", "stride", "seed", "blocks")}
    shared["robust"] = "auto" if arguments.robust is None else arguments.robust
    scores: list[dict[str, Any]] = []
    inputs = []
    for number, spec in enumerate(sets):
        features, weights = given.weighted_data(Namespace(**vars(arguments) | {"features": spec}))
        options = step_options(running, f"set{number}")
        data, options = given.with_learned_basis(arguments, features, arguments.lag, options, exits)
        result = cross_validate(data, folds=arguments.folds, weights=weights, **shared, **options)
        name = " and ".join(spec or ["as given"])
        mean, error = result.mean.item(), result.error.item()
        scores.append({"features": name, "n_features": features.n_features, "score": mean, "error": error})
        inputs.append((features, data, {"weights": weights, **step_options(options, "test")}))

    highest = max(scores, key=lambda each: each["score"])
    level = [each for each in scores if each["score"] >= highest["score"] - highest["error"]]
    best = min(level, key=lambda each: each["n_features"])
    features, data, own = inputs[scores.index(best)]
    own |= {"errors": not arguments.bootstrap, "samples": arguments.bootstrap}
    test = chapman_kolmogorov(data, steps=arguments.steps, method=arguments.method, **shared, **own)
    if arguments.plot:
        figures.draw_test(arguments.plot, test)

    predicted, estimated = (each.diagonal(axis1=1, axis2=2) for each in (test.predicted, test.estimated))
    outcome = {name: getattr(test, name) for name in ("lags", "passed", "verdict")}
    outcome |= {"predicted": predicted, "estimated": estimated}
    values = {"kind": "validation", "lag": test.model.lag, "scores": scores, "best": best["features"]}
    ranking = [
        [each["features"], f"{each['n_features']:,}", f"{each['score']:.3f} ± {each['error']:.3f}"]
        for each in scores
    ]
    decay = [
        [str(lag), *(f"{model:.3f}, {seen:.3f}" for model, seen in zip(*row, strict=True))]
        for lag, *row in zip(test.lags, predicted, estimated, strict=True)
    ]
    lines: list[Line] = [
        ("Scores", f"VAMP-2 on held-out data in {arguments.folds} folds; higher is better"),
        table(["features", "number", "score"], ranking),
        ("Best", f"{best['features']}, the smallest set within the error of the highest score"),
        ("Test", "autocorrelations as the model predicts them, and as the data shows them"),
        table(["lag/frames", *(f"process {i + 1}" for i in range(predicted.shape[1]))], decay),
        ("Verdict", test.verdict),
    ]
    return describe_source(features) + Report(values | {"chapman_kolmogorov": outcome}, lines)
