"""The commands `states` and `extract`."""

import os
from argparse import Namespace
from contextlib import ExitStack

import numpy as np

from ..engine.runner import decoded_once, step_options
from ..errors import InputError
from ..kinetics.extraction import extract
from ..kinetics.picking import pick
from ..kinetics.states import assign, find_states, representatives
from ..runtime.arrays import Integers
from ..solvers.model import Model
from ..solvers.states import States
from ..sources.collection import Source
from ..storage.results import load, save, saved_kind
from ..units import plural
from ..validation.uncertainty import uncertainty
from . import arguments as given
from .reports import Line, Report, table, written
from .results import describe_states
from .running import pass_options


def states_command(arguments: Namespace, exits: ExitStack) -> Report:
    model = given.saved_model(arguments.model)
    data, weights = given.weighted_data(arguments, like=_expected(arguments, model))
    data, options = exits.enter_context(decoded_once(data, pass_options(arguments, exits)))
    states = find_states(model, data, arguments.states, weights=weights, **options)
    errors = None
    if arguments.errors:
        errors = uncertainty(
            states, data, weights=weights, stride=arguments.stride, **step_options(options, "errors")
        )
    if arguments.output:
        save(states, arguments.output)
    if arguments.assign:
        assign(states, data, out=arguments.assign, **step_options(options, "assign"))
    return describe_states(states, errors) + written(arguments.output, arguments.assign)


def extract_command(arguments: Namespace, exits: ExitStack) -> Report:
    if arguments.model is None and arguments.inputs:  # After an option, argparse may take it for an input.
        arguments.model, *arguments.inputs = arguments.inputs
    data, frames = _named_frames(arguments) if arguments.frames else _picked_frames(arguments, exits)
    extract(data, frames, arguments.output, whole=arguments.whole, align=arguments.align, top=arguments.top)
    rows = [[data.names[trajectory], f"{frame:,}"] for trajectory, frame in frames.tolist()]
    lines: list[Line] = [("Frames", plural(len(frames), "frame")), table(["trajectory", "frame"], rows)]
    return Report({"frames": frames, "names": data.names}, lines) + written(arguments.output)


def _named_frames(arguments: Namespace) -> tuple[Source, Integers]:
    """Frames that are given by number need no model, and any features will do to open their MD files."""
    own = Namespace(**vars(arguments))
    if own.model and not (os.path.isfile(own.model) and saved_kind(own.model)):
        own.inputs = [own.model, *own.inputs]
    if not own.features and given.kind_of_input(own) == "MD":
        own.features = [given.ANY_FEATURE]
    return given.data(own), np.array(own.frames)


def _picked_frames(arguments: Namespace, exits: ExitStack) -> tuple[Source, Integers]:
    if arguments.model is None:
        raise InputError("extract needs a MODEL to pick frames with. Give one, or name them with --frames.")
    if not isinstance(result := load(arguments.model), Model | States):
        raise InputError(f"{arguments.model} holds no model or states. Give the output of fit or states.")
    model = result if isinstance(result, Model) else result.model
    choice = {
        "state": _from_one("--state", arguments.state, len(result) if isinstance(result, States) else None),
        "along": _from_one("--along", arguments.along, len(model.smooth.eigenvalues)),
        "near": arguments.near,
        "restarts": arguments.restarts or None,
    }
    choice = {name: value for name, value in choice.items() if value is not None}
    if not choice and (arguments.n is not None or isinstance(result, Model)):
        raise InputError("Say which frames to write, with --state, --near, --along, --restarts or --frames.")
    data, options = given.data(arguments, like=_expected(arguments, model)), pass_options(arguments, exits)
    if isinstance(result, States) and not choice:
        return data, representatives(result, data, options)
    return data, pick(result, data, arguments.n, seed=arguments.seed, **choice, **options)


def _expected(arguments: Namespace, model: Model) -> Model:
    """The input is opened on the features under the cells, unless --basis repeats that of the fit."""
    return model if arguments.basis else model.smooth


def _from_one(flag: str, number: int | None, most: int | None) -> int | None:
    """The command line counts states and coordinates from 1, as its reports do."""
    if number is None:
        return None
    if most is None:
        raise InputError(f"A model has no states for {flag}. Give the output of `koopstream states -o FILE`.")
    if not 1 <= number <= most:
        raise InputError(f"{flag} {number} does not exist. Give a number from 1 to {most}.")
    return number - 1
