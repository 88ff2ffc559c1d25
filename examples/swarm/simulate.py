"""Simulate short runs of capped alanine that all start in the α-helical basin. Needs OpenMM.

python examples/swarm/simulate.py                      writes peptide.pdb and run0.xtc, run1.xtc, ...
python examples/swarm/simulate.py --reference FILE     writes one long run at equilibrium instead
"""

import argparse
import random
from pathlib import Path

import mdtraj
import numpy as np
import openmm
from numpy.typing import NDArray
from openmm import app, unit

SEED = 1
RUNS, FRAMES, REFERENCE_FRAMES = 100, 80, 40_000
STEP_PS, STEPS_PER_FRAME = 0.004, 100
KELVIN, FRICTION_PER_PS = 300, 1
FORCE_FIELD = "amber03.xml", "amber03_obc.xml"


def capped_alanine() -> app.Modeller:
    """ACE-ALA-NME, cut out of a helix of the villin headpiece that OpenMM ships."""
    villin = app.PDBFile(str(Path(app.__file__).parent / "data" / "test.pdb"))
    before, alanine, after = list(villin.topology.residues())[6:9]
    pieces = [
        ("ACE", before, {"CA": "CH3", "C": "C", "O": "O"}),
        ("ALA", alanine, {name: name for name in ("N", "CA", "CB", "C", "O")}),
        ("NME", after, {"N": "N", "CA": "C"}),
    ]
    topology, positions = app.Topology(), []
    chain = topology.addChain("A")
    for name, original, new_names in pieces:
        residue = topology.addResidue(name, chain)
        for atom in original.atoms():
            if atom.name in new_names:
                topology.addAtom(new_names[atom.name], atom.element, residue)
                positions.append(villin.positions[atom.index].value_in_unit(unit.nanometer))
    topology.createStandardBonds()
    molecule = app.Modeller(topology, positions * unit.nanometer)
    random.seed(SEED)  # Hydrogens start from random places.
    molecule.addHydrogens(platform=openmm.Platform.getPlatformByName("Reference"))
    return molecule


def relaxed_simulation(molecule: app.Modeller) -> app.Simulation:
    # Heavier hydrogens allow the long step. The Reference platform repeats itself exactly from a seed.
    system = app.ForceField(*FORCE_FIELD).createSystem(
        molecule.topology, constraints=app.HBonds, hydrogenMass=3 * unit.amu
    )
    integrator = openmm.LangevinMiddleIntegrator(KELVIN, FRICTION_PER_PS, STEP_PS)
    integrator.setRandomNumberSeed(SEED)
    platform = openmm.Platform.getPlatformByName("Reference")
    simulation = app.Simulation(molecule.topology, system, integrator, platform)
    simulation.context.setPositions(molecule.positions)
    simulation.minimizeEnergy()
    simulation.context.setVelocitiesToTemperature(KELVIN, SEED)
    return simulation


def positions(simulation: app.Simulation) -> NDArray[np.float64]:
    state = simulation.context.getState(getPositions=True)
    return state.getPositions(asNumpy=True).value_in_unit(unit.nanometer)


def record(simulation: app.Simulation, frames: int) -> mdtraj.Trajectory:
    """Run on, and keep `frames` frames, the first of which is the present one."""
    xyz = [positions(simulation)]
    for _ in range(frames - 1):
        simulation.step(STEPS_PER_FRAME)
        xyz.append(positions(simulation))
    times = STEP_PS * STEPS_PER_FRAME * np.arange(frames)
    return mdtraj.Trajectory(np.array(xyz), mdtraj.Topology.from_openmm(simulation.topology), times)


def helical_starts(simulation: app.Simulation) -> mdtraj.Trajectory:
    """Thermal conformations from the α-helical basin, one for each run."""
    pool = record(simulation, 20 * RUNS)
    phi = np.degrees(mdtraj.compute_phi(pool)[1][:, 0])
    psi = np.degrees(mdtraj.compute_psi(pool)[1][:, 0])
    helical = np.flatnonzero((phi < 0) & (psi > -70) & (psi < 30))
    return pool[np.random.default_rng(SEED).choice(helical, RUNS, replace=False)]


def main() -> None:
    parser = argparse.ArgumentParser(description="Simulate the example swarm.")
    parser.add_argument("--reference", metavar="FILE", help="write one long run to this XTC file instead")
    reference = parser.parse_args().reference
    simulation = relaxed_simulation(capped_alanine())
    if reference:
        record(simulation, REFERENCE_FRAMES).save_xtc(reference)
        return

    folder = Path(__file__).parent
    starts = helical_starts(simulation)
    starts[0].center_coordinates().save_pdb(str(folder / "peptide.pdb"))
    for run, xyz in enumerate(starts.xyz):
        simulation.context.setPositions(xyz)
        simulation.context.setVelocitiesToTemperature(KELVIN, SEED + run)
        record(simulation, FRAMES).save_xtc(str(folder / f"run{run}.xtc"))


if __name__ == "__main__":
    main()
