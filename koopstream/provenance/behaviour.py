"""Knowing a user's function by what it computes on made-up frames, which are the same in every process.

A digest of code misses a file that the function reads, and changes with a renamed helper, a counter or
an unrelated argument. Values do neither. They differ in their last bits between processors, so they are
kept as a list of numbers and compared with a tolerance. docs/clusters.md says what is taken on trust.
"""

import secrets
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..runtime.arrays import Floats, fixed_uniform
from .functions import fingerprint, qualified_name, same_code

# Saved results hold the samples, so these numbers and those of the probes must never change.
_TIMES = np.arange(33.0)
_HALVINGS, _SMALLEST_JUMP = 14, 0.1
_TOLERANCE = 3e-5
# A call gets no more frames than it would in a pass. More columns than these are refused by the caller.
_VALUES_PER_CALL, _MOST_COLUMNS = 1 << 19, 100_000
_REMEMBERED = 8

Function = Callable[[Any], Any]

_lock = threading.RLock()
_checked: dict[str, Function] = {}
_checks_again = ContextVar("checks_again", default=False)

Behaviour = dict[str, Any]
"""In JSON, either a `version` label alone, or these: the `samples` of the values, the `inputs` that gave
them, whether they are `conclusive` by themselves, and a digest of the `code`."""


@dataclass(frozen=True)
class Probe:
    """Frames of `width` features along a smooth path, on which their size grows from 0.01 to 1,000."""

    width: int
    # Values below this share of a column's mean size count as zero. Here they span five orders of magnitude.
    resolution: ClassVar[float] = 1e-5

    @property
    def inputs(self) -> str:
        """Equal for probes that give the same frames."""
        return str(self.width)

    def frames(self, times: Floats) -> Any:
        return self.waves(times, 0.01, 1000.0)

    def waves(self, times: Floats, first: float, last: float) -> Floats:
        """A sine for each column, with an amplitude that grows. More columns leave the first as they are."""
        speeds, phases = fixed_uniform(2 * self.width).reshape(-1, 2).T
        amplitudes = first * (last / first) ** (times[:, None] / _TIMES[-1])
        return amplitudes * np.sin((0.5 + speeds) * times[:, None] + 2 * np.pi * phases)


def behaviour(function: Function, probe: Probe, version: object = None) -> Behaviour:
    """What `function` is known by: the user's label if it has one, and else its values and its code."""
    if (version := getattr(function, "koopstream_version", None) if version is None else version) is not None:
        return {"version": f"{version} of {qualified_name(function)}"}
    found: Behaviour = {"inputs": probe.inputs, "samples": [], "conclusive": False}
    # A function that cannot take made-up frames is known by its code alone.
    with _lock, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), suppress(Exception):
        found |= _sampled(function, probe)
    with suppress(RecursionError):  # The user's other modules may hold structures of any depth.
        return found | {"code": fingerprint(function, deep=True)}
    return found | {"code": fingerprint(function)}


def same_behaviour(ours: Behaviour, theirs: Behaviour) -> bool:
    """Whether two functions count as the same. The code decides only where the values cannot."""
    if "version" in ours or "version" in theirs:
        return ours == theirs
    by_code = same_code(ours["code"], theirs["code"])
    if _same_samples(ours, theirs):
        return by_code or (ours["conclusive"] and theirs["conclusive"])
    return by_code and ours["inputs"] != theirs["inputs"]  # Another molecule gives other values.


def _same_samples(ours: Behaviour, theirs: Behaviour) -> bool:
    a, b = ours.get("samples", []), theirs.get("samples", [])
    return len(a) == len(b) and np.allclose(a, b, rtol=0, atol=_TOLERANCE)


