"""What `skip`, `every`, `columns` and `basis` make of a trajectory, whatever its format."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..basis import Basis
from ..basis.indicator import Partition
from ..errors import InputError
from ..provenance.space import FeatureSpace, same_step
from .columns import ColumnSelection, select_features
from .io.files import OpenFiles
from .trajectory import Columns, Excerpt, Trajectory, narrowed

# A few columns of wide data are picked from this many values at a time.
_PIECE = 1 << 20


@dataclass(frozen=True, kw_only=True, eq=False)
class Derived(Trajectory):
    """Frame t is `convert` of frame `offset + step * t` of `inner`."""

    inner: Trajectory
    offset: int = 0
    step: int = 1
    convert: Callable[[NDArray], NDArray] | None = None

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        if self.step > 1:
            return self.take(np.arange(start, stop), files)
        first = start + self.offset
        return self._converted(stop - start, lambda a, b: self.inner.read(first + a, first + b, files))

    def take(self, frames: NDArray[np.int64], files: OpenFiles) -> NDArray:
        inner = self.offset + self.step * frames
        return self._converted(len(frames), lambda a, b: self.inner.take(inner[a:b], files))

    def window(self, start: int, stop: int) -> Self:
        frames = self._inner_frames[start:stop]
        return replace(self, inner=self.inner.window(frames[0], frames[-1] + 1))

    def excerpts(self) -> list[Excerpt]:
        return narrowed(self.inner.excerpts(), self._inner_frames)

    @property
    def _inner_frames(self) -> range:
        return range(self.offset, self.offset + self.step * self.n_frames, self.step)

    def before_partition(self) -> Trajectory | None:
        if isinstance(self.convert, Partition):
            return self.inner
        return self._around(self.inner.before_partition())

    def _around(self, inner: Trajectory | None) -> Self | None:
        """The same choice of frames from another form of `inner`."""
        if inner is None or self.convert is not None:
            return None
        kept = ("n_features", "n_labels", "feature_names", "dtype", "recipe", "decode_cost")
        return replace(self, inner=inner, **{name: getattr(inner, name) for name in kept})

    def labelled(self) -> Self | None:
        if not isinstance(self.convert, Partition):
            return self._around(self.inner.labelled())
        return replace(
            self,
            n_features=1,
            n_labels=self.n_features,
            feature_names=None,
            convert=self.convert.labels,
            decode_cost=self.decode_cost + self.convert.cost,
        )

    def _converted(self, count: int, read: Callable[[int, int], NDArray]) -> NDArray:
        if self.convert is None:
            return read(0, count)
        size, pieces = max(1, _PIECE // self.inner.n_features), []
        for start in range(0, count, size):
            frames = read(start, min(count, start + size))
            try:
                pieces.append(np.ascontiguousarray(self.convert(frames), self.dtype))
            except InputError as error:
                raise type(error)(f"{self.name}: {error}") from error
            if pieces[-1].shape[1] != self.n_features:
                raise InputError(
                    f"{self.name}: the basis gave {pieces[-1].shape[1]} functions here, and "
                    f"{self.n_features} on the first frames. It must give the same ones for every frame."
                )
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def sliced(trajectory: Trajectory, start: int, stop: int | None = None, step: int = 1) -> Trajectory:
    """The frames `start:stop:step` of a trajectory."""
    n_frames = len(range(trajectory.n_frames)[start:stop:step])
    dt, start_time = trajectory.dt, trajectory.start_time
    if (n_frames, step) == (trajectory.n_frames, 1):
        return trajectory
    described = trajectory.described(
        n_frames=n_frames,
        skipped=trajectory.skipped + start * trajectory.every,
        every=trajectory.every * step,
        dt=dt and dt * step,
        start_time=start_time + start * dt if start_time is not None and dt else None,
    )
    return Derived(**described, inner=trajectory, offset=start, step=step)


def selecting(trajectories: Sequence[Trajectory], columns: Columns) -> list[Trajectory]:
    """The trajectories with the columns asked for, which each may have in its own order."""
    selected: list[Trajectory] = []
    space = None
    for trajectory in trajectories:
        if trajectory.space != space:
            space = trajectory.space
            selection = ColumnSelection(select_features(space.feature_names, columns, trajectory.name))
            # The step names what goes into a basis. A later choice among its functions shows in their names.
            own = {} if "basis" in space.steps else {"columns": selection.names}
            recipe = json.dumps(space.steps | own)
        selected.append(converted(trajectory, selection, recipe))
    return selected


def converted(trajectory: Trajectory, selection: ColumnSelection, recipe: str | None = None) -> Trajectory:
    """The features that `selection` computes from the columns of a trajectory."""
    names, recipe = selection.names, recipe or trajectory.recipe
    described = trajectory.described(n_features=len(names), feature_names=names, recipe=recipe)
    return Derived(**described, inner=trajectory, convert=selection)


def renaming(trajectories: Sequence[Trajectory], space: FeatureSpace) -> list[Trajectory]:
    """The trajectories with their features, in the order that they have, taken for those of `space`."""
    for each in {(each.n_features, each.recipe): each for each in trajectories}.values():
        if each.n_features != space.n_features:
            raise InputError(
                f"{each.name} has {each.n_features:,} features, which cannot be matched by position with "
                f"{space.n_features:,}. Choose those that both have, with a selection or with columns=."
            )
        (ours, our_basis), (theirs, their_basis) = _kinds(each.space), _kinds(space)
        if (ours and theirs and ours != theirs) or not same_step(our_basis, their_basis):
            raise InputError(
                f"{each.name} has another kind of features, reference structure or basis, so that "
                "matching by position would compare different things. Give the same ones, as like= does."
            )
    changes = {"feature_names": space.names, "recipe": space.recipe}
    return [Derived(**each.described(**changes), inner=each) for each in trajectories]


def _kinds(space: FeatureSpace) -> tuple[set[str], list[Any]]:
    """What must be equal even where atoms differ: the kinds of features, their references, and the basis."""
    steps = space.steps
    measured = {
        f"{each['kind']} {(each.get('reference') or {}).get('xyz')}" for each in steps.get("features", ())
    }
    return measured, steps.get("basis", [])


def expanding(
    trajectories: Sequence[Trajectory], space: FeatureSpace, basis: Basis
) -> tuple[list[Trajectory], FeatureSpace]:
    """The basis functions of trajectories that all have the features of `space`, and their own space."""
    longest = max(trajectories, key=lambda trajectory: trajectory.n_frames)
    with OpenFiles() as files:
        sample = longest.read(0, min(longest.n_frames, 2), files)
    try:
        names, dtype = basis.names(space.feature_names, sample), basis(sample).dtype
    except InputError as error:
        raise InputError(f"{longest.name}: {error}") from error
    steps = space.steps
    # The functions' own names may not show what they are of.
    if "basis" in steps:
        steps["basis_inputs"] = [*steps.get("basis_inputs", []), space.feature_names]
    else:
        steps |= {"n_inputs": space.n_features} | ({"columns": space.names} if space.names else {})
    recipe = json.dumps(steps | {"basis": [*steps.get("basis", []), basis.recipe()]})
    changes = {"n_features": len(names), "feature_names": names, "dtype": dtype, "recipe": recipe}
    expanded: list[Trajectory] = [
        Derived(**inner.described(**changes), inner=inner, convert=basis) for inner in trajectories
    ]
    return expanded, FeatureSpace(len(names), names, recipe, space.dt)
