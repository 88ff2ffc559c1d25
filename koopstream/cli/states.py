"""The commands `states` and `extract`."""

from argparse import Namespace
from contextlib import ExitStack

import numpy as np

from ..engine.runner import decoded_once, step_options
from ..errors import InputError
from ..kinetics.extraction import extract
from ..kinetics.picking import pick
from ..kinetics.states import assign, find_states, representatives
from ..solvers.model import Model
from ..solvers.states import States
from ..storage.results import load, save
from ..units import plural
from ..validation.uncertainty import uncertainty
from . import arguments as given
from .reports import Line, Report, table, written
from .results import describe_states
from .running import pass_options


def states_command(arguments: Namespace, exits: ExitStack) -> Report:
    model = given.saved_model(arguments.model)
    data, options = given.data(arguments, like=model.smooth), pass_options(arguments, exits)
    data, options = exits.enter_context(decoded_once(data, options))
    states = find_states(model, data, arguments.states, **options)
    if arguments.output:
        save(states, arguments.output)
    if arguments.assign:
        assign(states, data, out=arguments.assign, **step_options(options, "assign"))
    errors = uncertainty(states, data, **step_options(options, "errors")) if arguments.errors else None
    return describe_states(states, errors) + written(arguments.output, arguments.assign)


def extract_command(arguments: Namespace, exits: ExitStack) -> Report:
    if not isinstance(result := load(arguments.model), Model | States):
        raise InputError(f"{arguments.model} holds no model or states. Give the output of fit or states.")
    data = given.data(arguments, like=(result if isinstance(result, Model) else result.model).smooth)
    choice = {
        "state": _from_one("--state", arguments.state, len(result) if isinstance(result, States) else np.inf),
        "along": _from_one("--along", arguments.along, np.inf),
        "near": arguments.near,
        "restarts": arguments.restarts or None,
    }
    choice = {name: value for name, value in choice.items() if value is not None}
    if arguments.frames:
        frames = np.array(arguments.frames)
    elif choice:
        frames = pick(
            result, data, arguments.n, seed=arguments.seed, **choice, **pass_options(arguments, exits)
        )
    elif isinstance(result, States):
        frames = representatives(result, data, pass_options(arguments, exits))
    else:
        raise InputError("Say which frames to write, with --near, --along, --restarts or --frames.")
    extract(data, frames, arguments.output, whole=arguments.whole, align=arguments.align, top=arguments.top)
    rows = [[data.names[trajectory], f"{frame:,}"] for trajectory, frame in frames.tolist()]
    lines: list[Line] = [("Frames", plural(len(frames), "frame")), table(["trajectory", "frame"], rows)]
    return Report({"frames": frames, "names": data.names}, lines) + written(arguments.output)


def _from_one(flag: str, number: int | None, most: float) -> int | None:
    """The command line counts states and coordinates from 1, as its reports do."""
    if number is not None and not 1 <= number <= most:
        raise InputError(f"{flag} {number} does not exist. Count from 1, as the printed reports do.")
    return number and number - 1
