"""The public interface as a list of facts, one to a line.

`released.txt` is what this script printed for release 0.1.0. After a release, add the new facts to it.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np

import koopstream as ks
from koopstream.cli import main
from koopstream.cli.parser import build_parser

SWARM = Path(__file__).resolve().parents[2] / "examples" / "swarm"
PROTOCOLS = ("__call__", "__len__", "__add__", "__radd__", "__iter__", "__getitem__")
# Each command may use the files that those before it wrote.
COMMANDS = (
    "demo",
    "fit x.npy --lag 2 -o model.h5",
    "fit x.npy --lag 2 --bootstrap 20",
    "scan x.npy --lags 1,2 --bootstrap 20",
    "accumulate x.npy --lag 2 --shard 0/2 -o first0.h5",
    "accumulate x.npy --lag 2 --shard 1/2 -o first1.h5",
    "merge first0.h5 first1.h5 -o first.h5",
    "reweight first.h5 -o weights.h5",
    "solve first.h5 --nonreversible",
    "info x.npy",
    "info model.h5",
    "info weights.h5 first.h5",
    "info run.xtc",
)


def names(owner, prefix):
    for name in owner.__all__:
        value, place = getattr(owner, name), f"{prefix}.{name}"
        yield f"{place} exists"
        if inspect.ismodule(value):
            yield from names(value, place)
        elif inspect.isclass(value):
            yield from members(value, place)
        elif callable(value):
            yield from arguments(value, place)


def members(cls, place):
    for base in cls.__mro__[1:]:
        if base.__module__ == "builtins" or (base.__name__ in ks.__all__):
            yield f"{place} is a {base.__name__}"
    if issubclass(cls, dict):
        yield from (f"{place} has the key {key}" for key in cls.__annotations__)
        return
    own = [vars(base) for base in cls.__mro__ if base.__module__.startswith("koopstream")]
    for name in {name for each in own for name in each if name[0] != "_" or name in PROTOCOLS}:
        yield f"{place}.{name} exists"
        if inspect.isfunction(getattr(cls, name)):
            yield from arguments(getattr(cls, name), f"{place}.{name}")
    if dataclasses.is_dataclass(cls):
        yield from (f"{place}.{each.name} exists" for each in dataclasses.fields(cls) if each.name[0] != "_")
    elif any("__init__" in each for each in own) and cls is not ks.Source:  # Only `source` makes those.
        yield from arguments(cls, place)


def arguments(function, place):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{place} takes {each.kind.description} arguments"
            continue
        if each.kind != each.KEYWORD_ONLY:
            yield f"{place} takes {each.name} at position {position}"
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{place} takes {each.name} by keyword"
        if each.default is each.empty:
            yield f"{place} requires {each.name}"
        else:
            yield f"{place} has the default {each.name}={each.default!r}"


def flags():
    """argparse has no public way to list the arguments of a parser."""
    (commands,) = (each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        place = f"koopstream {command}"
        yield f"{place} exists"
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"{place} takes {flag} with nargs={action.nargs}"
                yield from (f"{place} takes {flag} {choice}" for choice in action.choices or ())
                if isinstance(action, argparse._AppendAction):
                    yield f"{place} takes {flag} repeatedly"
                if action.required and action.nargs != "*":
                    yield f"{place} requires {flag}"
                elif action.dest != "help":
                    yield f"{place} has the default {flag}={action.default!r}"


def json_keys():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        np.save("x.npy", np.random.default_rng(0).normal(size=(20, 201, 2)).cumsum(axis=1) % 9)
        Path("run.xtc").symlink_to(SWARM / "run0.xtc")
        for command in COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                assert main([*command.split(), "--json"]) == 0, command
            yield from keys(json.loads(output.getvalue()), f"koopstream {command} prints ")


def keys(value, prefix):
    if isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from keys(item, f"{prefix}{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from keys(item, prefix + "[].")


def attributes():
    """Those that objects get only when they are made."""
    x = np.random.default_rng(0).normal(size=(200, 2))
    made = ks.source(x), ks.Accumulator(1), ks.interop.Koopman(lag=1).fit(x), ks.systems.double_well()
    for value in made:
        yield from (
            f"a {type(value).__name__} has {name}"
            for name in dir(value)
            if name[0] != "_" and (name in vars(value) or name.endswith("_"))
        )


def facts():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {*names(ks, "ks"), *flags(), *json_keys(), *attributes()}


if __name__ == "__main__":
    print("\n".join(sorted(facts())))
