"""The compiled loop that turns lines of text into rows of numbers, without the GIL."""

import math
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.jit import inlined, kernel
from ..intrinsics import fused_multiply_add
from .dialect import Dialect

# What a byte means in a dialect. The kinds from BLANK on can end a field.
_TEXT, _COMMENT, _BLANK, _SEPARATOR, _END = range(5)
_NEWLINE, _QUOTE, _BANG, _PLUS, _MINUS, _ZERO, _D, _E = b'\n"!+-0de'
_LOWER_CASE = 0x20
_NAN, _INFINITY = tuple(b"nan"), tuple(b"infinity")

_HASHES = 2**52 - 47
_FULL = 10**17  # A mantissa stops at 18 digits: one more than tells any two doubles apart.
_REACH = 290
_POWERS = [Fraction(10) ** exponent for exponent in range(-_REACH, _REACH + 1)]
_POWER = np.array([float(power) for power in _POWERS])
_POWER_ERROR = np.array([float(power - Fraction(float(power))) for power in _POWERS])


class Parsed(NamedTuple):
    """How far `parse_rows` came."""

    rows: int
    at: int  # The start of the first line that was not used.
    lines: int  # The lines before it, blank ones included.
    field: int  # The field of that line that is not as expected, or -1 if the line was not tried.


def parse_rows(
    text: bytes | memoryview,
    at: int,
    dialect: Dialect,
    slots: NDArray,
    out: NDArray,
    places: NDArray | None = None,
) -> Parsed:
    """Parse from byte `at` until `out` is full, `text` ends, or a line is neither blank nor a row.

    Args:
        text: Lines that each end in a newline.
        slots: For each field of a row, its column in `out`, or -1 for one that may hold anything.
            A label, which need not be a number, has the slot `label_slot(column)`.
        places: Receives each row's first byte and line, the latter counted from `at`.
    """
    if places is None:
        places = np.empty((0, 2), np.int64)
    spaced, decimal = dialect.separator is None, ord(dialect.decimal)
    data = np.frombuffer(text, np.uint8)
    return Parsed(*_parse(data, at, _kinds(dialect), spaced, decimal, slots, out, places))


def label_slot(column: int) -> int:
    """The slot of a field whose text is turned into a number that stands for it."""
    return -2 - column


@cache
def _kinds(dialect: Dialect) -> NDArray:
    kinds = np.full(256, _TEXT, np.uint8)
    kinds[list(dialect.comments.encode())] = _COMMENT
    kinds[list(dialect.blanks.encode())] = _BLANK
    kinds[list((dialect.separator or "").encode())] = _SEPARATOR
    kinds[_NEWLINE] = _END
    return kinds


@kernel
def _parse(
    text: NDArray,
    at: int,
    kinds: NDArray,
    spaced: bool,
    decimal: int,
    slots: NDArray,
    out: NDArray,
    places: NDArray,
) -> tuple[int, int, int, int]:
    rows = lines = 0
    width = len(slots)
    while at < len(text) and rows < len(out):
        start, field = at, 0
        while True:
            at = _past_blanks(text, at, kinds)
            kind = kinds[_byte(text, at)]
            if kind == _END and (spaced or field == 0):
                break
            if kind == _COMMENT and field == 0:
                return rows, start, lines, field
            if kind == _COMMENT and spaced and field == width and _byte(text, at + 1) != _BANG:
                while _byte(text, at) != _NEWLINE:
                    at += 1
                break
            if field < width and slots[field] >= 0:
                out[rows, slots[field]], end = _numeric_field(text, at, kinds, decimal)
            else:
                end = _other_field(text, at, kinds, spaced)
                if field < width and slots[field] < -1:
                    out[rows, -2 - slots[field]] = _hash(text, at, end, kinds)
            if end < 0 or (field >= width and end > at):
                return rows, start, lines, field
            at = _past_blanks(text, end, kinds)
            kind = kinds[_byte(text, at)]
            if kind < _SEPARATOR and not (spaced and at > end):
                return rows, start, lines, field
            field += 1
            if kind == _END:
                break
            at += kind == _SEPARATOR
        if 0 < field < width:
            return rows, start, lines, field
        if field and len(places):
            places[rows, 0], places[rows, 1] = start, lines
        rows += field > 0
        lines += 1
        at += 1
    return rows, at, lines, -1


@kernel
def _byte(text: NDArray, at: int) -> Any:
    return np.int64(text[np.uint64(at)])  # An unsigned index spares the test for a negative one.


