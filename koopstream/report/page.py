"""report.html: one file that needs no network. Its words and its style are in template.html."""

import base64
import io
import os
import re
from collections.abc import Callable
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from .. import __version__, plots
from ..errors import listing
from ..runtime.display import html_table
from ..solvers.states import LETTERS, States, describe_group, marked_by, traffic
from ..sources.discovery import Parts
from ..study.study import Study
from ..units import PICOSECONDS, duration, plural, show_time
from ..validation.intervals import Uncertainty

_MOST_PROCESSES = 4
_UNITS = {"populations": (100.0, "%"), "free_energies": (1.0, "kT")}


def page(study: Study, structures: str) -> str:
    """The report as HTML. `structures` is a sentence that says where these are, or why there are none."""
    parts = _words(study) | _figures(study) | {"structures": escape(structures), "version": __version__}
    if study.states and study.errors:
        parts |= _results(study.states, study.errors)
    if study.one_way:
        parts |= _one_way(study, parts["headline"])

    def filled(section: re.Match[str]) -> str:
        template = Template(section[0])
        return template.substitute(parts) if all(map(parts.get, template.get_identifiers())) else ""

    text = (files(__package__) / "template.html").read_text("utf-8")
    return re.sub("<section.*?</section>", filled, text, flags=re.S)


def _words(study: Study) -> dict[str, str]:
    data, passed = study.data, [each.text for each in study.verdicts if each.passed]
    failed = dict.fromkeys(each.topic for each in study.verdicts if not each.passed)
    trust = f"Do not quote these numbers yet. Doubts remain on: {', '.join(failed)}." if failed else ""
    verdicts = [*(("doubt", text) for text in study.warnings), *(("good", text) for text in passed)]
    choice = "<p><b>The {}: {}.</b> {} <code>{}</code> changes this.</p>\n"
    parts = {
        "headline": "The data supports no model",
        "trust": (trust or "Every check has passed.") if study.states else "What can be shown is below.",
        "inputs": escape(f"{listing(data.names, 2)}: {data.summary}."),
        "verdicts": "".join(f'<li class="{kind}">{escape(text)}</li>\n' for kind, text in verdicts),
        "choices": "".join(choice.format(*map(escape, each)) for each in study.choices),
        "surface_note": "The data is not reweighted, so the depth of a well only shows how long the runs "
        "stayed there.",
        "script": escape(_script(study)),
    }
    if study.reweighted:
        parts["surface_note"] = (
            "Numbers mark a typical frame of each state." if study.states else "The frames have your weights."
        )
    if study.scores:
        scores = [(name, size, f"{score:.3f} ± {error:.3f}") for name, size, score, error in study.scores]
        parts["scores"] = html_table(["features", "number", "score"], scores)
    if study.restarts is not None:
        rows = [(i, data.names[run], frame) for i, (run, frame) in enumerate(study.restarts, 1)]
        parts["restarts"] = html_table(["restart", "trajectory", "frame"], rows)
    return parts


def _one_way(study: Study, headline: str) -> dict[str, str]:
    rows = [
        (letter, f"{each.sampled:.1%}", each.entered, each.left, marked_by(each.markers))
        for letter, each in zip(LETTERS, study.one_way, strict=False)
    ]
    parts = {"one_way": html_table(["state", "frames", "entered", "left", "marked by"], rows)}
    if model := study.model:
        homes = [LETTERS[i] for i, each in enumerate(study.one_way) if model.mean[each.cells].any()]
        headline = f"{f'Within state {homes[0]}' if homes else 'Elsewhere'}: {headline}"
        parts["modelled"] = f"{1 - model.diagnostics.set_aside:.1%}"
    first = study.one_way[0]
    return parts | {"headline": f"State A is {traffic(first.entered, first.left)}. {headline}"}


