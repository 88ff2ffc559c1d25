"""One pass over the data, or a shard of it, and the merging of the parts."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Unpack

from ..atomic import Path
from ..engine.options import PassOptions
from ..errors import InputError, listing
from ..moments.moments import Moments, merged
from ..provenance import Coverage, digest
from ..sources.discovery import find_files
from ..sources.inputs import Data, source
from ..sources.source import Source
from ..storage.results import load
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
    """
    part = None if shard is None else _parse_shard(shard)
    if extend is not None:
        _check_extendable(extend, part)
        data = source(data, like=extend)
    settings = {"command": "accumulate", "symmetric": bool(symmetric), "shard": part}
    passes = Passes(data, [lag], weights, stride, options, settings)
    if extend is not None:
        _check_same_pairs(extend, lag=passes.lags[0], stride=passes.plan.stride, symmetric=bool(symmetric))
        extend, known = _still_valid(extend, passes.data)
        passes.plan = replace(
            passes.plan, segments=tuple(s for s in passes.plan.segments if s.trajectory not in known)
        )
    if part is not None:
        passes.plan = passes.plan.shard(*part)
    with passes:
        (moments,), _ = passes.moments("pass", [passes.sample()], bool(symmetric))
    if part is not None and part[1] > 1:
        project = digest([each._fingerprint for each in passes.plan.sources])
        return replace(moments, _coverage=Coverage(moments._coverage.stretches, part[:1], part[1], project))
    return (
        moments if extend is None else merged([("the moments to extend", extend), ("the new data", moments)])
    )


def merge(parts: Iterable[Moments | Path] | Path, *, partial: bool = False) -> Moments:
    """The moments of all parts together. Files are loaded one at a time.

    Parts with other options, features or weights are refused by name, as are missing and doubled shards.

    Args:
        parts: `Moments`, paths of saved ones, or a pattern.
        partial: Allow shards to be missing, in order to merge in stages.
    """
    total = merged(_named([parts] if isinstance(parts, str | os.PathLike | Moments) else parts))
    if not partial:
        total._coverage.check_complete()
    return total


def _named(parts: Iterable[Moments | Path]) -> Iterator[tuple[str, Moments]]:
    for number, part in enumerate(parts):
        named = [(f"part {number}", part)]
        paths = find_files(os.fspath(part), want_md=False) if isinstance(part, str | os.PathLike) else None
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


def _check_extendable(moments: object, shard: object) -> None:
    if not isinstance(moments, Moments):
        raise InputError(
            f"extend takes Moments, not a value of type {type(moments).__name__}. Load them first."
        )
    moments._coverage.check_complete()
    if moments.weights is not None:
        raise InputError("Koopman weights change with the data, so pass 2 cannot be extended. Extend pass 1.")
    if shard is not None:
        raise InputError(
            "extend cannot be combined with shard. Shard the new files alone, and merge the results."
        )


def _check_same_pairs(moments: Moments, **given: object) -> None:
    """Refuse now what the merge would refuse after the pass."""
    for name, value in given.items():
        if value != (held := getattr(moments, name)):
            raise InputError(f"{name}={value}, but the moments to extend have {name}={held}. Give the same.")


def _still_valid(moments: Moments, data: Source) -> tuple[Moments, set[int]]:
    """The moments, checked against the data as it is now, and the trajectories that they hold."""
    held = {stretch.trajectory: stretch for stretch in moments._coverage.stretches}
    covered = sum(-((s.start - s.stop) // moments.stride) for s in moments._coverage.stretches)
    if covered != moments.n_pairs or None in data._identities:
        raise InputError(
            "Data in memory has no names by which to tell old trajectories from new. Accumulate the new ones "
            "alone, and add the moments with +."
        )
    present = {identity[0]: (i, identity[1]) for i, identity in enumerate(data._identities) if identity}
    if absent := held.keys() - present.keys():
        raise InputError(
            f"The moments hold {listing(sorted(absent))}, which the input lacks. Give the old files along "
            "with the new, at their old paths; or accumulate the new ones alone, and merge."
        )
    # A store changes whenever a run is added to it. Pass 2 shows whether the old runs are still the same.
    new = [data._trajectories[i] for name, (i, _) in present.items() if name not in held]
    grown = {each.stamps[0].path for each in new if each.n_frames > moments.lag}
    for name, stretch in held.items():
        i, version = present[name]
        trajectory = data._trajectories[i]
        if trajectory.n_frames != stretch.n_frames or (
            version != stretch.version and trajectory.stamps[0].path not in grown
        ):
            raise InputError(
                f"{name} has changed since the moments were accumulated, or skip differs. Its old pairs "
                "cannot be taken out again: accumulate without extend."
            )
    current = tuple(stretch._replace(version=present[name][1]) for name, stretch in held.items())
    return replace(moments, _coverage=Coverage(current)), {present[name][0] for name in held}
