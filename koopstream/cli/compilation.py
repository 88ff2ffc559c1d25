"""Filling the cache of compiled code: on request, or in a second process during a first run.

A loop is compiled when it is first used, so this file uses each one on a little made-up data.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from pathlib import Path

import numpy as np

from ..errors import ResourceError
from ..estimation.accumulate import accumulate
from ..estimation.fit import fit
from ..runtime import jit
from ..runtime.code_cache import spare_folders
from ..runtime.machine import blas_threads, usable_cores, usable_memory
from ..sources.source import source
from .reports import Report

_PACKAGE = Path(__file__).parents[1]
# The second process takes about 300 MB, which a job with less memory than this may not have to spare.
_AMPLE_MEMORY = 2e9
_FEATURES = (
    "backbone-torsions",
    "distances:all",
    "residue-distances:resid 0:resid 1",
    "positions:all",
    "angles:0-1-2",
    "com-distances:resid 0:resid 1",
)


def compile_command() -> Report:
    """Compile all loops, and the Python source too where its folder can be written."""
    with tempfile.TemporaryDirectory() as spare:
        _use_every_loop(Path(spare))
        if any(Path(spare).glob("*.code")):
            raise ResourceError(
                "The compiled code cannot be kept, since neither koopstream's folder nor the user's cache "
                "folder can be written. Set NUMBA_CACHE_DIR to a folder that can, here and in later runs."
            )
    compileall.compile_dir(_PACKAGE, quiet=2)
    return Report({}, [("Compiled", "all inner loops for this processor")])


@contextmanager
def compiling_alongside(workers: int | None) -> Iterator[None]:
    """Once a loop has to be compiled, a second process compiles those that are likely to be needed next."""

    def start() -> None:
        if min(workers or 2, usable_cores()) < 2 or usable_memory() < _AMPLE_MEMORY:
            return
        with suppress(OSError):  # This process can do without.
            spare = exits.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            spare_folders.append(Path(spare))
            exits.callback(spare_folders.clear)
            # It finds the package where this process did, and has no BLAS threads to spin.
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, spare],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            exits.enter_context(helper)
            exits.callback(helper.kill)

    with ExitStack() as exits:
        jit.before_first_compilation.append(start)
        exits.callback(jit.before_first_compilation.remove, start)
        yield


def _use_every_loop(spare: Path) -> None:
    """The products come first, since a run needs them last. `spare` takes what no cache can keep."""
    from ..validation.uncertainty import uncertainty

    spare_folders.append(spare)
    values = np.random.default_rng(0).normal(size=(1100, 170))
    with ExitStack() as exits, warnings.catch_warnings(action="ignore"):
        exits.callback(spare_folders.remove, spare)
        for kind, width in product((np.float32, np.float64), (24, 2)):
            narrow = values[:, :width].astype(kind)
            fit(narrow, 1, block_size=50, workers=1, progress=False)  # Small blocks make tasks to merge.
        _use_readers(spare, values)
        for kind in np.float32, np.float64:
            uncertainty(
                fit(values[:, :2].astype(kind), 1, progress=False), values[:, :2].astype(kind), progress=False
            )
            accumulate((values > 2).astype(kind), 1, progress=False)
            for basis in "gaussians:3", "polynomials:2":
                source(values[:, :1].astype(kind), basis=basis).read(0)
            for threads in 1, 2:
                with blas_threads(threads):
                    accumulate(values.astype(kind), 1, progress=False)
                    accumulate(values.cumsum(axis=1, dtype=kind), 1, precision="mixed", progress=False)


def _use_readers(folder: Path, values: np.ndarray) -> None:
    import mdtraj

    topology = mdtraj.Topology()
    chain = topology.add_chain()
    for _ in range(4):  # XTC compresses from ten atoms on.
        residue = topology.add_residue("GLY", chain)
        for name in "N", "CA", "C":
            topology.add_atom(name, mdtraj.element.get_by_symbol(name[0]), residue)
    topology.create_standard_bonds()
    xyz = np.cumsum(0.08 + 0.01 * values[:4, :36].reshape(4, 12, 3), axis=1)
    peptide = mdtraj.Trajectory(xyz, topology, None, np.full((4, 3), 5.0), np.full((4, 3), 90.0))
    peptide.save_xtc(str(folder / "peptide.xtc"))
    np.savetxt(folder / "table.txt", values[:4, :2])
    source(folder / "table.txt").read(0)
    for features in _FEATURES:
        source(folder / "peptide.xtc", top=peptide, features=features).read(0)
    peptide.xyz[:, -1] += 2000.0  # So large a grid has a decoder of its own.
    peptide.save_xtc(str(folder / "huge.xtc"))
    source(folder / "huge.xtc", top=peptide, features="distances:0-1").read(0)


if __name__ == "__main__":
    os.nice(19)  # It takes only the time that the run leaves unused.
    _use_every_loop(Path(sys.argv[1]))