def _results(states: States, errors: Uncertainty) -> dict[str, str]:
    def cell(name: str, *at: int) -> str:
        """An estimate and its interval in one unit, such as "238 (205 to 276) ps"."""
        if name != "timescales" and not states.known(name)[at]:
            return "not known"
        if (name, *at) == ("free_energies", 0):
            return "0 kT"
        value, factor, unit = errors.estimates[name][at], 1.0, "frames"
        if name in _UNITS:
            factor, unit = _UNITS[name]
        elif states.dt:
            unit = show_time(min(1e12, value * states.dt)).split()[1]
            factor = states.dt / PICOSECONDS[unit]
        shown = [value, *(limit[at] for limit in errors.interval(of=name))]
        return "{:,g} ({:,g} to {:,g}) ".format(*(float(f"{factor * each:.3g}") for each in shown)) + unit

    rows = [
        (
            i + 1,
            f"{100 * states.frame_shares[i]:.3g}%",
            cell("populations", i),
            cell("free_energies", i),
            cell("lifetimes", i),
            marked_by(states.markers(i)),
        )
        for i in range(len(states))
    ]
    passages = [
        (f"{i + 1} → {j + 1}", cell("mfpt", i, j), f"{states.crossings[i, j]:,}")
        for i, j in np.argwhere(~np.eye(len(states), dtype=bool))
    ]
    times = [
        (i + 1, cell("timescales", i) if time >= states.lag else "faster than the lag")
        for i, time in enumerate(errors.timescales[: len(states)])
    ]
    headline = f"{plural(len(states), 'state')}, and a slowest timescale of {times[0][1]}"
    if not states.known("lifetimes")[i := states.crossings.sum(axis=1).argmin()]:
        headline = f"{plural(len(states), 'state')}, of which {describe_group(states, [int(i)])}"
    elif groups := states.weak_groups(2):
        headline = f"{plural(len(states), 'state')}, of which {describe_group(states, groups[-1])}"
    return {
        "headline": headline,
        "states": html_table(["state", "frames", "population", "free energy", "lifetime", "marked by"], rows),
        "passages": html_table(["states", "mean first-passage time", "crossings"], passages),
        "times": html_table(["process", f"timescale at a lag of {duration(states.lag, states.dt)}"], times),
    }


def _figures(study: Study) -> dict[str, str]:
    parts, count = {}, min(max(len(study.states or ()) - 1, 2), _MOST_PROCESSES)
    if study.scan:
        parts["timescales"] = _image(
            "Timescales against the lag", plots.timescales, study.scan, processes=count + 1, chosen=study.lag
        )
    if study.surface:
        labels = [*map(str, range(1, len(study.states or ()) + 1)), *LETTERS]
        marks = dict(zip(labels, () if study.positions is None else study.positions, strict=False))
        names = "slow coordinate 1", "slow coordinate 2"
        parts["surface"] = _image("Free energy", plots.free_energy, study.surface, names=names, marks=marks)
    if study.smooth:
        parts["features"] = "".join(
            _image(f"The features of slow coordinate {i + 1}", plots.contributions, study.smooth, i)
            for i in range(min(count, len(study.smooth.eigenvalues)))
        )
    if study.test:
        parts["test"] = _image("Predicted and observed decays", plots.chapman_kolmogorov, study.test)
    if study.states:
        parts["network"] = _image("The network of states", plots.network, study.states)
        parts["populations"] = _image("Sampled and reweighted populations", plots.populations, study.states)
    return parts


def _image(description: str, draw: Callable[..., object], *results: object, **options: object) -> str:
    from matplotlib.figure import Figure

    figure, file = Figure((5.6, 3.7), layout="constrained"), io.BytesIO()
    draw(*results, **options, ax=figure.add_subplot())
    figure.savefig(file, format="png", dpi=160)
    return (
        f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}">'
    )


def _script(study: Study) -> str:
    """The call with each choice fixed. What cannot be written out, such as an array, stands as a name."""
    undefined = []

    def code(name: str, value: Any) -> str:
        if isinstance(value, str | int | float | os.PathLike):
            return repr(os.fspath(value) if isinstance(value, os.PathLike) else np.asarray(value).item())
        if isinstance(value, Parts):
            return f"ks.parts({code(name, value.inputs)})"
        if isinstance(value, list | tuple):
            items = [code(name, item) for item in value]
            return name if name in undefined else f"[{', '.join(items)}]"
        undefined.append(name)
        return name

    given = {"data": study.inputs, **study.arguments}
    lines = "".join(
        f"    {name}={code(name, value)},\n" for name, value in given.items() if value is not None
    )
    note = (
        f"# First define {' and '.join(dict.fromkeys(undefined))}, which cannot be written out here.\n"
        if undefined
        else ""
    )
    return f"{note}study = ks.analyze(\n{lines})"
