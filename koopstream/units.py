"""Times and sizes as people write them."""

import math
import numbers
import re

from .errors import InputError, whole_number

# Picoseconds per unit of time. Micro has two signs that look alike: the micro sign and the Greek letter.
PICOSECONDS = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "µs": 1e6, "us": 1e6, "μs": 1e6, "ms": 1e9, "s": 1e12}
_SPELLED_OUT = {"femto": "fs", "pico": "ps", "nano": "ns", "micro": "µs", "milli": "ms", "": "s"}
TIME_UNITS = PICOSECONDS | {f"{prefix}second": PICOSECONDS[unit] for prefix, unit in _SPELLED_OUT.items()}
_BYTES = {"b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("", 1024), ("b", 1000), ("ib", 1024))
}


def _quantity(name: str, value: object, units: dict[str, float], example: str) -> float:
    """A positive number in the base unit, from a number or from text with a unit."""
    amount = math.nan
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        amount = float(value)
    elif isinstance(value, str) and (
        match := re.fullmatch(r"\s*(\d*\.?\d+(?:[eE][-+]?\d+)?)\s*(\S*)\s*", value)
    ):
        amount = float(match[1]) * (units.get(match[2].lower(), math.nan) if match[2] else 1)
    if not 0 < amount < math.inf:
        raise InputError(f"{name}={value!r} is not valid. Give a positive amount, such as {example!r}.")
    return amount


def picoseconds(name: str, value: object) -> float:
    return _quantity(name, value, PICOSECONDS, "5 ns")


def n_bytes(name: str, value: object) -> int:
    return int(_quantity(name, value, _BYTES, "2GB"))


def lag_in_frames(lag: object, dt: float | None) -> int:
    """A lag given in frames, or as a time such as "5 ns"."""
    if not isinstance(lag, str):
        return whole_number("lag", lag)
    if re.fullmatch(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*", lag):
        return whole_number("lag", int(lag) if lag.strip().isdecimal() else lag)
    time = picoseconds("lag", lag)
    if dt is None:
        raise InputError(
            f"lag={lag!r} is a time, but the data does not say how far apart its frames are. "
            "Give dt, or the lag in frames."
        )
    frames = round(time / dt)
    if frames < 1 or not math.isclose(frames * dt, time, rel_tol=1e-5):
        below = max(1, math.floor(time / dt))
        raise InputError(
            f"lag={lag!r} is not a whole number of frames, which are {show_time(dt)} apart. "
            f"Choose {below} frames ({show_time(below * dt)}) or {below + 1} ({show_time((below + 1) * dt)})."
        )
    return frames


def show_time(ps: float) -> str:
    """Such as "1.25 ns"."""
    if not math.isfinite(ps):
        return "inf"
    unit = next((unit for unit in ("s", "ms", "µs", "ns") if ps >= PICOSECONDS[unit]), "ps")
    return f"{ps / PICOSECONDS[unit]:.4g} {unit}"


def duration(frames: float, dt: float | None) -> str:
    """As a time if the spacing of the frames is known, and otherwise such as "12.5 frames"."""
    return show_time(frames * dt) if dt else f"{frames:.4g} frame{'' if frames == 1 else 's'}"


def show_bytes(size: float) -> str:
    """Such as "3.2 GB"."""
    power = min(4, max(0, int(math.log10(max(size, 1)) // 3)))
    return f"{size / 1000**power:,.{1 if power else 0}f} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def plural(count: int, noun: str) -> str:
    """Such as "1 file" and "2,000 trajectories"."""
    return f"{count:,} {noun if count == 1 else re.sub('y$', 'ie', noun) + 's'}"