@kernel
def _past_blanks(text: NDArray, at: int, kinds: NDArray) -> int:
    while kinds[_byte(text, at)] == _BLANK:
        at += 1
    return at


@kernel
def _other_field(text: NDArray, at: int, kinds: NDArray, spaced: bool) -> int:
    """The end of a field that may hold anything, or -1 if its quote is not closed."""
    while _byte(text, at) == _QUOTE:  # A doubled quote closes and opens again.
        at += 1
        while _byte(text, at) != _QUOTE:
            if _byte(text, at) == _NEWLINE:
                return -1
            at += 1
        at += 1
    while kinds[_byte(text, at)] < (_BLANK if spaced else _SEPARATOR):
        at += 1
    return at


@kernel
def _hash(text: NDArray, start: int, end: int, kinds: NDArray) -> int:
    """A whole number for some text, whatever its padding. It has 52 bits, so that a double holds it."""
    value = 0
    for at in range(start, end):
        if kinds[_byte(text, at)] != _BLANK:
            value = (257 * value + _byte(text, at)) % _HASHES
    return value


@inlined
def _numeric_field(text: NDArray, at: int, kinds: NDArray, decimal: int) -> tuple[float, int]:
    """A number, bare or in quotes, and its end. The end is -1 if there is none."""
    quoted = _byte(text, at) == _QUOTE
    if quoted:
        at = _past_blanks(text, at + 1, kinds)
    elif kinds[decimal] == _SEPARATOR:
        decimal = -1
    value, at = _number(text, at, decimal)
    if quoted and at >= 0:
        at = _past_blanks(text, at, kinds)
        at = at + 1 if _byte(text, at) == _QUOTE else -1
    return value, at


@inlined
def _number(text: NDArray, at: int, decimal: int) -> tuple[float, int]:
    first = _byte(text, at)
    sign = 1.0 - 2.0 * (first == _MINUS)
    at += (first == _MINUS) | (first == _PLUS)
    start = at
    mantissa, at, exponent = _digits(text, at, np.int64(0))
    pointed = _byte(text, at) == decimal
    if pointed:
        point = at
        mantissa, at, dropped = _digits(text, at + 1, mantissa)
        exponent -= at - point - 1 - dropped
    if at == start + pointed:
        value, at = _word(text, start)
        return sign * value, at
    after = _byte(text, at)
    lettered = _D <= after | _LOWER_CASE <= _E
    if lettered or (pointed and (after == _MINUS) | (after == _PLUS)):
        first = _byte(text, at + lettered)
        start = at + lettered + ((first == _MINUS) | (first == _PLUS))
        power, at, _ = _digits(text, start, np.int64(0))
        # Fortran leaves out the letter where an exponent has three digits.
        if at == start or (not lettered and at != start + 3):
            return 0.0, -1
        exponent += -power if first == _MINUS else power
    return sign * _scaled(mantissa, exponent), at


@inlined
def _digits(text: NDArray, at: int, value: Any) -> tuple[int, int, int]:
    """`value` with the digits at `at` appended, their end, and how many did not fit."""
    dropped = 0
    while np.uint64(_byte(text, at) - _ZERO) < np.uint64(10):
        if value < _FULL:
            value = 10 * value + _byte(text, at) - _ZERO
        else:
            dropped += 1
        at += 1
    return value, at, dropped


@kernel
def _word(text: NDArray, at: int) -> tuple[float, int]:
    """`nan`, `inf` or `infinity` in any case, and its end."""
    nan = infinity = 0
    while nan < len(_NAN) and _byte(text, at + nan) | _LOWER_CASE == _NAN[nan]:
        nan += 1
    while infinity < len(_INFINITY) and _byte(text, at + infinity) | _LOWER_CASE == _INFINITY[infinity]:
        infinity += 1
    if infinity >= len("inf"):
        return math.inf, at + (infinity if infinity == len(_INFINITY) else len("inf"))
    return math.nan, at + nan if nan == len(_NAN) else -1


@inlined
def _scaled(mantissa: int, exponent: int) -> float:
    """mantissa × 10^exponent. The product is carried in two doubles, so that it is rounded only once."""
    within = min(max(exponent, -_REACH), _REACH)
    high = float(mantissa)
    low = float(mantissa - int(high))
    power, error = _POWER[within + _REACH], _POWER_ERROR[within + _REACH]
    product = high * power
    value = product + (fused_multiply_add(high, power, -product) + high * error + low * power)
    if exponent != within:
        value *= _POWER[min(max(exponent - within, -_REACH), _REACH) + _REACH]
    return value
