"""The XTC workloads, made from coordinates that OpenMM simulates, since decoding speed depends on them.

Simulating every frame would take days. So each workload rests on one short run of real frames, and a file
is a Markov walk through them: a step moves a few frames forward or back, or with probability 1% to any frame.
Every coordinate then gets Gaussian noise of 0.005 nm. The files compress like real ones and their features
have full rank, but their kinetics are those of the walk, not of the molecule.

peptide          25 files × 5,000 frames × 101 atoms. Real: 2,000 frames (0.8 ns) of the heptapeptide SAFANLP
                 in implicit solvent at 400 K. The box is added afterwards.
protein-ligand   50 files × 200 frames × 3,292 atoms. Real: 200 frames (8 ps) of the villin headpiece in
                 water. The protein is 11 copies of its residues 2 to 21 on a grid, each on its own walk. The
                 ligand is one of its phenylalanine side chains, which drifts about and through that protein.
solvated         10 files × 2,000 frames × 8,867 atoms. The same run, whole: 582 atoms of protein, then 93%
                 solvent. Its 35 Cα atoms make 595 pairs.

The last workload is no walk, and has no noise, so that its distances are as nearly dependent as real ones.

simulated        12 files × 10,000 frames × 101 atoms: 1.9 ns of the heptapeptide in vacuum at 500 K.
                 44 of its heavy atoms make 946 pairs.
"""

import functools
import multiprocessing
import random
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import mdtraj
import numpy as np
from numpy.typing import NDArray

from koopstream.errors import check_choice, optional_import

SEED = 1
NOISE_NM = 0.005
JUMP_PROBABILITY = 0.01
PS_PER_FRAME = 10.0

Runs = Iterator[mdtraj.Trajectory]


class MdFiles(NamedTuple):
    """One workload. `selections` are the arguments of its feature definition, as mdtraj selection strings."""

    paths: list[Path]
    top: Path
    selections: tuple[str, ...]


def prepare(name: str, folder: Path) -> MdFiles:
    """The files of a workload, in `folder / name`. They are written on first use, which needs OpenMM."""
    check_choice("name", name, _WORKLOADS)
    make_runs, n_files, selections = _WORKLOADS[name]
    home = folder / name
    if not home.is_dir():
        # Renamed once complete, so that an interrupted attempt is never taken for the workload.
        draft = folder / f"{name}.partial"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        for number, run in zip(range(n_files), make_runs(np.random.default_rng(SEED)), strict=False):
            run.save_xtc(str(draft / f"run{number}.xtc"))
        run[0].save_pdb(str(draft / "top.pdb"))
        draft.rename(home)
    return MdFiles([home / f"run{number}.xtc" for number in range(n_files)], home / "top.pdb", selections)


