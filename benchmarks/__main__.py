"""Whole fits beside deeptime's: `python -m benchmarks [WORKLOAD...]`. Run it on an idle Linux machine."""

import argparse
from functools import partial

import numpy as np

from koopstream.units import show_bytes

from .measure import dgemm_rate, machine, measure, print_row
from .workloads import WORKLOADS, Workload, import_peer

_REPEATS = 3
_SECONDS_WORTH_REPEATING = 30


def compare(workload: Workload, rate: float) -> list[str]:
    flops = workload.flops()  # At the first run, this also writes the data.
    # The warm-up loads the compiled loops, and brings the files into the system's cache for both sides.
    ours = measure(workload.ours, repeats=_REPEATS, warm_up=workload.ours)
    trials = {
        chunk: measure(partial(workload.theirs, chunk), warm_up=import_peer) for chunk in workload.chunks
    }
    chunk = min(trials, key=lambda chunk: trials[chunk].seconds)
    theirs, seconds = trials[chunk], trials[chunk].seconds
    if seconds < _SECONDS_WORTH_REPEATING:
        again = measure(partial(workload.theirs, chunk), repeats=_REPEATS - 1, warm_up=import_peer)
        seconds = min(seconds, again.seconds)

    difference = np.abs(ours.value - theirs.value).max()
    if not difference <= workload.tolerance:
        raise SystemExit(f"{workload.title}: the eigenvalues differ by {difference:.1e}.")
    return [
        workload.title,
        f"{seconds:.2f} s",
        f"{ours.seconds:.2f} s",
        f"**{seconds / ours.seconds:.1f}×**",
        f"{workload.target:g}×",
        f"{flops / rate / ours.seconds:.0%}",
        f"{show_bytes(ours.peak_bytes)} ({show_bytes(theirs.peak_bytes)})",
        f"{difference:.0e}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    names = parser.parse_args().workloads or list(WORKLOADS)
    if unknown := set(names) - WORKLOADS.keys():
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(WORKLOADS)}")
    rate = dgemm_rate()
    print(f"{machine()}; dgemm at {rate / 1e9:.0f} GFLOP/s\n")
    columns = (
        "workload",
        "peer",
        "koopstream",
        "ratio",
        "target",
        "share of limit",
        "peak memory (peer's)",
        "Δλ",
    )
    print_row(columns, header=True)
    for name in names:
        print_row(compare(WORKLOADS[name], rate))


if __name__ == "__main__":
    main()
