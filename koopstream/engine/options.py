"""The keywords that every pass takes."""

import difflib
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, TypedDict

from ..errors import InputError, KoopstreamError, check_choice, whole_number
from ..runtime.atomic import Path
from ..runtime.machine import usable_cores, usable_memory
from ..units import n_bytes


class PassOptions(TypedDict, total=False):
    """How a pass over the data is run. Only `precision` changes a result beyond rounding.

    Attributes:
        workers: The number of threads; by default the cores that this job may use. With an `executor`,
            how many tasks it can run at once.
        memory: A budget in bytes, or such as "2GB"; by default 90% of what this job may use. Workers
            on a cluster are judged by their own limits.
        progress: Show a bar on standard error; by default only on a terminal.
        precision: "float64", or "mixed" for float32 products that are summed in float64.
        executor: A `dask.distributed.Client` or a `concurrent.futures.Executor` to run the tasks.
        checkpoint: A file in which progress is kept, and from which the same call continues.
        scratch: The folder for decoded features that do not fit in memory between passes, or False to
            decode them again; by default the system's temporary folder.
        block_size: The number of pairs that are read at a time; by default what suits the cache.
    """

    workers: int | None
    memory: int | str | None
    progress: bool | None
    precision: Literal["float64", "mixed"]
    executor: Any
    checkpoint: Path | None
    scratch: Path | Literal[False] | None
    block_size: int | None


class UnknownKeywordError(KoopstreamError, TypeError):
    """A call was given a keyword that it does not take."""


# Keywords that belong to another call, or that PyEMMA and deeptime use.
_MISPLACED = {
    "top features basis datasets columns skip dt": "Give it to source(...), and pass the result as the data.",
    "lagtime tau": "It is called lag.",
    "n_jobs": "It is called workers.",
    "chunksize chunk_size": "Leave it out, or give a budget such as memory='2GB'.",
    "scaling kinetic_map commute_map": "Scale the coordinates in project or transform, with scaling=.",
    "var_cutoff": "Choose the number of coordinates in project or transform, with dim=.",
    "reversible": "fit, scan and bootstrap take method='reversible', 'nonreversible' or 'symmetrized'.",
    "n_samples nsamples": "The number of bootstrap replicates is called samples.",
    "random_state": "The seed of a bootstrap is called seed.",
    "show_progress": "It is called progress.",
}
_COMMON = ("lag", "method", "robust", "weights", "stride", "epsilon", "shrinkage", "dim", "samples", "seed")


def _remedy(name: str, known: list[str]) -> str:
    for names, remedy in _MISPLACED.items():
        if name in names.split():
            return remedy
    if name not in _COMMON and (close := difflib.get_close_matches(name, [*known, *_COMMON], 1)):
        return f"Did you mean {close[0]}?"
    return f"Besides its own arguments, the call takes {', '.join(known)}."


@dataclass(frozen=True)
class Options:
    """`PassOptions`, checked. None stands for a choice that is left to the engine."""

    workers: int | None
    memory: int | None
    progress: bool | None
    mixed: bool
    executor: Any
    checkpoint: Path | None
    scratch: Path | Literal[False] | None
    block_size: int | None

    @classmethod
    def of(cls, given: PassOptions) -> Self:
        known = list(PassOptions.__annotations__)
        for name in given.keys() - known:
            raise UnknownKeywordError(f"Got an unexpected keyword argument '{name}'. {_remedy(name, known)}")
        workers, memory, block_size = given.get("workers"), given.get("memory"), given.get("block_size")
        executor, scratch = given.get("executor"), given.get("scratch")
        precision = given.get("precision", "float64")
        check_choice("precision", precision, ("float64", "mixed"))
        check_choice("progress", given.get("progress"), (None, True, False))
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError(
                f"executor={executor!r} cannot run tasks. Give a dask.distributed.Client or a "
                "concurrent.futures.Executor."
            )
        is_folder = isinstance(scratch, str | os.PathLike) and os.path.isdir(scratch)
        if scratch not in (None, False) and not is_folder:
            raise InputError(f"scratch={scratch!r} is not a folder. Create it, or turn the scratch file off.")
        return cls(
            workers=None if workers is None else whole_number("workers", workers),
            memory=None if memory is None else n_bytes("memory", memory),
            progress=given.get("progress"),
            mixed=precision == "mixed",
            executor=executor,
            checkpoint=given.get("checkpoint"),
            scratch=scratch,
            block_size=None if block_size is None else whole_number("block_size", block_size),
        )

    @cached_property
    def threads(self) -> int:
        """How many threads this process may run."""
        return self.workers if self.workers and self.executor is None else usable_cores()

    @cached_property
    def budget(self) -> int:
        """The bytes that this process may use. It is fixed at first use, since `ulimit` leaves ever less."""
        return self.memory or int(0.9 * usable_memory())
