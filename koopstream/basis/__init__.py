"""Basis functions χ(x), which expand a block of features so that a linear model can bend.

>>> polynomials(2)([[2.0, 3.0]])
array([[2., 3., 4., 6., 9.]])
>>> polynomials(2).names(["x", "y"])
('x', 'y', 'x^2', 'x*y', 'y^2')

No basis needs the constant function: the solvers add it.
"""

import functools
import itertools
import math
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, listing, whole_number
from ..provenance.functions import fingerprint, qualified_name
from ..runtime.jit import compiled

__all__ = ["Basis", "gaussians", "indicators", "polynomials"]

_MOST_FUNCTIONS = 100_000  # One covariance matrix of this many takes 80 GB.
_CACHED_VALUES = 2**15  # Several sweeps over this many float64 stay in the processor's cache.


@dataclass(frozen=True, repr=False)
class Basis(ABC):
    """A set of functions of the features, as made by `gaussians`, `polynomials` and `indicators`."""

    kind: ClassVar[str]

    def __call__(self, frames: ArrayLike) -> np.ndarray:
        """The values on a (frames, inputs) or (frames,) array, as a C-contiguous (frames, functions) one."""
        return self._evaluate(_as_block(frames, f"The input of {self}"))

    @abstractmethod
    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        """One name per function. A user's own function needs `sample`, a block of real frames."""

    def recipe(self) -> dict[str, Any]:
        """Plain JSON that identifies the functions. Saved files hold it, so its meaning must never change."""
        return {"kind": self.kind, **asdict(self)}

    @abstractmethod
    def _evaluate(self, block: np.ndarray) -> np.ndarray:
        """The values on a real array of shape (frames, inputs)."""

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value}" for name, value in asdict(self).items())
        return f"{self.kind}({options})"


def gaussians(n: int = 100, *, seed: int = 0) -> Basis:
    """The paper's `n` random functions exp(−(w·x + b)²), with w uniform in [−1, 1] and b in [0, 1].

    They suit a few inputs of order 1: scale others first. A seed gives the same functions on every
    machine, and a larger `n` only adds to them.
    """
    basis = _Gaussians(whole_number("n", n), whole_number("seed", seed, least=0))
    _check_size(basis.n, str(basis), "Choose a smaller n.")
    return basis


def polynomials(degree: int) -> Basis:
    """All monomials of the inputs from degree 1 to `degree`, in the order x, y, x², xy, y², ..."""
    return _Polynomials(whole_number("degree", degree))


def indicators(n_states: int) -> Basis:
    """One float32 function per state, 1 in it and 0 elsewhere: the basis of a Markov state model.

    The input is a single column of states from 0 to `n_states` − 1.
    """
    basis = _Indicators(whole_number("n_states", n_states))
    _check_size(basis.n_states, str(basis), "Number the states without gaps, or use fewer.")
    return basis


def as_basis(value: object) -> Basis:
    """A `Basis` from itself, its recipe, text such as `"gaussians:100,seed=3"`, or a function of a block."""
    if isinstance(value, Basis):
        return value
    if isinstance(value, Mapping):
        return _from_recipe(value)
    if isinstance(value, str):
        return _from_text(value)
    for kind, make in _MAKERS.items():
        if value is make:
            raise InputError(f"basis={kind} has not been called. Give its size, as in basis={kind}(3).")
    if callable(value):
        return _Function(value, qualified_name(value), fingerprint(value))
    raise InputError(f"basis={value!r} is not a basis. Give a function of a block of frames, or {_FORMS}.")


