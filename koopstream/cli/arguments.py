"""From parsed arguments to the values that the Python interface takes."""

import gc
import os
import re
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from typing import Any

from ..basis.base import Basis
from ..basis.cells import cells_of
from ..engine.options import PassOptions
from ..engine.runner import decoded_once, step_options
from ..errors import InputError
from ..estimation.accumulate import part_files
from ..estimation.frame_weights import frame_weights
from ..estimation.learning import learn_basis
from ..moments.weights import Weights
from ..runtime.atomic import check_output
from ..runtime.machine import collector_paused
from ..solvers.model import Model
from ..solvers.states import States
from ..sources.collection import Source
from ..sources.discovery import find_files, kind_of, parts
from ..sources.matching import for_each_trajectory
from ..sources.source import source
from ..storage.conversion import check_hdf5_name
from ..storage.results import load, saved_kind

_NOT_ONLY_HDF5 = ("export", "index", "project", "weigh", "featurize", "extract")
_LEARNING = ("fit", "scan", "validate")
ANY_FEATURE = "distances:0-1"  # It opens MD files of which only the frames matter.


def inputs(arguments: Namespace) -> list[Any]:
    given = [*arguments.inputs, *(parts(files) for files in arguments.parts)]
    if not given:
        raise InputError(f"{arguments.command} needs an INPUT: files, a folder, or a quoted pattern.")
    return given


def kind_of_input(arguments: Namespace) -> str | None:
    """That of the first file, such as "MD" or "HDF5"."""
    names = chain(arguments.inputs, *arguments.parts)
    files = (file for name in names for file in find_files(name, want_md=bool(arguments.top)))
    return next(map(kind_of, files), None)


def reader_options(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("top", "features", "datasets", "columns")}


def data(arguments: Namespace, like: Any = None) -> Source:
    """The input, without a column or datasets that are its weights."""
    options = reader_options(arguments) | {
        name: getattr(arguments, name) for name in ("skip", "every", "dt", "match")
    }
    options["basis"] = _basis(arguments, like)
    if arguments.command == "extract" and kind_of_input(arguments) == "HDF5":
        options["top"] = None  # It is the topology of the MD files behind these stores.
    column = getattr(arguments, "weights_column", None)
    if column and like is None and arguments.weights in (None, *arguments.inputs):
        options["columns"] = [*(arguments.columns or []), f"!{column}"]
    with collector_paused():
        opened = source(inputs(arguments), like=like, **options)
        gc.freeze()  # The source and the libraries that it has imported stay to the end.
    check_outputs(arguments, arguments.inputs, opened.paths)
    return opened


def _basis(arguments: Namespace, like: Any) -> Any:
    """The basis that needs no learning. `with_learned_basis` adds the other kind."""
    text = arguments.basis
    if text and (os.path.isfile(text) or text.endswith(".h5")):
        if not isinstance(basis := load(text), Basis):
            raise InputError(f"{text} holds no basis. Give the output of `koopstream basis`.")
        return basis
    if not (text and text.startswith("learned")):
        return text
    if not re.fullmatch(r"learned(:\d+)?", text):
        raise InputError(f"--basis {text} is not understood. Write it like learned or learned:100.")
    if arguments.command not in _LEARNING and not (like and cells_of(like.space)):
        raise InputError(
            f"{arguments.command} cannot learn a basis, since all later steps need the very same one. Learn "
            "it once with `koopstream basis INPUT... --lag N -o basis.h5`, and give --basis basis.h5."
        )
    return None


def with_learned_basis(
    arguments: Namespace, opened: Source, lag: Any, options: PassOptions, exits: ExitStack
) -> tuple[Source, PassOptions]:
    """The input on the cells that --basis learned asks for, decoded once until `exits` closes."""
    match = re.fullmatch(r"learned(?::(\d+))?", arguments.basis or "")
    if not match or os.path.isfile(arguments.basis) or cells_of(opened.space):
        return opened, options
    opened, options = exits.enter_context(decoded_once(opened, options))
    n = int(match[1]) if match[1] else None
    return source(opened, basis=learn_basis(opened, lag, n=n, **step_options(options, "basis"))), options


def weighted_data(arguments: Namespace, like: Any = None) -> tuple[Source, Any]:
    """The input, and the weights of its pairs."""
    if arguments.weights and os.path.isfile(arguments.weights) and saved_kind(arguments.weights):
        for name in "log_weights", "weights_column", "weights_dataset", "weights_match":
            if getattr(arguments, name) is not None:
                raise InputError(
                    f"--{name.replace('_', '-')} applies to weights for each frame, but {arguments.weights} "
                    "holds Koopman weights, which are used as they are. Leave it out."
                )
        koopman = saved_weights(arguments.weights)
        return data(arguments, koopman), koopman
    opened, column, datasets = data(arguments, like), arguments.weights_column, arguments.weights_dataset
    if not (arguments.weights or column or datasets):
        if arguments.log_weights is not None:
            raise InputError(
                "--log-weights needs weights. Give --weights, --weights-column or --weights-dataset."
            )
        return opened, None
    weights = frame_weights(
        arguments.weights or inputs(arguments),
        columns=column,
        datasets=datasets or (None if arguments.weights else arguments.datasets),
        log=arguments.log_weights is not None,
        scale=None if arguments.log_weights is True else arguments.log_weights,
        match=arguments.weights_match or "time",
    )
    check_outputs(arguments, resolved=weights.source.paths)
    by_time = weights.by_time and None not in (*opened.start_times, *weights.source.start_times)
    if not by_time and not for_each_trajectory(opened, weights.source):
        weights = replace(weights, source=source(weights.source, skip=arguments.skip, every=arguments.every))
    return opened, weights


def saved_model(path: str) -> Model:
    """The model in a file of a model or of states."""
    value = load(path)
    if not isinstance(model := value.model if isinstance(value, States) else value, Model):
        raise InputError(
            f"{path} holds {type(model).__name__}, not a model. Give the output of fit or solve."
        )
    return model


def saved_weights(path: str) -> Weights:
    """The Koopman weights in a file of weights or of a model."""
    value = load(path)
    if not isinstance(weights := value.weights if isinstance(value, Model) else value, Weights):
        raise InputError(
            f"{path} holds no Koopman weights. Give the output of reweight, or a reversible model."
        )
    return weights


def moment_files(arguments: Namespace) -> list[str]:
    files = [file for given in arguments.moments for file in part_files(given)]
    check_outputs(arguments, files)
    return files


def check_outputs(arguments: Namespace, files: Sequence[str] = (), resolved: Sequence[str] = ()) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input."""
    named = [
        getattr(arguments, name, None) for name in ("top", "model", "weights", "extend", "scheduler", "basis")
    ]
    outputs = [
        path
        for name in ("output", "assign", "plot", "checkpoint")
        if (path := getattr(arguments, name, None))
    ]
    if len({os.path.realpath(path) for path in outputs}) < len(outputs):
        raise InputError(
            f"The outputs {' and '.join(outputs)} include one file twice. Give each its own name."
        )
    for path in outputs:
        check_output(path, [*files, *filter(None, named)], resolved=resolved)
    if getattr(arguments, "output", None) and arguments.command not in _NOT_ONLY_HDF5:
        check_hdf5_name(arguments.output)


def estimator_options(arguments: Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in ("method", "stride", "epsilon", "shrinkage", "dim")}
    return options | {"robust": "auto" if arguments.robust is None else arguments.robust}
