"""A study of binding, step by step: where the ligand binds, how strongly, and how fast.

    python examples/protein_ligand.py "runs/*.xtc" --top complex.pdb --ligand "resname BEN" \\
        --lags 10 20 50 100 200 --lag 100 --out binding

`koopstream analyze --ligand` makes the same study and its choices. Start from this script to make your own.
simulate_binding.py writes input to try it on.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

import koopstream as ks


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse_arguments(argv)
    data = inverse_distances(arguments)
    cells = ks.source(data, basis=ks.learn_basis(data, arguments.lag))
    model = ks.fit(cells, arguments.lag)
    states = ks.find_states(model, cells, arguments.states)
    ks.save(model, arguments.out / "model.h5")
    describe(states, ks.uncertainty(states, cells))
    write_structures(data, states, arguments.out)

    lags = sorted({model.lag, *usable_lags(cells, arguments.lags)})
    scan = ks.scan(cells, lags, dim=3, errors=not arguments.samples, samples=arguments.samples)
    figure = Figure((12, 8), layout="constrained")
    kinetics, surface, network, populations = (panel.subplots() for panel in figure.subfigures(2, 2).flat)
    ks.plots.timescales(scan, ax=kinetics)
    # The coordinates of cells are step functions, so the surface is drawn on the smooth ones underneath.
    dim = min(2, len(model.smooth.eigenvalues))
    slow = ks.project(model.smooth, data, dim=dim)
    places = [slow[run][frame] for run, frame in states.representatives]
    names = "slow coordinate 1", "slow coordinate 2"
    ks.plots.free_energy(ks.histogram(model, cells, slow, bins=40), names=names, marks=places, ax=surface)
    ks.plots.network(states, ax=network)
    ks.plots.populations(states, ax=populations)
    figure.savefig(arguments.out / "binding.png", dpi=100)
    print(f"Wrote the figure, the structures, the model and the features to {arguments.out}")


def inverse_distances(arguments: argparse.Namespace) -> ks.Source:
    """1 / distance from the ligand to each residue, which tells contacts apart and ignores far-off motion."""
    protein = f"({arguments.protein}) and not ({arguments.ligand})"
    features = ks.features.inverse_residue_distances(protein, arguments.ligand)
    inputs = [ks.parts(pattern) for pattern in arguments.runs] if arguments.parts else arguments.runs
    runs = ks.source(inputs, top=arguments.top, features=features, skip=arguments.skip, dt=arguments.dt)
    # The trajectories are decoded once. All later passes read the much smaller store.
    arguments.out.mkdir(parents=True, exist_ok=True)
    ks.featurize(runs, arguments.out / "features.h5")
    print(runs)
    return ks.source(arguments.out / "features.h5")


def usable_lags(cells: ks.Source, lags: Sequence[str]) -> list[int]:
    """Those of the lags that give a model, in frames. The runs may be too short for the others."""
    usable = []
    for lag in lags:
        try:
            usable.append(ks.fit(cells, lag, dim=1).lag)
        except (ks.InputError, ks.EstimationError) as error:
            print(f"The lag {lag} is left out: {error}", file=sys.stderr)
    return usable


def describe(states: ks.States, errors: ks.Uncertainty) -> None:
    factor, unit = (states.dt / 1000, "ns") if states.dt else (1, "frames")
    for i, (low, high) in enumerate(errors.interval(of="populations").T):
        # An inverse distance above that of the other states means a contact.
        contrasts = states.markers(i, n=states.contrasts.shape[1])
        closer = [name for name, contrast in contrasts.items() if contrast > 0.5][:3]
        print(
            f"state {i + 1}: population {states.populations[i]:.3f} ({low:.3f} to {high:.3f}), lifetime "
            f"{states.lifetimes[i] * factor:.3g} {unit}, marked by {', '.join(closer) or 'no contacts'}"
        )


def write_structures(data: ks.Source, states: ks.States, folder: Path) -> None:
    for earlier in folder.glob("state*.pdb"):
        if earlier.stem.removeprefix("state").isdigit():
            earlier.unlink()  # It would pass for a state of this run.
    for number, place in enumerate(states.representatives, 1):
        ks.extract(data, [place], folder / f"state{number}.pdb", whole=True)


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("runs", nargs="+", help="trajectory files, patterns or folders")
    add("--top", required=True, help="the topology")
    add("--ligand", required=True, help="an mdtraj selection, such as 'resname BEN'")
    add("--protein", default="protein", help="an mdtraj selection (default: protein)")
    add("--lags", nargs="+", required=True, help="of the timescales, in frames or as times such as 5ns")
    add("--lag", required=True, help="of the states")
    add("--states", "--minima", type=int, help="how many states (default: from the gap in the timescales)")
    add("--samples", type=int, default=0, help="bootstrap replicates for the bands (default: first order)")
    add("--skip", type=int, default=0, help="frames to leave out at the start of each run")
    add("--parts", action="store_true", help="each quoted pattern matches the consecutive parts of one run")
    add("--dt", help="the time between frames, if the files do not give it")
    add("--out", type=Path, default="binding", help="a folder for the results (default: binding)")
    return parser.parse_args(argv)


if __name__ == "__main__":
    try:
        main()
    except ks.KoopstreamError as error:
        sys.exit(f"error: {error}")