@dataclass(frozen=True, repr=False)
class _Gaussians(Basis):
    kind = "gaussians"
    n: int
    seed: int

    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        return tuple(f"gaussian {i}" for i in range(self.n))

    def _evaluate(self, block: np.ndarray) -> np.ndarray:
        slopes, offsets = _draw_gaussians(self.n, block.shape[1], self.seed)
        values = np.empty((len(block), self.n))
        step = max(_CACHED_VALUES // self.n, 64)
        for start in range(0, len(block), step):
            part = values[start : start + step]
            np.dot(block[start : start + step].astype(np.float64, copy=False), slopes, out=part)
            _to_exponents(part, offsets)
            np.exp(part, out=part)
        return values


@functools.lru_cache(maxsize=8)
def _draw_gaussians(n: int, inputs: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The slopes w, of shape (inputs, n), and the offsets b."""
    # NumPy promises to keep the raw bits of PCG64, but not what `Generator` makes of them.
    uniform = (np.random.PCG64(seed).random_raw((n, inputs + 1)) >> 11) * 2.0**-53
    return np.ascontiguousarray(2 * uniform[:, 1:].T - 1), uniform[:, 0].copy()


@compiled()
def _to_exponents(products: np.ndarray, offsets: np.ndarray) -> None:
    """Replace each w·x by −(w·x + b)²."""
    for t in range(products.shape[0]):
        for i in range(products.shape[1]):
            argument = products[t, i] + offsets[i]
            # The product with 0 turns infinity into NaN. A broken frame would otherwise pass as exp(−∞) = 0.
            products[t, i] = 0.0 * argument - argument * argument


@dataclass(frozen=True, repr=False)
class _Polynomials(Basis):
    kind = "polynomials"
    degree: int

    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        self._count(len(input_names))
        factors = [name if re.fullmatch(r"[\w.]+", name) else f"({name})" for name in input_names]
        products = (
            "*".join(factors[i] + (f"^{power}" if power > 1 else "") for i, power in Counter(term).items())
            for degree in range(2, self.degree + 1)
            for term in itertools.combinations_with_replacement(range(len(factors)), degree)
        )
        return (*input_names, *products)

    def _evaluate(self, block: np.ndarray) -> np.ndarray:
        inputs = block.shape[1]
        values = np.empty((len(block), self._count(inputs)))
        values[:, :inputs] = block
        _multiply_out(values, *_factor_columns(inputs, self.degree))
        return values

    def _count(self, inputs: int) -> int:
        count = math.comb(inputs + self.degree, inputs) - 1
        _check_size(count, f"{self} of {inputs:,} inputs", "Choose a lower degree or fewer inputs.")
        return count


@functools.lru_cache(maxsize=8)
def _factor_columns(inputs: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """For each monomial above degree 1, the earlier column and the input whose product it is."""
    earlier, last = [], list(range(inputs))
    stop = 0
    for _ in range(degree - 1):
        start, stop = stop, len(last)
        for column in range(start, stop):
            # Inputs join a product in ascending order, so that each monomial arises once.
            earlier += [column] * (inputs - last[column])
            last += range(last[column], inputs)
    return np.array(earlier, dtype=np.uint32), np.array(last[inputs:], dtype=np.uint32)


@compiled()
def _multiply_out(values: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Fill the columns after the inputs, each with the product of two before it."""
    inputs = values.shape[1] - len(left)
    for t in range(values.shape[0]):
        for i in range(len(left)):
            values[t, inputs + i] = values[t, left[i]] * values[t, right[i]]


@dataclass(frozen=True, repr=False)
class _Indicators(Basis):
    kind = "indicators"
    n_states: int

    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        self._check_inputs(len(input_names))
        return tuple(f"state {i}" for i in range(self.n_states))

    def _evaluate(self, block: np.ndarray) -> np.ndarray:
        self._check_inputs(block.shape[1])
        states = block[:, 0]
        valid = (states >= 0) & (states < self.n_states) & (states == np.floor(states))
        if not valid.all():
            raise InputError(
                f"{self} takes whole numbers from 0 to {self.n_states - 1}, but the data holds "
                f"{listing(np.unique(states[~valid]))}. Give every frame a state, counted from 0, and set "
                "n_states above the highest."
            )
        values = np.zeros((len(states), self.n_states), dtype=np.float32)
        values[np.arange(len(states)), states.astype(np.intp)] = 1
        return values

    def _check_inputs(self, inputs: int) -> None:
        if inputs != 1:
            raise InputError(
                f"{self} takes one column of states, but the data has {inputs:,}. "
                "Select that column with columns=, or cluster the frames first."
            )


@dataclass(frozen=True, repr=False)
class _Function(Basis):
    kind = "function"
    function: Callable[[np.ndarray], ArrayLike] = field(compare=False)
    name: str
    digest: str

    def names(self, input_names: Sequence[str], sample: ArrayLike | None = None) -> tuple[str, ...]:
        if sample is None:
            raise InputError(f"Only a call shows how many functions {self} has. Give a sample of frames.")
        count = self(sample).shape[1]
        _check_size(count, str(self), "Return fewer columns.")
        return tuple(f"basis {i}" for i in range(count))

    def recipe(self) -> dict[str, Any]:
        return {"kind": self.kind, "name": self.name, "digest": self.digest}

    def _evaluate(self, block: np.ndarray) -> np.ndarray:
        # A copy, because the function may work in place, and the block may be the user's own data.
        values = _as_block(self.function(block.astype(np.float64)), f"The result of {self}")
        if len(values) != len(block):
            raise InputError(
                f"The result of {self} has shape {values.shape} for frames of shape {block.shape}. "
                "Return one row per frame, as numpy.column_stack does."
            )
        return np.ascontiguousarray(values, dtype=np.float64)

    def __repr__(self) -> str:
        return f"basis={self.name}"


_MAKERS: dict[str, Callable[..., Basis]] = {
    "gaussians": gaussians,
    "polynomials": polynomials,
    "indicators": indicators,
}
_FORMS = "one of gaussians:100, gaussians:100,seed=3, polynomials:3 and indicators:50"


def _from_text(text: str) -> Basis:
    match re.split(r"\s*([:,=])\s*", text.strip()):
        case ["gaussians"]:
            return gaussians()
        case ["gaussians", ":", n, ",", "seed", "=", seed] if n.isdecimal() and seed.isdecimal():
            return gaussians(int(n), seed=int(seed))
        case [kind, ":", size] if kind in _MAKERS and size.isdecimal():
            return _MAKERS[kind](int(size))
    raise InputError(f"basis={text!r} is not understood. Write it like {_FORMS}.")


def _from_recipe(recipe: Mapping[str, Any]) -> Basis:
    match recipe:
        case {"kind": "gaussians", "n": n, "seed": seed, **rest} if not rest:
            return gaussians(n, seed=seed)
        case {"kind": "polynomials", "degree": degree, **rest} if not rest:
            return polynomials(degree)
        case {"kind": "indicators", "n_states": n_states, **rest} if not rest:
            return indicators(n_states)
        case {"kind": "function", "name": name}:
            raise InputError(
                f"The basis was the Python function {name}, and saved files hold no code. "
                "Pass that function as basis= again."
            )
    raise InputError(
        f"The basis recipe {dict(recipe)} is not known. If a newer koopstream wrote it, upgrade this one."
    )


def _as_block(values: ArrayLike, subject: str) -> np.ndarray:
    """`values` as a real array of shape (frames, columns). `subject` opens the message of an error."""
    remedy = "It must be an array of real numbers of shape (frames, columns) or (frames,)."
    try:
        block = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{subject} has rows of different lengths. {remedy}") from error
    if block.dtype.kind not in "biuf":
        found = block.dtype if block.ndim else type(values).__name__
        raise InputError(f"{subject} is of type {found}. {remedy}")
    if block.ndim not in (1, 2) or block.shape[1:] == (0,):
        raise InputError(f"{subject} has shape {block.shape}. {remedy}")
    return block[:, None] if block.ndim == 1 else block


def _check_size(count: int, subject: str, remedy: str) -> None:
    if count > _MOST_FUNCTIONS:
        size = f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"
        raise InputError(
            f"{subject} has {size} functions, too many for a covariance matrix: "
            f"the limit is {_MOST_FUNCTIONS:,}. {remedy}"
        )
