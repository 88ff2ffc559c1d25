"""Values for every frame, streamed to arrays or to a file."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..engine.options import Options, PassOptions
from ..engine.plan import Plan
from ..engine.runner import Runner
from ..engine.tasks import Block, Cost, Job
from ..errors import InputError, ResourceError, check_type
from ..moments.counts import Frames
from ..moments.weights import WeightFunction, Weights
from ..provenance.digest import digest
from ..provenance.space import FeatureSpace
from ..runtime.arrays import Floats
from ..runtime.atomic import Path, check_output, draft_path
from ..solvers.model import Model, Scaling
from ..solvers.scores import Vamp
from ..sources.collection import Source
from ..sources.source import Data, as_source, source
from ..storage.conversion import check_hdf5_name, convert, format_of
from ..storage.stores import writing_store
from ..units import show_bytes

# So few values for each frame fit in the long blocks in which labels are read.
_FEW_VALUES = 16


def project(
    model: Model | Vamp,
    data: Data,
    *,
    dim: float | None = None,
    scaling: Scaling = None,
    top: Any = None,
    out: Path | None = None,
    **options: Unpack[PassOptions],
) -> Any:
    """The slow coordinates of every frame.

    Args:
        model: The result of `fit`, `solve` or `vamp`.
        data: The model's feature definitions, columns and basis are applied where it still lacks them.
        dim: How many of the slowest to give, or a share of the kinetic variance such as 0.95; all by default.
        scaling: See `Model.transform`.
        top: The topology, if `data` is MD files.
        out: A file to write instead: a feature store (.h5), .csv, COLVAR (or .dat), .npy or .npz.
        options: See `PassOptions`.

    Returns:
        One float64 array of shape (frames, dim) for each trajectory, or None with `out`. Unless they are
        scaled, the coordinates have mean 0 and variance 1 in the model's distribution.

    Examples:
        >>> import koopstream as ks
        >>> top = "examples/swarm/peptide.pdb"
        >>> model = ks.fit(ks.source("examples/swarm", top=top, features="backbone-torsions"), lag=5)
        >>> [slow.shape[1] for slow in ks.project(model, "examples/swarm/run0.xtc", top=top, dim=2)]
        [2]
    """
    remedy = "Give the result of fit, solve or load, and then the data."
    check_type(model, Model | Vamp, "project(model, data) takes a Model first", remedy)
    _check_out(out, data, top, options.get("checkpoint"))
    projection, data = model.projection(dim, scaling), source(data, top=top, like=model)
    names = tuple(f"slow{i + 1}" for i in range(projection.matrix.shape[1]))
    space, key = FeatureSpace(len(names), names, dt=data.dt), digest(projection.mean, projection.matrix)
    return map_frames("project", projection, data, space, np.float64, key, out, options)


def weigh(
    weights: Weights, data: Data, *, top: Any = None, out: Path | None = None, **options: Unpack[PassOptions]
) -> Any:
    """The Koopman weight of every frame. The other arguments are as in `project`.

    Returns:
        One array of shape (frames,) for each trajectory, or None with `out`. An equilibrium average leaves
        out the last `weights.lag` frames of each trajectory, which start no pair.

    Examples:
        >>> import numpy as np
        >>> import koopstream as ks
        >>> runs = list(np.random.default_rng(0).normal(size=(2, 500, 3)))
        >>> weights = ks.reweight(ks.accumulate(runs, lag=1))
        >>> [each.shape for each in ks.weigh(weights, runs)]
        [(500,), (500,)]
    """
    check_type(weights, Weights, "weigh takes Weights, such as model.weights")
    _check_out(out, data, top, options.get("checkpoint"))
    data, function = source(data, top=top, like=weights), weights.function
    space, key = FeatureSpace(1, ("koopman_weight",), dt=data.dt), function.fingerprint
    arrays = map_frames("weigh", partial(_weights_of, function), data, space, np.float64, key, out, options)
    return arrays and [array[:, 0] for array in arrays]


def featurize(data: Data, out: Path, **options: Unpack[PassOptions]) -> None:
    """Write the features of every frame to a file, in one of the formats of `project`.

    Returns:
        Nothing. A feature store (.h5) keeps the names, times and definitions, and the way back to MD files.

    Examples:
        >>> import tempfile
        >>> import numpy as np
        >>> import koopstream as ks
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ks.featurize(ks.source(np.eye(3), dt="2 ps"), f"{folder}/features.h5")
        ...     ks.source(f"{folder}/features.h5")
        Source(1 trajectory, 3 frames, 3 features, 2 ps per frame)
    """
    check_output(out)
    _check_out(out, data, options.get("checkpoint"))
    data = as_source(data)
    dtype = np.result_type(*{trajectory.dtype for trajectory in data.trajectories})
    map_frames("featurize", np.asarray, data, data.space, dtype, "", out, options)


def _check_out(out: Path | None, *arguments: object) -> None:
    """Refuse an output that another argument names: an index, a topology or a checkpoint yet to be made."""
    if out is None:
        return
    check_output(out)
    paths = {os.path.realpath(each) for each in arguments if isinstance(each, str | os.PathLike)}
    if os.path.realpath(out) in paths:
        raise InputError(f"The output {out} is also an input or the checkpoint. Choose another name.")


def _weights_of(function: WeightFunction, frames: Frames) -> Floats:
    return function(frames, np.arange(len(frames), dtype=np.int32))[0][:, None]


@dataclass(frozen=True, eq=False)
class _MapJob(Job[list[NDArray]]):
    """A task's value is an array of (trajectory, start, stop) rows, and the values of all those frames."""

    function: Callable[[Frames], NDArray]
    width: int
    dtype: np.dtype

    @property
    def cost(self) -> Cost:
        size = self.width * self.dtype.itemsize
        return Cost(per_start=5.0 * self.width, value_per_start=size, labels=self.width < _FEW_VALUES)

    def __call__(self, blocks: Iterator[Block]) -> list[NDArray]:
        ranges, values = [], []
        for block in blocks:
            segments = block.segments
            ranges.append(np.column_stack([segments.trajectory, segments.start, segments.stop]))
            values.append(self.function(block.frames))
        return [np.concatenate(ranges), np.ascontiguousarray(np.concatenate(values, dtype=self.dtype))]

    def merge(self, total: list[NDArray], value: list[NDArray]) -> list[NDArray]:
        return [np.concatenate(both) for both in zip(total, value, strict=True)]


