"""Whole fits beside deeptime's: `python -m benchmarks [WORKLOAD...]`. Run it on an idle Linux machine."""

import argparse
from functools import partial

import numpy as np

from koopstream.units import show_bytes

from .measure import Measurement, best, dgemm_rate, machine, measure, print_row
from .workloads import WORKLOADS, Workload, import_peer

_ROUNDS, _RUNS_PER_ROUND = 3, 2
_SECONDS_WORTH_REPEATING = 30


def race(workload: Workload) -> tuple[Measurement, Measurement]:
    """Our best run and the peer's. They take turns, so that both meet the same moods of the machine."""
    # The warm-up loads the compiled loops, and brings the files into the system's cache for both sides.
    first = measure(workload.ours, warm_up=workload.ours)
    peers = [partial(workload.theirs, chunk) for chunk in workload.chunks]
    trials = {peer: measure(peer, warm_up=import_peer) for peer in peers}
    peer = min(trials, key=lambda peer: trials[peer].seconds)
    ours, theirs = [first], [trials[peer]]
    for _ in range(_ROUNDS if trials[peer].seconds < _SECONDS_WORTH_REPEATING else 0):
        ours.append(measure(workload.ours, repeats=_RUNS_PER_ROUND, warm_up=workload.ours))
        theirs.append(measure(peer, repeats=_RUNS_PER_ROUND, warm_up=import_peer))
    return best(ours), best(theirs)


def compare(workload: Workload, rate: float) -> list[str]:
    flops = workload.flops()  # At the first run, this also writes the data.
    ours, theirs = race(workload)
    difference = np.abs(ours.value - theirs.value).max()
    if not difference <= workload.tolerance:
        raise SystemExit(f"{workload.title}: the eigenvalues differ by {difference:.1e}.")
    return [
        workload.title,
        f"{theirs.seconds:.2f} s",
        f"{ours.seconds:.2f} s",
        f"**{theirs.seconds / ours.seconds:.1f}×**",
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
