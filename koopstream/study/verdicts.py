"""The judgements of a study, in plain words and each with what to do next. States count from 1 here."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..errors import listing
from ..solvers.states import OneWayState, States, describe_fleeting, describe_group, describe_one_way
from ..units import duration, plural
from ..validation.intervals import Uncertainty
from ..validation.uncertainty import LARGEST_ERROR
from .lags import LEVEL, Rise
from .study import Verdict

_NEAR_EQUILIBRIUM = 0.05
_CLEAR_GAP = 2.5  # The timescales within one harmonic well lie up to a factor of 2 apart.


def change(rise: Rise, dt: float | None) -> str:
    """Such as "timescale 1 goes from 210 ps at a lag of 5 ps to 228 ps at 10 ps"."""
    before, after, lag, later = (duration(each, dt) for each in (*rise.timescales, *rise.lags))
    return f"timescale {rise.process + 1} goes from {before} at a lag of {lag} to {after} at {later}"


def gap(states: States) -> str:
    """The evidence for the number of states."""
    times, n = np.append(states.model.timescales, 0.0), len(states)
    slowest = ", ".join(duration(time, states.dt) for time in states.model.timescales[: n + 1])
    if times[n - 2] >= _CLEAR_GAP * times[n - 1]:
        return (
            f"A gap sets {plural(n - 1, 'timescale')} apart from the faster ones. The slowest are {slowest}."
        )
    return (
        f"The slowest timescales are {slowest}. The gap after timescale {n - 1} is narrow. So the "
        "states have no sharp borders, and may be parts of one broad basin."
    )


def no_model(cause: object) -> Verdict:
    return Verdict("model", False, f"The data supports no model. {cause}")


def on_one_way(states: Sequence[OneWayState]) -> list[Verdict]:
    return [Verdict("one-way states", False, text) for text in describe_one_way(states)]


def on_states(states: States, errors: Uncertainty) -> list[Verdict]:
    """Only those that fail."""
    found = [Verdict("states", False, text)] if (text := describe_fleeting(states)) else []
    found += [Verdict("error bars", False, text) for text in errors.problems if "too narrow" in text]
    if states.model.weights_were_given:
        text = (
            "Your weights correct the populations and free energies, but not the dynamics. If a bias acted "
            "on the runs, the timescales, lifetimes, rates and passage times are not those of the molecule. "
            "Take these from unbiased runs, which can start from the restart frames."
        )
        found.append(Verdict("times of biased runs", False, text))
    return found


def on_timescales(rise: Rise | None, dt: float | None) -> Verdict:
    if rise is None:
        text = (
            "The runs are too short to compare lags, so the timescales are only lower bounds. Add longer "
            "runs."
        )
    elif rise.levelled and rise.share > LEVEL:
        text = (
            f"The timescales have converged within the noise: {change(rise, dt)}, which may be chance. More "
            "data would show whether a longer lag is needed."
        )
    elif rise.levelled:
        text = f"The timescales have converged: {change(rise, dt)}. A longer lag is not needed."
    else:
        text = (
            f"The timescales have not converged: {change(rise, dt)}. Take them as lower bounds, and do not "
            "trust the rates. Try other features, or add longer runs, which allow a longer lag."
        )
    return Verdict("timescales", bool(rise and rise.levelled), text)


def on_crossings(states: States, errors: Uncertainty) -> Verdict:
    count = partial(describe_group, states)
    if rare := states.weak_groups():
        return Verdict(
            "crossings",
            False,
            f"Some rates rest on too few crossings: {'; '.join(map(count, rare))}. The timescales, "
            "populations and their intervals cannot be trusted. Add runs from the restart frames.",
        )
    fewest = min(([i] for i in range(len(states))), key=lambda group: min(states.traffic(group)))
    text = f"The rates rest on {states.crossings.sum():,} crossings. At the least, {count(fewest)}."
    if (error := errors.timescale_errors[0] / errors.timescales[0]) <= LARGEST_ERROR:
        return Verdict("crossings", True, f"{text} Four times the data would halve the error bars.")
    return Verdict(
        "crossings",
        False,
        f"{text} But the slowest timescale has a standard error of {error:.0%}, so neither it nor the "
        "populations can be trusted. Add runs from the restart frames.",
    )


def on_equilibrium(states: States, errors: Uncertainty) -> Verdict:
    if problems := states.model.diagnostics.problems:
        return Verdict("equilibrium", False, " ".join(["The populations cannot be trusted.", *problems]))
    if not states.known("populations").all():
        text = (
            "The equilibrium is not known until each state is entered and left more than once. Until then, "
            "a share of the frames is no population: it depends on where the runs began."
        )
        return Verdict("equilibrium", False, text)
    moved = np.abs(states.sampled - states.populations).sum() / 2
    i = int(np.argmax(np.abs(np.log(states.sampled / states.populations))))
    shift = (
        f"state {i + 1} holds {states.sampled[i]:.2%} of the frames, and {states.populations[i]:.2%} at "
        "equilibrium"
    )
    low, high = errors.interval(of="populations")
    if states.model.weights_were_given:
        text = (
            f"The populations come from your weights: {shift}. Take your own averages with the same weights."
        )
    elif moved < _NEAR_EQUILIBRIUM and 2 / 3 < states.sampled[i] / states.populations[i] < 3 / 2:
        text = f"The runs were close to equilibrium: {shift}. Plain averages over the frames would do."
    elif np.all((low <= states.sampled) & (states.sampled <= high)):
        text = (
            f"The data cannot tell how far the runs were from equilibrium: {shift}, but that difference lies "
            "within the error. Take your own averages with the model's weights, as ks.expectation does."
        )
    else:
        text = (
            f"The runs were far from equilibrium: {shift}. The model corrects for that. Take your own "
            "averages with its weights, as ks.expectation does."
        )
    return Verdict("equilibrium", True, text)


def on_restarts(names: Sequence[str]) -> Verdict:
    """`names` has that of the state of each restart frame."""
    places = listing((f"{count} in or near state {name}" for name, count in Counter(names).most_common()), 12)
    return Verdict(
        "restarts",
        True,
        f"New runs would help most from the {len(names)} restart frames, where the slow processes are "
        f"least certain: {places}. Start each run with new velocities.",
    )