def prepare_all(folder: Path) -> None:
    """All workloads, two at a time. Those that rest on the same simulation share a process."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        groups = [("peptide",), ("protein-ligand", "solvated"), ("simulated",)]
        list(pool.map(_prepare_each, groups, [folder] * len(groups)))


def _prepare_each(names: tuple[str, ...], folder: Path) -> None:
    for name in names:
        prepare(name, folder)


def _peptide_runs(rng: np.random.Generator) -> Runs:
    app = _openmm_app()
    force_field = app.ForceField("amber99sbildn.xml", "amber99_obc.xml")
    real = _simulate(_peptide(), force_field, app.NoCutoff, kelvin=400, frames=2_000, steps_per_frame=100)
    real.center_coordinates()
    while True:
        yield _in_box(_walk(real.xyz, 5_000, rng) + 2, real.topology, np.full(3, 4.0))


def _simulated_runs(rng: np.random.Generator) -> Runs:
    app = _openmm_app()
    force_field = app.ForceField("amber99sbildn.xml")
    real = _simulate(_peptide(), force_field, app.NoCutoff, kelvin=500, frames=120_000, steps_per_frame=4)
    real.center_coordinates()
    for xyz in np.split(real.xyz, 12):
        yield _in_box(xyz + 3, real.topology, np.full(3, 6.0))


def _protein_ligand_runs(rng: np.random.Generator) -> Runs:
    real = _simulate_villin()
    piece = real.atom_slice(real.topology.select("resid 1 to 20")).center_coordinates()
    ligand = real.atom_slice(real.topology.select("resid 5 and sidechain")).center_coordinates()
    box = np.array([9.0, 7.0, 7.0])
    sites = [box / 2 + 2.2 * (np.array(cell) - (1, 0.5, 0.5)) for cell in np.ndindex(3, 2, 2)][:11]

    topology = mdtraj.Topology()
    _add_chain(topology, list(piece.topology.residues) * len(sites))
    _add_chain(topology, list(ligand.topology.residues), rename="LIG")
    while True:
        parts = [_walk(piece.xyz, 200, rng) + site for site in sites]
        parts.append(_walk(ligand.xyz, 200, rng) + box / 2 + _drift(200, rng)[:, None])
        yield _in_box(np.concatenate(parts, axis=1), topology, box)


def _solvated_runs(rng: np.random.Generator) -> Runs:
    real = _simulate_villin()
    while True:
        yield _in_box(_walk(real.xyz, 2_000, rng), real.topology, real.unitcell_lengths[0])


_WORKLOADS: dict[str, tuple[Callable[[np.random.Generator], Runs], int, tuple[str, ...]]] = {
    "peptide": (_peptide_runs, 25, ()),
    "simulated": (_simulated_runs, 12, ("(resid 0 to 5 or name N) and not element H",)),
    "protein-ligand": (_protein_ligand_runs, 50, ("protein", "resname LIG")),
    "solvated": (_solvated_runs, 10, ("name CA",)),
}


def _walk(real: NDArray[np.float32], frames: int, rng: np.random.Generator) -> NDArray[np.float32]:
    """Noisy copies of the real frames, in the order of a random walk that is reflected at both ends."""
    count = len(real)
    jumps = rng.random(frames) < JUMP_PROBABILITY
    jumps[0] = True
    steps = np.where(jumps, rng.integers(2 * count, size=frames), rng.integers(-10, 11, size=frames))
    unfolded = steps.cumsum() % (2 * count)
    xyz = real[np.minimum(unfolded, 2 * count - 1 - unfolded)]
    for frame in xyz:
        frame += NOISE_NM * rng.standard_normal(frame.shape, dtype=np.float32)
    return xyz


def _drift(frames: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """A path about the origin, 1 nm wide along each axis, that forgets its past in about 30 frames."""
    memory = np.exp(-1 / 30)
    path = rng.standard_normal((frames, 3))
    for frame in range(1, frames):
        path[frame] = memory * path[frame - 1] + np.sqrt(1 - memory**2) * path[frame]
    return path


def _in_box(xyz: NDArray[Any], topology: mdtraj.Topology, lengths: NDArray[Any]) -> mdtraj.Trajectory:
    frames = len(xyz)
    times = PS_PER_FRAME * np.arange(frames)
    return mdtraj.Trajectory(xyz, topology, times, np.tile(lengths, (frames, 1)), np.full((frames, 3), 90.0))


def _add_chain(topology: mdtraj.Topology, residues: list[Any], rename: str | None = None) -> None:
    chain = topology.add_chain()
    for original in residues:
        residue = topology.add_residue(rename or original.name, chain, resSeq=topology.n_residues + 1)
        for atom in original.atoms:
            topology.add_atom(atom.name, atom.element, residue)


def _openmm_app() -> Any:
    return optional_import("openmm.app", "Writing the XTC workloads", "openmm")


def _villin_file() -> str:
    return str(Path(_openmm_app().__file__).parent / "data" / "test.pdb")


@functools.cache
def _simulate_villin() -> mdtraj.Trajectory:
    app = _openmm_app()
    villin = app.PDBFile(_villin_file())
    force_field = app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
    return _simulate(villin, force_field, app.PME, kelvin=300, frames=200, steps_per_frame=10)


def _peptide() -> Any:
    app = _openmm_app()
    villin = mdtraj.load_pdb(_villin_file())
    heavy = villin.atom_slice(villin.topology.select("resid 14 to 20 and not element H"))
    # The next residue's nitrogen lies where the terminal oxygen belongs.
    oxygen = villin.xyz[0, villin.topology.select("resid 21 and name N")]
    heavy.topology.add_atom("OXT", mdtraj.element.oxygen, heavy.topology.residue(-1))
    heavy.topology.add_bond(*(heavy.topology.residue(-1).atom(name) for name in ("C", "OXT")))
    peptide = mdtraj.Trajectory(np.concatenate([heavy.xyz[0], oxygen]), heavy.topology)
    molecule = app.Modeller(peptide.topology.to_openmm(), peptide.openmm_positions(0))
    random.seed(SEED)  # Hydrogens start from random places.
    molecule.addHydrogens()
    return molecule


def _simulate(
    molecule: Any, force_field: Any, method: Any, *, kelvin: float, frames: int, steps_per_frame: int
) -> mdtraj.Trajectory:
    """Langevin dynamics on one core, in steps of 4 fs, which heavier hydrogens allow."""
    import openmm
    from openmm import app, unit

    system = force_field.createSystem(
        molecule.topology, nonbondedMethod=method, constraints=app.HBonds, hydrogenMass=3 * unit.amu
    )
    integrator = openmm.LangevinMiddleIntegrator(kelvin, 1, 0.004)
    integrator.setRandomNumberSeed(SEED)
    # For a small molecule, OpenMM's plain code is the faster one.
    platform, properties = ("CPU", {"Threads": "1"}) if method is app.PME else ("Reference", {})
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName(platform), properties)
    context.setPositions(molecule.positions)
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=50)
    context.setVelocitiesToTemperature(kelvin, SEED)
    integrator.step(20 * steps_per_frame)  # Minimising has cooled it.

    xyz = np.empty((frames, system.getNumParticles(), 3), np.float32)
    for frame in xyz:
        integrator.step(steps_per_frame)
        state = context.getState(getPositions=True, enforcePeriodicBox=method is app.PME)
        frame[:] = state.getPositions(asNumpy=True).value_in_unit(unit.nanometer)
    lengths = np.diag(state.getPeriodicBoxVectors(asNumpy=True).value_in_unit(unit.nanometer))
    return _in_box(xyz, mdtraj.Topology.from_openmm(molecule.topology), lengths)
