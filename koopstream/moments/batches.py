"""Which matrix products a set of pairs needs.

Five matrices accumulate, and the moments are combinations of them:

    X'WX = (SUM + STEP) / 2 + FIRST
    Y'WY = (SUM + STEP) / 2 + SECOND
    X'WY = (SUM − STEP) / 2 + CROSS

One pair at a time, FIRST, SECOND and CROSS cost 4 d² flops. But most pairs chain: (a, b) and (b, c) share
a frame. Products of sums and differences of the three frames then serve both pairs, for 2 d² flops per
pair without weights, and 1.5 d² for symmetric weighted moments. docs/method.md derives the identities.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.arrays import Floats
from ..runtime.jit import kernel
from ..runtime.machine_code import LANES

SUM, STEP, FIRST, SECOND, CROSS = range(5)

Rows = NDArray[np.int32]


class Pairs(NamedTuple):
    """Pairs as rows of a block of frames. Both ascend, and `weights` is None if all are 1."""

    first: Rows
    second: Rows
    weights: Floats | None = None


class Batch(NamedTuple):
    """Products of four operands, each row of which combines three centred frames a, b and c.

    With the factors α, β, γ and σ, and m = αa + γc, the operands are βb + m, βb − m, σ(c − a) and b.

    Attributes:
        rows: The frames of each operand row: (n, 3).
        factors: Those of each row: (4, n). If all rows share them, they may fill just one vector: (4, LANES).
        products: Rows of (matrix, left operand, right operand). The matrix gains sign · left' right.
        apart: Whether the first two operands are m and βb instead.
    """

    rows: Rows
    factors: Floats
    products: NDArray[np.int64]
    sign: float = 1.0
    apart: bool = False


# These give the operands b + a, b − a, c − a and b; or, apart, a and b.
_UNWEIGHTED = np.array([[1.0], [1], [0], [1]]).repeat(LANES, axis=1)
_CHAIN = np.array([(SUM, 0, 0), (STEP, 1, 1), (CROSS, 3, 2)])
_PAIR = np.array([(FIRST, 0, 0), (SECOND, 1, 1), (CROSS, 0, 1)])
_EDGE = np.array([(SECOND, 0, 0)])
_SYMMETRIC = np.array([(SUM, 0, 0), (STEP, 1, 1), (FIRST, 2, 2)])


class _Chains(NamedTuple):
    """Pairs chained two by two, and those left over: each as pair numbers (n, 2) and as frames (n, 3).

    `heads` are the frames that start a chain and end none, and `tails` those that end one and start none.
    """

    links: Rows
    rows: Rows
    single_links: Rows
    single_rows: Rows
    heads: Rows
    tails: Rows


def batches(pairs: Pairs, n_frames: int, symmetric: bool) -> Iterator[Batch]:
    """The products for these pairs. With `symmetric`, only X'WX + Y'WY and X'WY + Y'WX come out right."""
    first, second, weights = pairs
    if weights is None and not symmetric:
        chains = _chains(first, second, np.ones(len(first), np.bool_), n_frames)
        yield Batch(chains.rows, _UNWEIGHTED, _CHAIN)
        yield Batch(chains.single_rows, _UNWEIGHTED, _PAIR, apart=True)
        # The chains gave Y'Y the squares of a and b in place of b and c. One chain's c is the next
        # one's a, so only the frames at the ends are left to exchange.
        yield Batch(chains.heads, _UNWEIGHTED, _EDGE, -1.0, apart=True)
        yield Batch(chains.tails, _UNWEIGHTED, _EDGE, apart=True)
        return

    weights = np.ones(len(first)) if weights is None else weights
    # Operands carry the square root of the weight, so each sign needs products of its own.
    for chosen, sign in (weights > 0, 1.0), (weights < 0, -1.0):
        if not chosen.any():
            continue
        if symmetric:
            chains = _chains(first, second, chosen, n_frames)
            yield Batch(chains.rows, _factors(weights, chains.links), _SYMMETRIC, sign)
            yield Batch(chains.single_rows, _factors(weights, chains.single_links), _SYMMETRIC[:2], sign)
        else:
            rows = np.stack([first[chosen], second[chosen], second[chosen]], axis=1)
            yield Batch(rows, np.sqrt(sign * weights[chosen]) * _UNWEIGHTED[:, :1], _PAIR, sign, apart=True)


@lru_cache(maxsize=32)
def consecutive_pairs(count: int, lag: int) -> Pairs:
    """The pairs that start in rows 0 to `count`, as most blocks of a long trajectory have them. Shared."""
    first = np.arange(count, dtype=np.int32)
    return Pairs(first, first + np.int32(lag))


def _chains(first: Rows, second: Rows, chosen: NDArray[np.bool_], n_frames: int) -> _Chains:
    count, lag = len(first), int(second[0])
    if first[-1] == count - 1 and second[-1] == count - 1 + lag and chosen.all():
        return _consecutive_chains(count, lag)
    return _find_chains(first, second, chosen, n_frames)


@lru_cache(maxsize=32)
def _consecutive_chains(count: int, lag: int) -> _Chains:
    first, second, _ = consecutive_pairs(count, lag)
    return _find_chains(first, second, np.ones(count, np.bool_), count + lag)


def _find_chains(first: Rows, second: Rows, chosen: NDArray[np.bool_], n_frames: int) -> _Chains:
    links, rows = np.empty((len(first), 2), np.int32), np.empty((len(first), 3), np.int32)
    balance = np.zeros(n_frames, np.int8)
    n_chains, n_links = _link(first, second, chosen, np.full(n_frames, -1, np.int32), links, rows, balance)
    edges = np.flatnonzero(balance != 0).astype(np.int32)
    heads, tails = (np.repeat(edges[balance[edges] == end], 3).reshape(-1, 3) for end in (-1, 1))
    chains, singles = slice(n_chains), slice(n_chains, n_links)
    return _Chains(links[chains], rows[chains], links[singles], rows[singles], heads, tails)


@kernel
def _link(
    first: Rows, second: Rows, chosen: NDArray, ending_at: Rows, links: Rows, rows: Rows, balance: NDArray
) -> tuple[int, int]:
    """Chain the chosen pairs two by two. Returns the number of chains, and of those with the pairs left over.

    `links` gets the pairs (k, l) of each chain, and then (k, k) for each pair left over. `rows` gets their
    frames (a, b, c) or (a, b, b). For each frame, `balance` counts the chains that end there less those that
    start there, and `ending_at` holds the pair that ends there and is still free, or −1.
    """
    n_chains = 0
    for pair in range(len(first)):
        if chosen[pair]:
            b, c = np.uintp(first[pair]), np.uintp(second[pair])
            previous = ending_at[b]
            if previous < 0:
                ending_at[c] = pair
            else:
                a, at = np.uintp(first[np.uintp(previous)]), np.uintp(n_chains)
                ending_at[b] = -1
                links[at, 0], links[at, 1] = previous, pair
                rows[at, 0], rows[at, 1], rows[at, 2] = a, b, c
                balance[a] -= 1
                balance[c] += 1
                n_chains += 1
    n_links = n_chains
    for frame in range(len(ending_at)):
        single = ending_at[frame]
        if single >= 0:
            links[n_links, 0] = links[n_links, 1] = single
            rows[n_links, 0], rows[n_links, 1], rows[n_links, 2] = first[single], frame, frame
            n_links += 1
    return n_chains, n_links


def _factors(weights: Floats, links: Rows) -> Floats:
    """For weights u and v of one sign, with w = |u + v| and m the weighted mean of a and c, those of the
    operands √(w/2) (b + m), √(w/2) (b − m) and √(uv/w) (c − a)."""
    factors = np.empty((4, len(links)))
    _fill_factors(weights, links, factors)
    return factors


@kernel
def _fill_factors(weights: Floats, links: Rows, factors: Floats) -> None:
    for k in range(len(links)):
        one, other = np.uintp(links[k, 0]), np.uintp(links[k, 1])
        factors[0, k], factors[2, k] = weights[one], weights[other] * (other != one)
    for k in range(len(links)):  # On its own, this loop is vectorised.
        u, v = abs(factors[0, k]), abs(factors[2, k])
        root = np.sqrt(2 * (u + v))  # Half of the least weight would be 0.
        inverse = 1 / root
        alpha, beta, gamma = u * inverse, root / 2, v * inverse
        factors[0, k], factors[1, k], factors[2, k] = alpha, beta, gamma
        factors[3, k] = np.sqrt(2 * alpha * gamma)
