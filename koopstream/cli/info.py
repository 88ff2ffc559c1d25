"""`koopstream info`: what a file holds."""

import os
from argparse import Namespace

from ..errors import listing
from ..molecules.structure import load_structure
from ..sources import md
from ..sources.discovery import find_files, kind_of
from ..sources.index import is_index
from ..storage.results import load, saved_kind
from ..units import plural, show_time
from . import arguments as given
from .reports import Report, describe_source, describe_space, table
from .results import describe

_LISTED = 20


def info(arguments: Namespace) -> Report:
    given.inputs(arguments)
    files = [file for each in arguments.inputs for file in find_files(each, want_md=bool(arguments.top))]
    if files and all(os.path.isfile(file) and saved_kind(file) for file in files):
        return _results(files)
    if (
        files
        and not arguments.features
        and all(not is_index(file) and kind_of(file) == "MD" for file in files)
    ):
        return _positions(files, arguments.top)
    data = given.data(arguments)
    rows = [[name, f"{length:,}"] for name, length in zip(data.names, data.lengths, strict=True)]
    names = ("Features", listing(data.feature_names, 100))
    return Report(
        describe_source(data).values,
        [("Input", data.summary), names, _listed(["trajectory", "frames"], rows)],
    )


def _results(files: list[str]) -> Report:
    reports = []
    for file in files:
        result = load(file)
        features = describe_space(result.space) if hasattr(result, "space") else Report({}, [])
        reports.append(Report({"file": file}, [("File", file)]) + features + describe(result))
    values = reports[0].values if len(reports) == 1 else {"files": [report.values for report in reports]}
    return Report(values, [line for report in reports for line in report.lines])


def _positions(files: list[str], top: str | None) -> Report:
    """MD files as they are, before any features are chosen."""
    topology = load_structure(top).topology if top else None
    found = [md.survey(file, topology.n_atoms if topology else 0) for file in files]
    lengths, atoms, spacings = zip(*found, strict=True)
    rows = [
        [file, f"{n:,}", f"{size:,}", show_time(dt) if dt else "unknown"]
        for file, (n, size, dt) in zip(files, found, strict=True)
    ]
    lines = [("Input", f"{plural(len(files), 'MD file')}, {plural(sum(lengths), 'frame')}")]
    if topology:
        counts = (
            plural(topology.n_atoms, "atom"),
            plural(topology.n_residues, "residue"),
            plural(topology.n_chains, "chain"),
        )
        remark = "" if set(atoms) == {topology.n_atoms} else ": it does not fit all files"
        lines.append(("Topology", ", ".join(counts) + remark))
    values = {"names": files, "lengths": lengths, "n_frames": sum(lengths), "n_atoms": atoms, "dt": spacings}
    return Report(values, [*lines, _listed(["file", "frames", "atoms", "spacing"], rows)])


def _listed(header: list[str], rows: list[list[str]]) -> str:
    rest = f"\n  and {len(rows) - _LISTED:,} more" if len(rows) > _LISTED else ""
    return table(header, rows[:_LISTED]) + rest
