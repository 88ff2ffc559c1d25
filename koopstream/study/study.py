"""What `analyze` gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..equilibrium.histogram import Histogram
from ..runtime.arrays import Floats, Integers
from ..runtime.display import html_table, plain
from ..solvers.model import Model
from ..solvers.states import OneWayState, States
from ..sources.collection import Source
from ..validation.chapman_kolmogorov import ChapmanKolmogorov
from ..validation.intervals import Uncertainty
from ..validation.scan import Scan

_OF_STATES = ("populations", "free_energies", "lifetimes", "rates", "mfpt")


class Choice(NamedTuple):
    """What was chosen for a topic, why, and the flag that overrides it."""

    topic: str
    value: str
    reason: str
    flag: str


class Verdict(NamedTuple):
    """A judgement in plain words, with what to do next."""

    topic: str
    passed: bool
    text: str


class FeatureScore(NamedTuple):
    """The VAMP-2 score of a set of features on held-out data, and its standard error."""

    name: str
    n_features: int
    score: float
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `analyze`. Times are in frames. What the data does not support is None.

    Attributes:
        data: The chosen features.
        inputs: The data as `analyze` was given it.
        arguments: The keywords with which `analyze` repeats the study, with each choice fixed.
        scores: One for each set of features that was compared.
        warnings: Those about the input, and the text of each verdict that has not passed.
        smooth: The linear model under the cells, whose coordinates the surface is drawn on.
        surface: The distribution along its one or two slowest coordinates: at equilibrium if it is
            `reweighted`, and else as sampled.
        scan: The timescales at several lags, with error bars.
        model: The Markov state model at the chosen lag.
        errors: The error bars of the model and of the states. At 95%, the slowest timescale and all the
            populations lie within their intervals together.
        one_way: The states that the runs never leave or never enter, with or without a model.
        positions: Where the representative of each state, and then of each one-way state, lies on the
            surface: (states, 1 or 2).
        restarts: The (trajectory, frame) of frames from which new runs would help most.
    """

    data: Source
    arguments: Mapping[str, Any]
    choices: tuple[Choice, ...]
    verdicts: tuple[Verdict, ...]
    scores: tuple[FeatureScore, ...]
    warnings: tuple[str, ...]
    smooth: Model | None = None
    surface: Histogram | None = None
    scan: Scan | None = None
    model: Model | None = None
    states: States | None = None
    errors: Uncertainty | None = None
    test: ChapmanKolmogorov | None = None
    positions: Floats | None = None
    restarts: Integers | None = None
    inputs: Any = None
    one_way: tuple[OneWayState, ...] = ()
    reweighted: bool = False

    @property
    def trusted(self) -> bool:
        """Whether every verdict has passed."""
        return all(verdict.passed for verdict in self.verdicts)

    @property
    def lag(self) -> int | None:
        return self.model.lag if self.model else None

    def summary(self) -> dict[str, Any]:
        """The numbers and texts in the types of JSON. Each `_interval` has the two 95% limits."""
        dt = self.data.dt
        values: dict[str, Any] = {}
        for name in ("timescales", *_OF_STATES):
            values[name] = self.errors and self.errors.estimates[name]
            values[f"{name}_interval"] = self.errors and self.errors.interval(of=name)
            if self.states and name in _OF_STATES:
                for key in name, f"{name}_interval":
                    values[key] = np.where(self.states.known(name, 1), values[key], np.nan)
        for name in ("timescales", "lifetimes", "mfpt"):
            for ending in ("", "_interval"):
                values[f"{name}_ps{ending}"] = values[name + ending] * dt if self.errors and dt else None
        for name in ("crossings", "sampled", "representatives"):
            values[name] = self.states and getattr(self.states, name)
        described = {"lag": self.lag, "dt": dt, "n_states": self.states and len(self.states)}
        listed = {
            name: [dict(zip(each.__match_args__, each, strict=True)) for each in getattr(self, name)]
            for name in ("choices", "verdicts", "scores", "one_way")
        }
        rest = {"restarts": self.restarts, "names": self.data.names, "trusted": self.trusted}
        return plain(described | values | rest | listed | {"warnings": self.warnings})

    def _repr_html_(self) -> str:
        rows = [(each.topic, "passed" if each.passed else "failed", each.text) for each in self.verdicts]
        return html_table(["verdict", "", ""], rows) + (self.states._repr_html_() if self.states else "")

    def __repr__(self) -> str:
        if self.model is None or self.states is None:
            one_way = f", one-way states={len(self.one_way)}" if self.one_way else ""
            return f"Study(the data supports no model{one_way})"
        failed = ", ".join(each.topic for each in self.verdicts if not each.passed) or "none"
        return (
            f"Study(lag={self.lag}, slowest timescale={self.model.timescales[0]:.4g} frames, "
            f"states={len(self.states)}, failed verdicts: {failed})"
        )
