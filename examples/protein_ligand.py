"""The paper's protein-ligand study, on your own trajectories.

The features are the distances between the ligand and each residue of the protein. The script compares the
three estimators by their timescales and their free energy, and writes a structure for each minimum:

    python examples/protein_ligand.py "runs/*.xtc" --top complex.pdb --ligand "resname BEN" \\
        --lags 10 20 50 100 200 --lag 100 --out binding
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import mdtraj
import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import koopstream as ks

Method = Literal["symmetrized", "nonreversible", "reversible"]
METHODS: tuple[Method, ...] = ("symmetrized", "nonreversible", "reversible")
BINS = 40
SMOOTHING_BINS = 1.5
BASIN_DEPTH_KT = 0.5
SMALLEST_BASIN = 0.005  # The probability within that depth of a minimum.


class Minimum(NamedTuple):
    """A minimum of the free energy, in kT above the lowest, and the frame that lies closest to it."""

    energy: float
    run: int
    frame: int


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse_arguments(argv)
    arguments.out.mkdir(parents=True, exist_ok=True)

    # The trajectories are decoded once. All later passes read the much smaller store.
    protein = f"({arguments.protein}) and not ({arguments.ligand})"
    distances = open_runs(arguments, ks.features.residue_distances(protein, arguments.ligand))
    ks.featurize(distances, arguments.out / "distances.h5")
    data = ks.source(arguments.out / "distances.h5")
    print(data)

    # The models come first, so that a wrong lag does not wait for the bootstrap.
    models = {method: ks.fit(data, arguments.lag, method=method) for method in METHODS}
    if (rank := min(model.rank for model in models.values())) < 2:
        raise ks.InputError(f"The distances span {rank} direction, and a map needs 2. Select more residues.")
    slow = {method: ks.project(model, data, dim=2) for method, model in models.items()}
    maps = {method: ks.histogram(models[method].weights, data, slow[method], bins=BINS) for method in METHODS}
    minima = find_minima(maps["reversible"], slow["reversible"])[: arguments.minima]
    ks.save(models["reversible"], arguments.out / "model.h5")
    write_structures(arguments, minima)

    figure = Figure((13, 7), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False).flat
    kinetics, landscapes = top.subplots(1, 3, sharey=True), bottom.subplots(1, 3)
    for method, above, below in zip(METHODS, kinetics, landscapes, strict=True):
        scan = ks.scan(data, arguments.lags, method=method, samples=arguments.samples, dim=3)
        ks.plots.timescales(scan, ax=above)
        ks.plots.free_energy(maps[method], ax=below)
        title = f"{method}, {'as sampled' if models[method].weights is None else 'reweighted'}"
        below.set(title=title, xlabel="slow coordinate 1", ylabel="slow coordinate 2")
        # The same frames are marked in each map, which shows whether the methods agree on the states.
        for number, (_, run, frame) in enumerate(minima, 1):
            disc = {"boxstyle": "circle", "facecolor": "white"}
            below.text(*slow[method][run][frame], str(number), ha="center", va="center", bbox=disc)
        print(models[method])
    figure.savefig(arguments.out / "binding.png", dpi=110)
    print(f"Wrote the figure, the structures, the model and the distances to {arguments.out}")


def open_runs(arguments: argparse.Namespace, features: Any) -> ks.Source:
    inputs = [ks.parts(pattern) for pattern in arguments.runs] if arguments.parts else arguments.runs
    return ks.source(inputs, top=arguments.top, features=features, skip=arguments.skip, dt=arguments.dt)


def find_minima(landscape: ks.Histogram, slow: list[np.ndarray]) -> list[Minimum]:
    """The minima of the smoothed free energy, lowest first. `slow` holds each run's coordinates."""
    smooth = ndimage.gaussian_filter(landscape.probabilities, SMOOTHING_BINS, mode="constant")
    energy = ks.Histogram(landscape.edges, smooth).free_energy
    widths = np.array([edges[1] - edges[0] for edges in landscape.edges])
    candidates = (energy == ndimage.minimum_filter(energy, 3)) & np.isfinite(energy)
    minima = []
    for i, j in np.argwhere(candidates):
        basins, _ = ndimage.label(energy <= energy[i, j] + BASIN_DEPTH_KT, np.ones((3, 3)))
        basin = basins == basins[i, j]
        # Noise makes dips within a larger basin, and islands of a few frames.
        if energy[basin].min() < energy[i, j] or smooth[basin].sum() < SMALLEST_BASIN:
            continue
        centre = landscape.centers[0][i], landscape.centers[1][j]
        gaps = [np.linalg.norm((run - centre) / widths, axis=1) for run in slow]
        closest = int(np.argmin([each.min(initial=np.inf) for each in gaps]))
        minima.append(Minimum(energy[i, j], closest, int(gaps[closest].argmin())))
    return sorted(minima)


def write_structures(arguments: argparse.Namespace, minima: list[Minimum]) -> None:
    """Write each minimum's frame, with all its atoms, as a PDB file."""
    # Opened just as the distances were, so frames have the same numbers after any skip or overlap of parts.
    frames = open_runs(arguments, box_and_positions)
    topology = mdtraj.load_topology(arguments.top)
    for earlier in arguments.out.glob("minimum*.pdb"):
        if earlier.stem.removeprefix("minimum").isdigit():
            earlier.unlink()  # It would pass for a minimum of this run.
    for number, (energy, run, frame) in enumerate(minima, 1):
        box, positions = np.split(frames.read(run, frame, frame + 1).reshape(1, -1, 3), [3], axis=1)
        structure = mdtraj.Trajectory(positions, topology)
        structure.unitcell_vectors = box if box.any() else None
        structure.save_pdb(str(arguments.out / f"minimum{number}.pdb"))
        print(f"minimum{number}.pdb: {energy:.1f} kT, frame {arguments.skip + frame} of {frames.names[run]}")


def box_and_positions(frames: mdtraj.Trajectory) -> np.ndarray:
    """The three box vectors, or zeros if there is no box, and then the atoms: (frames, 3 + atoms, 3)."""
    box = frames.unitcell_vectors
    return np.concatenate([np.zeros((len(frames), 3, 3)) if box is None else box, frames.xyz], axis=1)


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("runs", nargs="+", help="trajectory files, patterns or folders")
    add("--top", required=True, help="the topology")
    add("--ligand", required=True, help="an mdtraj selection, such as 'resname BEN'")
    add("--protein", default="protein", help="an mdtraj selection (default: protein)")
    add("--lags", nargs="+", required=True, help="of the timescales, in frames or as times such as 5ns")
    add("--lag", required=True, help="of the free energy and the structures")
    add("--samples", type=int, default=100, help="bootstrap replicates, or 0 for no bands (default: 100)")
    add("--minima", type=int, default=3, help="write at most this many structures (default: 3)")
    add("--skip", type=int, default=0, help="frames to leave out at the start of each run")
    add("--parts", action="store_true", help="each quoted pattern matches the consecutive parts of one run")
    add("--dt", help="the time between frames, if the files do not give it")
    add("--out", type=Path, default="binding", help="a folder for the results (default: binding)")
    arguments = parser.parse_args(argv)
    if arguments.minima < 1:
        parser.error(f"--minima {arguments.minima} asks for no structure. Give at least 1.")
    return arguments


if __name__ == "__main__":
    try:
        main()
    except ks.KoopstreamError as error:
        sys.exit(f"error: {error}")
