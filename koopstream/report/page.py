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
from ..solvers.states import States
from ..sources.discovery import Parts
from ..study.study import Study
from ..study.verdicts import duration
from ..units import plural
from ..validation.uncertainty import Uncertainty

_MOST_PROCESSES = 4


def page(study: Study, structures: str) -> str:
    """The report as HTML. `structures` is a sentence that says where these are, or why there are none."""
    parts = _words(study) | _figures(study) | {"structures": escape(structures), "version": __version__}
    if study.states and study.errors:
        parts |= _results(study.states, study.errors)

    def filled(section: re.Match[str]) -> str:
        template = Template(section[0])
        return template.substitute(parts) if all(map(parts.get, template.get_identifiers())) else ""

    text = (files(__package__) / "template.html").read_text("utf-8")
    return re.sub("<section.*?</section>", filled, text, flags=re.S)


def _words(study: Study) -> dict[str, str]:
    data, passed = study.data, [each.text for each in study.verdicts if each.passed]
    failed = [each.topic for each in study.verdicts if not each.passed]
    trust = f"Do not quote these numbers yet. Doubts remain on: {', '.join(failed)}." if failed else ""
    verdicts = [*(("doubt", text) for text in study.warnings), *(("good", text) for text in passed)]
    parts = {
        "headline": "The data supports no model",
        "trust": (trust or "Every check has passed.") if study.states else "The verdict says why.",
        "inputs": escape(f"{listing(data.names, 3)}: {data.summary}."),
        "verdicts": "".join(f'<li class="{kind}">{escape(text)}</li>\n' for kind, text in verdicts),
        "choices": html_table(["choice", "value", "why", "to change it"], study.choices),
        "surface_note": "Discs mark a typical frame of each state."
        if study.states
        else "It is not reweighted.",
        "script": escape(_script(study)),
    }
    if study.scores:
        scores = [(name, size, f"{score:.3f} ± {error:.3f}") for name, size, score, error in study.scores]
        parts["scores"] = html_table(["features", "number", "score"], scores)
    if study.restarts is not None:
        rows = [(i, data.names[run], frame) for i, (run, frame) in enumerate(study.restarts, 1)]
        parts["restarts"] = html_table(["restart", "trajectory", "frame"], rows)
    return parts


def _results(states: States, errors: Uncertainty) -> dict[str, str]:
    def time(frames: float) -> str:
        return duration(float(f"{frames * (states.dt or 1):.3g}") / (states.dt or 1), states.dt)

    def cell(name: str, shown: Callable[[float], str], *at: int) -> str:
        low, high = (limit[at] for limit in errors.interval(of=name))
        return f"{shown(errors.estimates[name][at])} ({shown(low)} to {shown(high)})"

    rows = [
        (
            i + 1,
            cell("populations", lambda share: f"{100 * share:.3g}%", i),
            cell("free_energies", "{:.2f}".format, i) if i else "0",
            cell("lifetimes", time, i),
            ", ".join(f"{'high' if size > 0 else 'low'} {name}" for name, size in states.markers(i).items()),
        )
        for i in range(len(states))
    ]
    passages = [
        (f"{i + 1} → {j + 1}", cell("mfpt", time, i, j), f"{states.crossings[i, j]:,}")
        for i, j in np.argwhere(~np.eye(len(states), dtype=bool))
    ]
    times = [(i + 1, cell("timescales", time, i)) for i in range(len(errors.timescales[: len(states)]))]
    return {
        "headline": f"{plural(len(states), 'state')}, and a slowest timescale of {times[0][1]}",
        "states": html_table(["state", "population", "free energy / kT", "lifetime", "marked by"], rows),
        "passages": html_table(["states", "mean first-passage time", "crossings"], passages),
        "times": html_table(["process", f"timescale at a lag of {time(states.lag)}"], times),
    }


def _figures(study: Study) -> dict[str, str]:
    parts, count = {}, min(max(len(study.states or ()) - 1, 2), _MOST_PROCESSES)
    if study.scan:
        parts["timescales"] = _image(
            "Timescales against the lag", plots.timescales, study.scan, processes=count + 1, chosen=study.lag
        )
    if study.surface:
        marks, names = (
            () if study.positions is None else study.positions,
            ["slow coordinate 1", "slow coordinate 2"],
        )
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
    note = f"# First define {' and '.join(dict.fromkeys(undefined))} as before.\n" if undefined else ""
    return f"{note}study = ks.analyze(\n{lines})"
