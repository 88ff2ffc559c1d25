"""`koopstream analyze`: a whole study, written to a folder."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..report.folder import write_report
from ..report.swap import own_files
from ..study.analyze import analyze
from . import arguments as given
from .reports import Report, describe_source
from .results import describe_states
from .running import pass_options


def analyze_command(arguments: Namespace, exits: ExitStack) -> Report:
    own_files(Path(arguments.output))
    options = {name: getattr(arguments, name) for name in ("ligand", "states", "skip", "every", "dt", "seed")}
    options |= given.reader_options(arguments) | _weights(arguments) | pass_options(arguments, exits)
    study = analyze(given.inputs(arguments), arguments.lag, **options)
    path = write_report(study, arguments.output)
    lines = [*describe_source(study.data).lines]
    lines += [("Chose", f"{each.topic}: {each.value} ({each.flag})") for each in study.choices]
    if study.states:  # Their problems are among the verdicts.
        lines += [line for line in describe_states(study.states, study.errors).lines if line[0] != "Problem"]
    lines += [("Passed" if each.passed else "Failed", each.text) for each in study.verdicts]
    written = dict.fromkeys(name.partition("/")[0] for name in own_files(path.parent))
    lines += [("Wrote", ", ".join(written)), ("Report", str(path))]
    return Report(study.summary() | {"report": str(path)}, lines)


def _weights(arguments: Namespace) -> dict[str, Any]:
    """The weights of the frames, if any, and the columns without them."""
    column = arguments.weights_column
    if not (arguments.weights or column or arguments.weights_dataset or arguments.log_weights is not None):
        return {}
    # The features may not be chosen yet. Any will do to match the weights with the frames.
    features = arguments.features or ([given.ANY_FEATURE] if arguments.top else None)
    _, weights = given.weighted_data(Namespace(**vars(arguments) | {"features": features, "output": None}))
    if column and arguments.weights in (None, *arguments.inputs):
        return {"weights": weights, "columns": [*(arguments.columns or []), f"!{column}"]}
    return {"weights": weights}
