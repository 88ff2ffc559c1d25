"""The `Source`: trajectories that share their features and frame spacing."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from numpy.typing import NDArray

from ..basis.cells import cells_of
from ..errors import InputError, no_attribute, whole_number
from ..provenance.digest import digest
from ..provenance.space import FeatureSpace, HasFeatures, same_spacing
from ..units import plural, show_time
from .io.files import OpenFiles, unchanged
from .trajectory import Trajectory

_INSTEAD = {
    "get_output": "[data.read(i) for i in range(len(data))]",
    "dimension": "data.n_features",
    "describe": "data.feature_names",
    "trajectory_lengths": "data.lengths",
    "number_of_trajectories": "len(data)",
    "n_frames_total": "sum(data.lengths)",
    "shape": "data.lengths and data.n_features",
}


class Source(HasFeatures):
    """Trajectories of features, read on demand. Make one with `source`.

    It holds no frames and no open files. Reading fails if a file has changed since it was made.
    `len(data)` is the number of trajectories.

    Attributes:
        lengths: The number of frames in each trajectory.
        names: The name of each trajectory.
        n_features: The number of features, which is the same in all trajectories.
        feature_names: One name per feature.
        dt: The time between frames in ps, or None if it is not known.

    Examples:
        >>> import numpy as np
        >>> import koopstream as ks
        >>> data = ks.source([np.ones((100, 3)), np.ones((50, 3))], dt="10 ps")
        >>> data
        Source(2 trajectories, 150 frames, 3 features, 10 ps per frame)
        >>> data.read(1, 10, 30).shape
        (20, 3)
    """

    def __init__(self, trajectories: Sequence[Trajectory], space: FeatureSpace) -> None:
        self.trajectories = tuple(trajectories)
        self.space = space

    @cached_property
    def lengths(self) -> tuple[int, ...]:
        """The number of frames in each trajectory."""
        return tuple(trajectory.n_frames for trajectory in self.trajectories)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each trajectory: its file, and its place there if the file holds several."""
        return tuple(trajectory.name for trajectory in self.trajectories)

    @cached_property
    def start_times(self) -> tuple[float | None, ...]:
        """The time of each trajectory's first frame in ps. None if unknown, or if `dt=` overrules it."""
        return tuple(
            each.start_time if self.dt and same_spacing(each.dt, self.dt) else None
            for each in self.trajectories
        )

    def read(self, i: int, start: int = 0, stop: int | None = None) -> NDArray:
        """Read frames of one trajectory into memory.

        Args:
            i: The number of the trajectory, from 0.
            start: The first frame. As in a slice, a negative number counts from the end.
            stop: The frame after the last one; by default the end.

        Returns:
            A new float32 or float64 array of shape (frames, features).
        """
        if whole_number("i", i, least=-len(self)) >= len(self):
            raise InputError(f"There is no trajectory {i}: the source has {len(self):,}, counted from 0.")
        trajectory = self.trajectories[i]
        start, stop, _ = slice(start, stop).indices(trajectory.n_frames)
        if start >= stop:
            return np.empty((0, self.n_features), trajectory.dtype)
        with OpenFiles() as files, unchanged(trajectory.stamps):
            return np.array(trajectory.read(start, stop, files))

    def __len__(self) -> int:
        return len(self.trajectories)

    if not TYPE_CHECKING:  # Or a type checker would accept any attribute.

        def __getattr__(self, name: str) -> NoReturn:
            raise no_attribute(self, name, _INSTEAD)

    def __repr__(self) -> str:
        return f"Source({self.summary})"

    @property
    def summary(self) -> str:
        """The size of the data in words, such as "2 trajectories, 150 frames, 3 features"."""
        counts = {"trajectory": len(self), "frame": sum(self.lengths), "feature": self.n_features}
        spacing = f", {show_time(self.dt)} per frame" if self.dt else ""
        return ", ".join(plural(count, noun) for noun, count in counts.items()) + spacing

    @cached_property
    def compact(self) -> tuple[Trajectory, ...]:
        """The trajectories as a pass reads them: indicator functions by their labels."""
        labelled = tuple(filter(None, (each.labelled() for each in self.trajectories)))
        return labelled if len(labelled) == len(self) else self.trajectories

    @cached_property
    def before_cells(self) -> "Source | None":
        """If the features are learned cells, the source of the features that these divide."""
        inner = tuple(filter(None, (each.before_partition() for each in self.trajectories)))
        if len(inner) < len(self) or (cells := cells_of(self.space)) is None:
            return None
        return Source(inner, replace(cells.inputs.united(inner[0].space), dt=self.dt))

    @cached_property
    def paths(self) -> tuple[str, ...]:
        """Every file that is read."""
        return tuple(dict.fromkeys(stamp.path for each in self.trajectories for stamp in each.stamps))

    @cached_property
    def identities(self) -> tuple[tuple[str, str] | None, ...]:
        """Each trajectory's absolute name and version; None for data in memory."""
        shared = {each.stamps for each in self.trajectories}
        versions = {stamps: " ".join(f"{s.size}@{s.modified}" for s in stamps) for stamps in shared}
        return tuple(
            (each.stamps[0].path + each.part, versions[each.stamps]) if each.stamps else None
            for each in self.trajectories
        )

    @cached_property
    def fingerprint(self) -> str:
        """A digest that is the same in every process that opens the same data. Arrays are read for it."""
        contents: list[object] = []
        with OpenFiles() as files:
            for each, identity in zip(self.trajectories, self.identities, strict=True):
                step = 1 + (1 << 20) // self.n_features
                for start in range(0, 0 if identity else each.n_frames, step):
                    contents.append(digest(each.read(start, min(start + step, each.n_frames), files)))
        space = self.space
        # The checkpoints of koopstream 0.1.0 were made without this mark.
        recipe = space.recipe and space.recipe.replace(', "checked": true', "")
        return digest(self.identities, self.lengths, space.names, recipe, space.dt, contents)


def common_space(trajectories: Sequence[Trajectory]) -> FeatureSpace:
    """The features and the frame spacing of all these trajectories."""
    first = timed = trajectories[0]
    space = first.space
    previous = None
    for trajectory in trajectories:
        described = trajectory.n_features, trajectory.feature_names, trajectory.recipe, trajectory.dt
        if described == previous:
            continue
        own, previous = trajectory.space, described
        if difference := space.difference(own):
            raise InputError(
                f"{trajectory.name} has other features than {first.name}: {difference}. All trajectories "
                "need the same ones: select them with columns, or leave that one out. If only their names "
                'differ, as in a mutant, give match="position" (--match position).'
            )
        if not same_spacing(space.dt, own.dt):
            raise InputError(
                f"The frames of {trajectory.name} are {own.dt:g} ps apart, and those of {timed.name} "
                f"{space.dt:g} ps. A lag would mean two different times: fit each set on its own, or join "
                "them as source([source(a, every=...), source(b)]), or as stores from featurize --every. "
                "A set with wrong times needs dt=."
            )
        first = trajectory if own.names and not space.names else first
        timed = timed if space.dt else trajectory
        space = space.united(own)
    return space