class _Arrays:
    """A sink that fills one array per trajectory."""

    def __init__(self, lengths: tuple[int, ...], job: _MapJob) -> None:
        self.arrays = [np.empty((length, job.width), job.dtype) for length in lengths]

    def write(self, value: list[NDArray]) -> None:
        ranges, values = value
        row = 0
        for trajectory, start, stop in ranges.tolist():
            self.arrays[trajectory][start:stop] = values[row : row + stop - start]
            row += stop - start

    def secure(self, n_tasks: int, done: int) -> None:
        pass

    def held(self, n_tasks: int) -> int:
        return 0


def map_frames(
    title: str,
    function: Callable[[Frames], NDArray],
    data: Source,
    space: FeatureSpace,
    dtype: DTypeLike,
    key: str,
    out: Path | None,
    given: PassOptions,
) -> list[NDArray] | None:
    """A function of every frame: one (frames, space.n_features) array per trajectory, or None with `out`.

    A checkpoint knows the call by its `title`, and the function by its `key`.
    """
    options, plan = Options.of(given), Plan.of(data, [0])
    job = _MapJob(function, space.n_features, np.dtype(dtype))
    settings: dict[str, object] = {"command": title, "model": key}
    if out is None:
        if (size := sum(data.lengths) * job.cost.value_per_start) > options.budget:
            raise ResourceError(
                f"The result has {show_bytes(size)}, but {show_bytes(options.budget)} of memory may be used. "
                "Stream it to a file with out=, or choose a smaller dim."
            )
        sink = _Arrays(data.lengths, job)
        with Runner(options, [data], settings) as runner:
            runner.run(title, job, plan, sink)
        return sink.arrays

    _check_out(out, options.checkpoint)
    check_output(out, resolved=data.paths)
    if (format := format_of(out, data)) is None:
        check_hdf5_name(out)
    # Only a store can be filled in any order and resumed, so the other formats are made from one.
    store = os.fspath(out) if format is None else draft_path(out) + ".h5"
    with Runner(options, [data], settings) as runner:
        resume = None if options.checkpoint is None else digest(runner.identity)
        with writing_store(store, data, space, job.dtype, resume) as writer:
            runner.run(title, job, plan, writer)
    if format is not None:
        try:
            convert(store, out, format, data, space.feature_names)
        finally:
            os.unlink(store)
    return None
