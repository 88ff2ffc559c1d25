"""How the files in this folder were made, apart from the six that `test_version1.py` reads.

Release 0.1.0 ran this script in an empty folder. The tests repeat its calls with today's code.
"""

import itertools
import os
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import numpy as np

import koopstream as ks
from koopstream.engine.tasks import Task

SWARM = Path(__file__).resolve().parents[3] / "examples" / "swarm"
MODIFIED = 1_700_000_000_123_456_789
SMALL = {"block_size": 25, "workers": 1}
MD = {"top": "./peptide.pdb"}
DEFINITIONS = [
    "backbone-torsions",
    "distances:0-20,4-16",
    "inverse-distances:1-9",
    "angles:1-4-6",
    "dihedrals:1-4-6-8",
    "residue-distances:resid 0:resid 2",
    "contacts:resid 0:resid 2:cutoff=0.33",
    "positions:name CA or name N or name C",
    "rmsd:./peptide.pdb:mass > 2",
]
FUNCTIONS = """
import mdtraj as md
import numpy as np

SCALE = 2.0

def reach(frames):
    return SCALE * md.compute_distances(frames, [[0, 20], [4, 16]])

def waves(x):
    return np.hstack([x, np.sin(SCALE * x)])
"""


def functions(scale="2.0"):
    namespace = {"__name__": "mine"}
    exec(FUNCTIONS.replace("2.0", scale), namespace)
    return namespace["reach"], namespace["waves"]


def arrays():
    """Six noisy runs. They are made from whole numbers, so they have the same bits on any machine."""
    steps = (np.random.PCG64(0).random_raw((6, 310, 3)) >> 54).astype(np.int64) - 512
    return [sum(run[i : i + 300] * [1, i < 6, i < 3] for i in range(10)) / 1024 for run in steps]


def write_inputs():
    os.mkdir("runs")
    for i, x in enumerate(arrays()):
        np.save(f"runs/run{i}.npy", x)
        shutil.copy(SWARM / f"run{i}.xtc", ".")
    shutil.copy(SWARM / "peptide.pdb", ".")
    for file in Path().rglob("*.*"):
        os.utime(file, ns=(MODIFIED, MODIFIED))


@contextmanager
def relative_paths():
    """Make koopstream record the current folder as ".", so that what it writes is valid in any folder."""
    here = os.getcwd()

    def shortened(function):
        return lambda path, **options: function(path, **options).replace(here, ".", 1)

    with mock.patch.multiple(
        os.path, **{f.__name__: shortened(f) for f in (os.path.realpath, os.path.abspath)}
    ):
        yield


@contextmanager
def counting_tasks(stop_at=None):
    """Gives a counter of the tasks that start. Number `stop_at` interrupts the call."""
    count, run = itertools.count(), Task.run

    def counted(*arguments):
        if next(count) == stop_at:
            raise KeyboardInterrupt
        return run(*arguments)

    with mock.patch.object(Task, "run", counted), suppress(KeyboardInterrupt):
        yield count


def md_source(features, **options):
    return ks.source("run?.xtc", **MD, features=features, **options)


def _featurize(**options):
    ks.featurize("runs", "store.h5", **options)
    return ks.accumulate("store.h5", 3).cov_00


def _bootstrap(**options):
    return ks.bootstrap("runs", 3, samples=4, robust=False, **options).timescales[:, 0]


# For each checkpoint: the call, and the task at which it was interrupted.
CALLS = {
    "pass1": (lambda **options: ks.fit("runs", 3, **options).eigenvalues, 7),
    "pass2": (lambda **options: ks.fit("runs", 3, **options).eigenvalues, 25),
    "finished": (lambda **options: ks.fit("runs", 3, **options).eigenvalues, None),
    "arrays": (lambda **options: ks.fit(arrays(), 3, **options).eigenvalues, 25),
    "md": (lambda **options: ks.accumulate(md_source(DEFINITIONS), 5, **options).cov_0t, 2),
    "function": (lambda **options: ks.accumulate(md_source(functions()[0]), 5, **options).cov_0t, 2),
    "shard": (lambda **options: ks.accumulate("runs", 3, shard=(1, 2), **options).cov_0t, 3),
    "scan": (lambda **options: ks.scan("runs", [1, 3], **options).timescales[:, 0], 25),
    "bootstrap": (_bootstrap, 25),
    "average": (lambda **options: ks.expectation(None, "runs", functions()[1], **options), 7),
    "store": (_featurize, 7),
}


def write_all():
    reach, waves = functions()
    ks.write_index("runs", "arrays_index.json")
    ks.write_index("run?.xtc", "md_index.json", **MD, features=DEFINITIONS)
    ks.write_index("run?.xtc", "function_index.json", **MD, features=reach)
    for i in range(2):
        ks.save(ks.accumulate("runs", 3, shard=(i, 2)), f"first{i}.h5")
    ks.save(weights := ks.reweight(ks.merge("first?.h5")), "shard_weights.h5")
    for i in range(2):
        ks.save(ks.accumulate("runs", 3, shard=(i, 2), weights=weights, symmetric=True), f"second{i}.h5")
    ks.save(ks.accumulate("runs/run[0-3].npy", 3), "four_runs.h5")
    sources = {
        "gaussians": ks.source("runs", basis="gaussians:6,seed=3"),
        "polynomials": ks.source("runs", columns=[2, 0], basis="polynomials:2"),
        "basis_function": ks.source("runs", basis=waves),
        "md": md_source(DEFINITIONS),
        "function": md_source(reach),
    }
    slow = {}
    for name, data in sources.items():
        ks.save(model := ks.fit(data, 3, method="symmetrized", dim=2), f"{name}_model.h5")
        slow[name] = model.transform(data.read(1))[:40]
    np.savez("slow.npz", **slow, md_features=sources["md"].read(1))
    for name, (call, stop_at) in CALLS.items():
        with counting_tasks(stop_at):
            call(checkpoint=f"{name}.checkpoint", **SMALL)
    os.rename(".store.h5.partial", "store.draft")


if __name__ == "__main__":
    write_inputs()
    with relative_paths():
        write_all()