def _sampled(function: Function, probe: Probe) -> dict[str, Any]:
    """A mixture of the columns at each time, their scale, and the places where the values jump."""

    def evaluate(times: Floats) -> NDArray:
        calls = np.array_split(times, min(len(times), 1 + len(times) * probe.width // _VALUES_PER_CALL))
        values = [np.reshape(function(probe.frames(each)), (len(each), -1)) for each in calls]
        return np.nan_to_num(np.concatenate(values).astype(np.float64), posinf=0, neginf=0)

    # The first values are not kept, as that call may change things: mdtraj's rmsd centres its reference.
    if evaluate(_TIMES[:2]).shape[1] > _MOST_COLUMNS:
        return {}
    values = evaluate(_TIMES)
    sizes = np.abs(values).mean(axis=0) + 1e-300
    scales = sizes * probe.resolution
    weights = (1 + fixed_uniform(len(sizes))) / np.sqrt(len(sizes))
    mixed, again = (np.arcsinh(each / scales) @ weights for each in (values, evaluate(_TIMES)))
    if not np.allclose(mixed, again, rtol=0, atol=_TOLERANCE / 10):
        return {}  # It draws random numbers.
    samples = [*mixed, np.log(sizes) @ weights, *_jumps(evaluate, values, sizes) / 4]
    # A column that never changes may hide anything.
    return {"samples": np.round(samples, 7).tolist(), "conclusive": bool(np.ptp(values, axis=0).all())}


def _jumps(evaluate: Callable[[Floats], Floats], values: Floats, sizes: Floats) -> Floats:
    """For each step of the path, how far into it a column jumps, or −1. Bisection so finds a cutoff."""
    low, high, places = values[:-1], values[1:], np.zeros(len(values) - 1)
    steps, scales = np.arange(len(places)), np.maximum(np.abs(low), np.abs(high)) + 1e-3 * sizes
    # Columns of whole numbers surely jump, so they lead. Unequal factors break the ties between them.
    factors = (1 + 0.1 * fixed_uniform(len(sizes))) * np.where((values % 1).any(axis=0), 1, 10)
    for halving in range(1, _HALVINGS + 1):
        middle = evaluate(_TIMES[steps] + places[steps] + 0.5**halving)
        scales = np.maximum(scales, np.abs(middle))
        before, after = ((np.abs(middle - end) * factors / scales).max(axis=1) for end in (low, high))
        later, jumps = after > before, np.maximum(before, after) > _SMALLEST_JUMP
        places[steps] = np.where(jumps, places[steps] + later * 0.5**halving, -1)
        low, high = np.where(later[:, None], [middle, high], [low, middle])[:, jumps]
        steps, scales = steps[jumps], scales[jumps]
        if not len(steps):
            break
    return places


class KnownFunction:
    """A user's function with its behaviour. Another process checks that behaviour before its first call.

    Args:
        version: The user's label, which takes the place of the behaviour.
        load: Imports the function. If it is given, other processes call it, and the function is not sent.
    """

    def __init__(
        self,
        function: Function,
        probe: Probe,
        version: object = None,
        load: Callable[[], Function] | None = None,
    ) -> None:
        self._function, self._probe, self._version, self._load = function, probe, version, load
        self._token, self._is_checked = secrets.token_hex(), True
        self.behaviour = behaviour(function, probe, version)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_is_checked": False} | ({"_function": None} if self._load else {})

    @property
    def function(self) -> Function:
        if not self._is_checked:
            with _lock:  # A worker gets a new copy with each task, and keeps the first that it has checked.
                if self._token not in _checked:
                    function = self._load() if self._load else self._function
                    self._check(function, by_code=bool(self._load))
                    _checked[self._token] = function
                self._function, self._is_checked = _checked[self._token], True
                if len(_checked) > _REMEMBERED:
                    del _checked[next(iter(_checked))]
        elif _checks_again.get():
            self._check(self._function, by_code=False)
        return self._function

    def _check(self, function: Function, by_code: bool) -> None:
        """Refuse a changed function. Its code counts only after a fresh import: a run may fill a cache."""
        now = behaviour(function, self._probe, self._version)
        if self.behaviour.get("samples") and not now.get("samples"):
            function(self._probe.frames(_TIMES))  # If it fails now, its own error says more.
        if not (same_behaviour if by_code or "version" in now else _same_samples)(self.behaviour, now):
            raise InputError(
                f"The function {qualified_name(function)}, or something that it uses, has changed since the "
                "data was opened, or differs on a worker. Restore it, or open the data again."
            )


@contextmanager
def checking_again() -> Iterator[None]:
    """Within the block, each `KnownFunction` that this thread uses is checked again."""
    token = _checks_again.set(True)
    try:
        yield
    finally:
        _checks_again.reset(token)
