"""Draw the paper's figures for the 1-D and the 2-D diffusion, and compare the estimates with exact values."""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from pathlib import Path

import matplotlib
from tqdm import tqdm

from .drawing import STYLE
from .experiments import DOUBLE_WELL, TRIPLE_WELL, Results, Study, repeat, stack
from .figures import one_dimensional, two_dimensional
from .overview import overview
from .table import table


def main() -> None:
    arguments, start = parse_arguments(), time.perf_counter()
    arguments.out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
        one, two = (run(study, arguments.repeats, pool) for study in (DOUBLE_WELL, TRIPLE_WELL))
    print(table([(DOUBLE_WELL, one), (TRIPLE_WELL, two)]))
    with matplotlib.rc_context(STYLE):
        one_dimensional(DOUBLE_WELL, one).savefig(arguments.out / "double_well.png")
        two_dimensional(TRIPLE_WELL, two).savefig(arguments.out / "triple_well.png")
        overview().savefig(arguments.out / "overview.png")
    elapsed, cpu = time.perf_counter() - start, sum(os.times()[:4])
    print(
        f"Wrote the figures to {arguments.out} in {elapsed:.0f} s ({cpu:.0f} s of CPU time).", file=sys.stderr
    )


def run(study: Study, repeats: int, pool: Executor) -> Results:
    """Repeat i has the seed i."""
    outcomes = pool.map(partial(repeat, study), range(repeats))
    results = stack(list(tqdm(outcomes, study.name, repeats, disable=None)))
    if doubts := results.doubts.sum():
        print(f"{study.name}: {doubts} warnings. The estimates they concern are kept.", file=sys.stderr)
    return results


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m examples.paper", description=__doc__)
    parser.add_argument("--repeats", type=int, default=30, help="independent experiments (default: 30)")
    parser.add_argument("--workers", type=int, default=2, help="processes of about 0.6 GB each (default: 2)")
    parser.add_argument("--out", type=Path, default="docs/figures", help="a folder (default: docs/figures)")
    arguments = parser.parse_args()
    if arguments.repeats < 2 or arguments.workers < 1:
        parser.error("Give at least 2 repeats, which a standard deviation needs, and at least 1 worker.")
    return arguments


if __name__ == "__main__":
    main()
