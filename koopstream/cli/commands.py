"""What each command does. What only some runs need is imported late, so that the others start sooner."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from typing import Any

from ..errors import InputError
from ..estimation.accumulate import accumulate, merge
from ..estimation.fit import fit
from ..estimation.learning import learn_basis
from ..estimation.mapping import featurize, project, weigh
from ..runtime.atomic import replacing
from ..runtime.termination import exit_on_sigterm
from ..solvers.reweight import reweight
from ..solvers.scores import Vamp
from ..solvers.solve import solve
from ..sources.source import write_index
from ..storage.results import Result, load, save
from ..units import lag_in_frames
from . import arguments as given
from .compilation import compile_command, compiling_alongside
from .info import info
from .reports import Report, describe_source, written
from .results import describe, describe_model, describe_scan
from .running import pass_options


def run(arguments: Namespace) -> None:
    with exit_on_sigterm(), ExitStack() as exits:
        if arguments.command != "compile":
            exits.enter_context(compiling_alongside(getattr(arguments, "workers", None)))
        if getattr(arguments, "plot", None):
            from .figures import check_format

            check_format(arguments.plot)
        report = _COMMANDS[arguments.command](arguments, exits)
        if report is not None:
            print(report.json() if getattr(arguments, "json", False) else report.text())


def _module(name: str) -> Any:
    return import_module(f".{name}", __package__)


def _saved(arguments: Namespace, result: Result) -> Report:
    if arguments.output:
        save(result, arguments.output)
    return written(arguments.output)


def _fit(arguments: Namespace, exits: ExitStack) -> Report:
    features, weights = given.weighted_data(arguments)
    running, resampling, errors = pass_options(arguments, exits), _resampling(arguments), None
    data, running = given.with_learned_basis(arguments, features, arguments.lag, running, exits)
    options = {"weights": weights, **given.estimator_options(arguments), **running}
    if arguments.bootstrap or arguments.errors:
        from ..validation.scan import scan

        result = scan(data, [arguments.lag], **options, **resampling)
        model, errors = result.models[0], (result.bootstraps or result.uncertainties)[0]
    else:
        model = fit(data, arguments.lag, **options)
    report = describe_source(features) + describe_model(model, errors) + _saved(arguments, model)
    if arguments.plot:
        from .figures import draw_model

        draw_model(arguments.plot, model, data, model.weights or weights, running | {"checkpoint": None})
    return report


def _scan(arguments: Namespace, exits: ExitStack) -> Report:
    from ..validation.scan import scan

    features, weights = given.weighted_data(arguments)
    lags = [
        lag_in_frames(lag, features.dt) for text in arguments.lags for lag in text.split(",") if lag.strip()
    ]
    middle = sorted(lags or [1])[(len(lags) - 1) // 2]
    data, running = given.with_learned_basis(
        arguments, features, middle, pass_options(arguments, exits), exits
    )
    options = given.estimator_options(arguments) | _resampling(arguments)
    result = scan(data, lags, weights=weights, **options, **running)
    if arguments.plot:
        from .figures import draw_scan

        draw_scan(arguments.plot, result)
    return describe_source(features) + describe_scan(result)


def _resampling(arguments: Namespace) -> dict[str, Any]:
    if arguments.blocks is not None and not (arguments.bootstrap or arguments.errors):
        raise InputError(
            "--blocks says how error bars are found, but none were asked for. Add --errors or --bootstrap N."
        )
    return {"samples": arguments.bootstrap} | {
        name: getattr(arguments, name) for name in ("errors", "seed", "blocks")
    }


def _basis(arguments: Namespace, exits: ExitStack) -> Report:
    data, options = given.data(arguments), pass_options(arguments, exits)
    cells = learn_basis(
        data, arguments.lag, n=arguments.cells, dim=arguments.dim, seed=arguments.seed, **options
    )
    return describe_source(data) + describe(cells) + _saved(arguments, cells)


def _accumulate(arguments: Namespace, exits: ExitStack) -> Report:
    extend = arguments.extend and load(arguments.extend)
    data, weights = given.weighted_data(arguments, like=extend)
    options = {name: getattr(arguments, name) for name in ("symmetric", "stride", "shard")}
    moments = accumulate(
        data, arguments.lag, weights=weights, extend=extend, **options, **pass_options(arguments, exits)
    )
    return describe_source(data) + describe(moments) + _saved(arguments, moments)


def _merge(arguments: Namespace, exits: ExitStack) -> Report:
    moments = merge(given.moment_files(arguments), partial=arguments.partial)
    return describe(moments) + _saved(arguments, moments)


def _reweight(arguments: Namespace, exits: ExitStack) -> Report:
    weights = reweight(
        merge(given.moment_files(arguments)), epsilon=arguments.epsilon, robust=arguments.robust
    )
    return describe(weights) + _saved(arguments, weights)


def _solve(arguments: Namespace, exits: ExitStack) -> Report:
    options = {name: getattr(arguments, name) for name in ("epsilon", "shrinkage", "dim")}
    model = solve(merge(given.moment_files(arguments)), reversible=not arguments.nonreversible, **options)
    report = describe(model) + _saved(arguments, model)
    if arguments.plot:
        from .figures import draw_model

        draw_model(arguments.plot, model)
    return report


def _project(arguments: Namespace, exits: ExitStack) -> Report:
    if not isinstance(model := load(arguments.model), Vamp):
        model = given.saved_model(arguments.model)
        model = model.smooth if arguments.smooth else model
    data, options = given.data(arguments, like=model), pass_options(arguments, exits)
    project(model, data, dim=arguments.dim, scaling=arguments.scaling, out=arguments.output, **options)
    return describe_source(data) + written(arguments.output)


def _weigh(arguments: Namespace, exits: ExitStack) -> Report:
    weights = given.saved_weights(arguments.model)
    data = given.data(arguments, like=weights)
    weigh(weights, data, out=arguments.output, **pass_options(arguments, exits))
    return describe_source(data) + written(arguments.output)


def _featurize(arguments: Namespace, exits: ExitStack) -> Report:
    data = given.data(arguments)
    featurize(data, arguments.output, **pass_options(arguments, exits))
    return describe_source(data) + written(arguments.output)


def _index(arguments: Namespace, exits: ExitStack) -> Report:
    given.check_outputs(arguments)
    data = write_index(given.inputs(arguments), arguments.output, **given.reader_options(arguments))
    return describe_source(data) + written(arguments.output)


def _export(arguments: Namespace, exits: ExitStack) -> Report | None:
    from ..interop.export import export

    given.check_outputs(arguments)
    text = export(given.saved_model(arguments.model), arguments.format, dim=arguments.dim, top=arguments.top)
    if not arguments.output:
        print(text, end="")
        return None
    with replacing(arguments.output) as file:
        file.write(text.encode())
    return written(arguments.output)


_COMMANDS: dict[str, Callable[[Namespace, ExitStack], Report | None]] = {
    "demo": lambda arguments, exits: _module("demo").demo(),
    "analyze": lambda *both: _module("analyze").analyze_command(*both),
    "fit": _fit,
    "scan": _scan,
    "validate": lambda *both: _module("validate").validate(*both),
    "basis": _basis,
    "states": lambda *both: _module("states").states_command(*both),
    "extract": lambda *both: _module("states").extract_command(*both),
    "accumulate": _accumulate,
    "merge": _merge,
    "reweight": _reweight,
    "solve": _solve,
    "project": _project,
    "weigh": _weigh,
    "featurize": _featurize,
    "index": _index,
    "info": lambda arguments, exits: info(arguments),
    "export": _export,
    "compile": lambda arguments, exits: compile_command(),
}
