"""Jobs that are killed while their project changes: `python -m tests.engine.soak RUNS [SEED]`.

A run must end in the result of an uninterrupted call on the project as it is then, or in a refusal of its
checkpoint. It may be refused only if the data or the function's values have changed.
"""

import contextlib
import faulthandler
import itertools
import multiprocessing
import os
import random
import runpy
import shutil
import signal
import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import koopstream as ks
from koopstream.engine import checkpoint
from koopstream.engine.tasks import Task
from koopstream.sources import identity
from tests import reference

CODE = """
import argparse, functools, pathlib
import mdtraj as md, numpy as np

args = argparse.Namespace(cutoff={cutoff}, shard={shard})
calls = []

class Settings:
    power = {power}

@functools.cache
def shift():
    return {shift}

def basis(x):
    calls.append(len(x))
    speed = float(pathlib.Path(__file__).with_name("speed.txt").read_text())
    return np.hstack([{wave}, np.abs(x) ** Settings.power, x[:, :1] < args.cutoff])

def features(frames):
    return basis(md.compute_distances(frames, [[4, 18], [0, 20]]).astype(float))
"""
WAVES = "np.sin(speed * x + shift())", "np.cos(np.pi / 2 - shift() - x * speed)"


def _fit_cells(data, **options):
    cells = ks.learn_basis(data, 2, n=6, **options)
    options = {name: f"{value}-fit" if name == "checkpoint" else value for name, value in options.items()}
    return ks.fit(ks.source(data, basis=cells), 2, **options).eigenvalues


CALLS = {
    "fit": lambda data, **options: ks.fit(data, 2, **options).eigenvalues,
    "scan": lambda data, **options: [each.eigenvalues for each in ks.scan(data, [1, 3], **options).models],
    "bootstrap": lambda data, **options: np.exp(
        -2 / ks.bootstrap(data, 2, samples=12, dim=2, **options).timescales
    ),
    "learned": _fit_cells,
}


class Project:
    """A folder with trajectories, a function and perhaps an index. `edits` counts the changes that matter."""

    def __init__(self, rng):
        self.rng, self.edits, self.folder = rng, 0, Path("project")
        self.is_md, self.is_large, self.has_index = (rng.random() < share for share in (0.15, 0.3, 0.3))
        self.values = {"cutoff": 0.72, "power": 0.5, "shift": 0.1, "speed": 9.0 if self.is_md else 0.4}
        identity._SMALL_PROJECT = 0 if self.is_large else 1 << 30
        (self.folder / "runs").mkdir(parents=True)
        shutil.copy(reference.SWARM / "peptide.pdb", self.folder)
        for number in range(6):
            self._write_run(number)
        self.rewrite_code()
        if self.has_index:
            self._write_index()

    def _write_run(self, number):
        path, seed = self.folder / "runs" / f"run{number}", self.rng.randrange(100)
        if self.is_md:
            shutil.copyfile(reference.SWARM / f"run{seed}.xtc", f"{path}.xtc")
        else:
            np.save(path, reference.trajectories([self.rng.randrange(200, 300)], 3, seed, start=0.5)[0])

    def _readers(self):
        features = f"{self.folder}/mine.py:features"
        return {"top": self.folder / "peptide.pdb", "features": features} if self.is_md else {}

    def _write_index(self):
        ks.write_index(self.folder / "runs", self.folder / "index.json", **self._readers())

    def open(self, by_index):
        options = self._readers() or {"basis": runpy.run_path(f"{self.folder}/mine.py")["basis"]}
        if by_index:
            options.pop("top", None)
        return ks.source(self.folder / ("index.json" if by_index else "runs"), **options)

    def _any_file(self):
        return self.rng.choice(sorted((self.folder / "runs").iterdir()))

    def keep(self):
        pass

    def rewrite_code(self):
        code = CODE.format(**self.values, shard=self.rng.randrange(99), wave=self.rng.choice(WAVES))
        (self.folder / "mine.py").write_text("# A comment.\n" * self.rng.randrange(3) + code)
        (self.folder / "speed.txt").write_text(str(self.values["speed"]))

    def move(self):
        self.folder = self.folder.rename(f"{self.folder}-moved")

    def copy(self):
        copy = shutil.copy2 if self.is_large else shutil.copyfile
        self.folder = shutil.copytree(self.folder, Path(f"{self.folder}-copy"), copy_function=copy)

    def touch(self):
        if not self.is_large:
            os.utime(self._any_file(), (1, 1))

    def edit_code(self):
        self.values[self.rng.choice(sorted(self.values))] *= self.rng.choice([1.01, 1.05])
        self.rewrite_code()
        self._edited()

    def edit_value(self):
        if self.is_md:
            return
        path = self._any_file()
        before, values = path.stat(), np.load(path)
        values[self.rng.randrange(len(values)), 0] += 1
        np.save(path, values)
        os.utime(path, ns=(0, before.st_mtime_ns + self.is_large))  # A checksum needs no new time.
        self._edited()

    def write_run(self):
        self._write_run(self.rng.randrange(8))
        if self.has_index:  # An old index would rightly leave a new file out.
            self._write_index()
        self._edited()

    def _edited(self):
        self.edits += 1
        if self.has_index and self.rng.random() < 0.5:
            self._write_index()

    def start_again(self):
        """What the refusals advise."""
        self.edits = 0
        for file in Path().glob("progress*"):
            shutil.rmtree(file) if file.is_dir() else file.unlink()
        if self.has_index:
            self._write_index()


