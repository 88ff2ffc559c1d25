"""One pass over the data, or a shard of it, and the merging of the parts."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from ..engine.options import PassOptions
from ..errors import InputError
from ..moments.moments import Moments, merged
from ..provenance.coverage import Coverage
from ..provenance.digest import digest
from ..runtime.atomic import Path
from ..sources.collection import Source
from ..sources.discovery import find_files
from ..sources.identity import check_current, fingerprints, released_fingerprint
from ..sources.source import Data, source
from ..storage.results import load
from . import extension
from .passes import AnyWeights, Lag, Passes


def accumulate(
    data: Data,
    lag: Lag,
    *,
    weights: AnyWeights = None,
    symmetric: bool = False,
    stride: int = 1,
    shard: tuple[int, int] | str | None = None,
    extend: Moments | None = None,
    **options: Unpack[PassOptions],
) -> Moments:
    """Read the data once, and give the moments of its pairs: X'X, X'Y and Y'Y.

    Args:
        data: A `Source`, or whatever `source` takes.
        lag: In frames, or a time such as "5 ns".
        weights: The result of `reweight` or `frame_weights`, or one array per trajectory with one value
            per frame. A pair has the weight of its first frame.
        symmetric: Keep only what a reversible model needs, which is faster with weights.
        stride: Pairs start at frames 0, stride, 2·stride...
        shard: (I, N) or "I/N": read only part I of N, counted from 0. `merge` joins the parts.
        extend: Moments of some of the files. Only the others are read, and added to these.
        options: See `PassOptions`.

    Returns:
        `Moments`, with means of shape (features,) and covariances of shape (features, features). They are
        the input of `reweight` (Algorithm 2*) and of `solve`.

    Examples:
        >>> import numpy as np
        >>> import koopstream as ks
        >>> moments = ks.accumulate(np.random.default_rng(0).normal(size=(100, 3)), lag=5)
        >>> moments.n_pairs, moments.cov_0t.shape
        (95, (3, 3))
    """
    part = None if shard is None else _parse_shard(shard)
    if extend is not None:
        extension.check_extendable(extend, part)
        data = source(data, like=extend)
    settings = {"command": "accumulate", "symmetric": bool(symmetric), "shard": part}
    passes = Passes(data, [lag], weights, stride, options, settings)
    if extend is not None:
        extension.check_same_pairs(
            extend, lag=passes.lags[0], stride=passes.plan.stride, symmetric=bool(symmetric)
        )
        extend, known = extension.still_valid(extend, passes.data)
        segments = passes.plan.segments
        passes.plan = replace(passes.plan, segments=segments[~np.isin(segments.trajectory, list(known))])
    if part is not None:
        passes.plan = passes.plan.shard(*part)
        check_current(passes.data, passes.plan.segments.trajectory.tolist())
    with passes:
        (moments,), _ = passes.moments("pass", [passes.sample()], bool(symmetric))
    moments = extension.marked(moments, passes.data)
    if part is not None and part[1] > 1:
        return _as_shard(moments, *part, passes.plan.sources)
    if extend is not None:
        return merged([("the moments to extend", extend), ("the new data", moments)])
    return moments


def _as_shard(moments: Moments, number: int, n_shards: int, sources: Sequence[Source]) -> Moments:
    forms = [released_fingerprint(sources, timed) for timed in (True, False)]
    project = " ".join(map(digest, [*forms, [fingerprints(each)[0] for each in sources]]))
    weights = moments.weights
    if weights is not None and number:
        weights = replace(weights, coverage=Coverage())  # It lists every file, so only shard 0 carries it.
    coverage = Coverage(moments.coverage.stretches, (number,), n_shards, project)
    return replace(moments, weights=weights, coverage=coverage)


def merge(parts: Iterable[Moments | Path] | Path, *, partial: bool = False) -> Moments:
    """The moments of all parts together. Files are loaded one at a time.

    Parts with other options, features or weights are refused by name, as are missing and doubled shards.

    Args:
        parts: `Moments`, paths of saved ones, patterns or folders.
        partial: Allow shards to be missing, in order to merge in stages.

    Returns:
        The `Moments` that one pass over all the parts' data would give.

    Examples:
        >>> import numpy as np
        >>> import koopstream as ks
        >>> data = np.random.default_rng(0).normal(size=(100, 3))
        >>> ks.merge(ks.accumulate(data, lag=5, shard=(i, 2)) for i in range(2)).n_pairs
        95
    """
    total = merged(_named([parts] if isinstance(parts, str | os.PathLike | Moments) else parts))
    if not partial:
        total.coverage.check_complete()
    return total


def part_files(given: Path) -> list[str]:
    """The files that a path or a pattern stands for. A folder stands for its .h5 files."""
    path = os.fspath(given)
    return find_files(os.path.join(glob.escape(path), "*.h5") if os.path.isdir(path) else path, want_md=False)


def _named(parts: Iterable[Moments | Path]) -> Iterator[tuple[str, Moments]]:
    for number, part in enumerate(parts):
        named = [(f"part {number}", part)]
        paths = part_files(part) if isinstance(part, str | os.PathLike) else None
        for name, value in named if paths is None else ((path, load(path)) for path in paths):
            if not isinstance(value, Moments):
                raise InputError(
                    f"{name} holds {type(value).__name__}, not Moments. Give results of accumulate."
                )
            yield name, value


def _parse_shard(shard: object) -> tuple[int, int]:
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    match = re.fullmatch(r"(\d+)/(\d+)", text.strip())
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"shard={shard!r} is not valid. Give I/N with I from 0 to N − 1, such as 0/8.")
    return int(match[1]), int(match[2])
