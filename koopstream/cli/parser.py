"""The commands and their arguments. Nothing heavy is imported here."""

import argparse
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from .. import __version__
from . import running
from .feature_help import FEATURES
from .mistakes import CommandParser

Parser = argparse.ArgumentParser

_EXAMPLES = """\
examples:
  koopstream demo
  koopstream analyze runs --top protein.pdb -o study
  koopstream fit runs/*.xtc --top protein.pdb --features backbone-torsions --lag 10 -o model.h5
  koopstream scan features.h5 --lags 1,2,5,10,20 --bootstrap 100 --plot timescales.png
  koopstream project model.h5 new.xtc --top protein.pdb --dim 2 -o slow.h5

the two passes in steps, as a job array runs them:
  koopstream accumulate features.h5 --lag 10 --shard 0/8 -o first0.h5
  koopstream reweight first*.h5 -o weights.h5
  koopstream accumulate features.h5 --lag 10 --shard 0/8 --weights weights.h5 --symmetric -o second0.h5
  koopstream solve second*.h5 -o model.h5

`koopstream COMMAND --help` lists the options of a command."""
_PER_FRAME = "them: a feature store (.h5), .csv, COLVAR, .npy or .npz"


def build_parser() -> Parser:
    parser = CommandParser(
        prog="koopstream",
        description="Slow coordinates, timescales and equilibrium averages from molecular dynamics data.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"koopstream {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *groups: Callable[[Parser], Any]) -> Parser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            epilog=FEATURES if _inputs in groups else None,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        for add in groups:
            add(sub)
        return sub

    reading, estimating = (
        (_inputs, _derivation),
        (_pairs, _method, _solver, _resampling, running.add_options, _json),
    )
    command("demo", "fit the paper's double well, and compare with the exact answer", _json)

    summary = "make a whole study with its choices, and write a report and structures"
    sub = command("analyze", summary, _inputs, _frames, _weights, running.add_options, _json)
    sub.add_argument("--ligand", metavar="SELECTION", help="choose features that describe its binding")
    sub.add_argument("--lag", metavar="N", help="in frames or as a time (default: from the timescales)")
    sub.add_argument("--states", type=int, metavar="N", help="how many (default: from the timescales)")
    sub.add_argument("--seed", type=int, default=0, metavar="N", help="of the cells and folds (default: 0)")
    sub.add_argument("-o", "--output", required=True, metavar="FOLDER", help="where to write the study")
    sub.set_defaults(basis=None, match="name")

    sub = command("fit", "estimate a model from trajectories", _lag, *reading, *estimating)
    _output(sub, "the model", required=False)
    _plot(sub, "the spectrum, the driving features, the weights and the free energy")

    sub = command("scan", "estimate timescales at several lags", *reading, *estimating)
    sub.add_argument("--lags", required=True, nargs="+", metavar="N", help='such as 1,2,5,10 or "1 ns,2 ns"')
    _plot(sub, "the timescales against the lag")

    summary = "score each --features alone and all together, and test the model of the best"
    sub = command("validate", summary, _lag, *reading, *(each for each in estimating if each is not _solver))
    sub.add_argument("--dim", type=int, default=2, metavar="N", help="processes to judge (default: 2)")
    sub.add_argument("--folds", type=int, default=5, metavar="N", help="of the scores (default: 5)")
    sub.add_argument("--steps", type=int, default=5, metavar="N", help="test up to N lags (default: 5)")
    _plot(sub, "the Chapman-Kolmogorov test")

    summary = "find metastable states, with their populations and rates"
    sub = command("states", summary, _model, *reading, _pairs, running.add_options, _errors, _json)
    sub.set_defaults(stride=None)  # That of the model, if it knows.
    sub.add_argument("-n", "--states", type=int, metavar="N", help="how many (default: from the timescales)")
    sub.add_argument("--assign", metavar="FILE", help="write the state of every frame, counted from 0")
    _output(sub, "the states", required=False)

    summary = "write structures: one for each state, or those that an option picks"
    sub = command(
        "extract", summary, partial(_model, nargs="?"), *reading, _picking, running.add_options, _json
    )
    _output(sub, "them: .pdb, .gro, .xtc, .dcd or .nc")

    sub = command("basis", "learn cells on the slow coordinates", _lag, *reading, running.add_options, _json)
    sub.add_argument("--cells", type=int, metavar="N", help="how many (default: chosen from the data)")
    sub.add_argument("--dim", type=int, metavar="N", help="how many slow coordinates (default: up to 10)")
    sub.add_argument("--seed", type=int, default=0, metavar="N", help="of the centres (default: 0)")
    _output(sub, "the basis, for --basis")

    sub = command(
        "accumulate", "make one pass, or a shard of it", _lag, *reading, _pairs, running.add_options, _json
    )
    sub.add_argument(
        "--symmetric", action="store_true", help="keep only what a reversible model needs (faster)"
    )
    sub.add_argument("--shard", metavar="I/N", help="read only part I of N, counted from 0")
    sub.add_argument("--extend", metavar="FILE", help="moments of the old files: read only the new ones")
    _output(sub, "the moments")

    sub = command("merge", "join moments", _parts, _json)
    sub.add_argument("--partial", action="store_true", help="allow missing shards, to merge in stages")
    _output(sub, "the moments")

    sub = command("reweight", "compute Koopman weights from the moments of pass 1", _parts, _epsilon, _json)
    sub.add_argument(
        "--robust", action="store_true", help="regularised, non-negative weights for scarce data"
    )
    _output(sub, "the weights")

    sub = command("solve", "compute a model from moments", _parts, _solver, _json)
    sub.add_argument("--nonreversible", action="store_true", help="Algorithm 1*, from the moments of pass 1")
    _output(sub, "the model", required=False)
    _plot(sub, "the spectrum and the driving features")

    sub = command(
        "project", "write the slow coordinates of every frame", _model, *reading, running.add_options
    )
    sub.add_argument("--dim", type=_dim, metavar="N", help="how many, or a share like 0.95 (default: all)")
    sub.add_argument("--smooth", action="store_true", help="for a learned basis: the coordinates underneath")
    sub.add_argument(
        "--scaling", type=lambda text: text.replace("-", "_"), choices=["kinetic_map", "commute_map"]
    )
    _output(sub, _PER_FRAME)

    sub = command("weigh", "write the Koopman weight of every frame", _model, *reading, running.add_options)
    _output(sub, _PER_FRAME)

    _output(command("featurize", "write features to a store", *reading, running.add_options), _PER_FRAME)
    _output(
        command("index", "scan files once, so that each shard opens only its own", _inputs), "a .json file"
    )
    command("compile", "compile the inner loops ahead of the first run, as when building an image")
    command("info", "describe inputs or saved results", *reading, _json)

    sub = command("export", "write the slow coordinates for other programs", _model)
    sub.add_argument("--format", required=True, choices=["plumed", "csv"])
    sub.add_argument("--top", metavar="FILE", help="for PLUMED: the full system, if its atom numbers differ")
    sub.add_argument(
        "--dim", type=int, metavar="N", help="how many of the slowest (default: 2 for PLUMED, all for CSV)"
    )
    _output(sub, "the text (default: standard output)", required=False)
    return parser


def _inputs(parser: Parser) -> None:
    group = parser.add_argument_group("input")
    group.add_argument(
        "inputs", nargs="*", metavar="INPUT", help="files, folders, quoted patterns, or an index"
    )
    group.add_argument(
        "--parts",
        action="append",
        nargs="+",
        default=[],
        metavar="FILE",
        help="consecutive parts of one trajectory; repeat for each",
    )
    group.add_argument("--top", metavar="FILE", help="the topology of MD files")
    group.add_argument(
        "--features",
        action="append",
        metavar="SPEC",
        help="what to compute from MD files (see below); may be repeated",
    )
    group.add_argument(
        "--datasets",
        action="append",
        metavar="PATTERN",
        help="which datasets of HDF5 and .npz files; may be repeated",
    )
    group.add_argument(
        "--columns",
        action="extend",
        type=_columns,
        metavar="LIST",
        help="names, patterns or indices, with commas; !NAME leaves one out",
    )


def _frames(parser: Parser) -> None:
    group = parser.add_argument_group("frames")
    group.add_argument(
        "--skip", type=int, default=0, metavar="N", help="leave out the first frames of each trajectory"
    )
    group.add_argument("--every", type=int, default=1, metavar="N", help="keep only every N-th frame")
    group.add_argument("--dt", metavar="TIME", help='the time between frames, such as "10 ps"')


def _derivation(parser: Parser) -> None:
    _frames(parser)
    group = parser.add_argument_group("features")
    group.add_argument(
        "--match", default="name", choices=["name", "position"], help="features by position, as for mutants"
    )
    group.add_argument(
        "--basis",
        metavar="SPEC",
        help="learned[:N], a file from `basis`, gaussians:N[,seed=S], polynomials:DEGREE or indicators:N",
    )


def _lag(parser: Parser) -> None:
    parser.add_argument("--lag", required=True, metavar="N", help='in frames, or a time such as "5 ns"')


def _pairs(parser: Parser) -> None:
    parser.add_argument("--stride", type=int, default=1, metavar="N", help="start a pair at every N-th frame")
    _weights(parser)


def _weights(parser: Parser) -> None:
    group = parser.add_argument_group("weights")
    group.add_argument(
        "--weights",
        metavar="FILE",
        help="the output of reweight, or a file or pattern with a weight per frame or per trajectory",
    )
    group.add_argument(
        "--weights-column",
        metavar="NAME",
        help="the column of weights (x0, x1... if unnamed), in that file or else in the input",
    )
    group.add_argument(
        "--weights-dataset",
        metavar="PATTERN",
        help="the datasets of weights, in that file or else in the input",
    )
    group.add_argument(
        "--weights-match",
        choices=["time", "position"],
        help="how rows of weights go with frames (default: by time, where both have times)",
    )
    group.add_argument(
        "--log-weights",
        type=float,
        nargs="?",
        const=True,
        metavar="SCALE",
        help="the weights are exp(SCALE × value); give 1/kT for a bias (default: 1)",
    )


def _method(parser: Parser) -> None:
    group = parser.add_argument_group("method")
    group.add_argument(
        "--method", default="reversible", choices=["reversible", "nonreversible", "symmetrized"]
    )
    group.add_argument(
        "--robust",
        action=argparse.BooleanOptionalAction,
        help="always, or never, use robust weights (default: if the paper's break down)",
    )


def _epsilon(parser: Any) -> None:
    parser.add_argument(
        "--epsilon",
        type=float,
        default=1e-10,
        metavar="X",
        help="drop directions with less variance (default: 1e-10)",
    )


def _solver(parser: Parser) -> None:
    group = parser.add_argument_group("solver")
    _epsilon(group)
    group.add_argument("--shrinkage", type=_shrinkage, metavar="X", help="an intensity from 0 to 1, or auto")
    group.add_argument(
        "--dim", type=_dim, metavar="N", help="only so many of the slowest, or a share like 0.95"
    )


def _errors(parser: Any) -> None:
    parser.add_argument("--errors", action="store_true", help="95%% intervals, from one more read")


def _resampling(parser: Parser) -> None:
    group = parser.add_argument_group("error bars")
    one = group.add_mutually_exclusive_group()
    _errors(one)
    one.add_argument("--bootstrap", type=int, default=0, metavar="N", help="the same from N replicates")
    group.add_argument("--seed", type=int, default=0, metavar="N", help="of the replicates (default: 0)")
    group.add_argument("--blocks", type=int, metavar="N", help="use N blocks of time, not trajectories")


def _picking(parser: Parser) -> None:
    group = parser.add_argument_group("frames to write")
    one = group.add_mutually_exclusive_group()
    one.add_argument("--state", type=int, metavar="I", help="drawn from this state, counted from 1")
    one.add_argument("--along", type=int, metavar="I", help="along this slow coordinate, counted from 1")
    one.add_argument("--near", type=float, nargs="+", metavar="X", help="nearest to these slow coordinates")
    one.add_argument("--restarts", action="store_true", help="from which new runs would help most")
    one.add_argument(
        "--frames", type=_place, nargs="+", metavar="T:F", help="frame F of run T, from 0; needs no MODEL"
    )
    group.add_argument("-n", type=int, metavar="N", help="how many (default: 10, or 1 with --near)")
    group.add_argument("--seed", type=int, default=0, metavar="N", help="of the draw (default: 0)")
    group.add_argument("--whole", action="store_true", help="join molecules that the box has split")
    group.add_argument("--align", metavar="SELECTION", help="superpose the frames on these atoms")


def _place(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+):(\d+)", text)):
        raise argparse.ArgumentTypeError(
            f"{text} is not understood. Write frame 120 of trajectory 0 as 0:120"
        )
    return int(match[1]), int(match[2])


def _parts(parser: Parser) -> None:
    parser.add_argument("moments", nargs="+", metavar="PART", help="outputs of accumulate or merge")


def _model(parser: Parser, nargs: Any = None) -> None:
    parser.add_argument("model", nargs=nargs, metavar="MODEL", help="the output of fit, solve or states")


def _json(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def _output(parser: Parser, what: str, required: bool = True) -> None:
    parser.add_argument("-o", "--output", required=required, metavar="FILE", help=f"where to write {what}")


def _plot(parser: Parser, what: str) -> None:
    parser.add_argument("--plot", metavar="FILE", help=f"draw {what} (.png, .pdf or .svg)")


def _columns(text: str) -> list[str | int]:
    """A comma within brackets is part of a name."""
    items = [item.strip() for item in re.split(r",(?![^(\[]*[)\]])", text)]
    return [int(item) if re.fullmatch(r"-?\d+", item) else item for item in items]


def _dim(text: str) -> float:
    return int(text) if text.strip().isdecimal() else float(text)


def _shrinkage(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text  # "auto", or something that the solver refuses with the choices.