CHANGES = [Project.keep, Project.rewrite_code, Project.move, Project.copy, Project.touch] * 2
CHANGES += [Project.edit_code, Project.edit_code, Project.edit_value, Project.write_run]


def _job(project, call, options, kill, answer):
    """Runs in a process of its own, which signals itself as a task starts or in the middle of a save."""
    owner, name, number, kind = kill
    count, original = itertools.count(), getattr(owner, name)

    def fatal(*arguments):
        if next(count) == number:
            os.kill(os.getpid(), kind)
        return original(*arguments)

    faulthandler.dump_traceback_later(100, exit=True)  # A job that hangs fails, and shows where.
    setattr(owner, name, fatal)
    if number >= 0:  # Save after every task.
        checkpoint._INTERVAL, checkpoint._SHARE = 0, 1e9
    try:
        answer.send(call(project.open(project.has_index), checkpoint="progress", block_size=50, **options))
    except ks.InputError as error:
        answer.send(str(error))
    finally:
        if options["executor"]:
            options["executor"].shutdown()


def _attempt(project, call, rng, killed):
    """The result, the text of a refusal, or None after a kill."""
    # The small budgets make a bootstrap work in batches. They are too small for learning a basis.
    budgets = [None, "200MB", "1GB"] if call is _fit_cells else [None, "300kB", "400kB", "1MB"]
    options = {"workers": rng.randint(1, 3), "memory": rng.choice(budgets)}
    options["executor"] = ThreadPoolExecutor(2) if rng.random() < 0.2 else None
    place = rng.choice([(Task, "run"), (os, "replace")])
    kind = rng.choice([signal.SIGKILL, signal.SIGTERM])
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    kill = (*place, rng.randrange(10) if killed else -1, kind)
    job = context.Process(target=_job, args=(project, call, options, kill, theirs))
    job.start()
    job.join()
    assert job.exitcode in ((0, -signal.SIGKILL, -signal.SIGTERM, 128 + signal.SIGTERM) if killed else (0,))
    return ours.recv() if ours.poll() else None


def run(seed, tally):
    rng = random.Random(seed)
    project, name = Project(rng), rng.choice([*CALLS][:3] * 3 + ["learned"])
    tally[name] += 1
    for kills_left in itertools.count(rng.randint(1, 3), -1):
        outcome = _attempt(project, CALLS[name], rng, killed=kills_left > 0)
        if outcome is None:
            tally["kills"] += 1
        elif isinstance(outcome, str):
            assert project.edits, f"Refused without a reason: {outcome}"
            assert "belongs to another run" in outcome or "Write the index again" in outcome, outcome
            tally["refusals"] += 1
            project.start_again()
        else:
            # Sums in another order, or of a rewritten formula, differ by 1e-15. The solve amplifies that by
            # up to the condition number of these nearly dependent functions.
            expected = CALLS[name](project.open(by_index=False))
            np.testing.assert_allclose(outcome, expected, rtol=0, atol=1e-8)
            tally["right results"] += 1
            project.edits = 0
            if kills_left <= 0:
                return
        if kills_left > 0:
            rng.choice(CHANGES)(project)


def main(n_runs, first_seed=0):
    warnings.simplefilter("ignore", ks.KoopstreamWarning)  # The runs are too short for good models.
    tally = Counter()
    for seed in range(first_seed, first_seed + n_runs):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            try:
                run(seed, tally)
            except Exception as error:
                error.add_note(f"Repeat it with: python -m tests.engine.soak 1 {seed}")
                raise
    print(f"{n_runs} runs:", ", ".join(f"{count} {name}" for name, count in sorted(tally.items())))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
