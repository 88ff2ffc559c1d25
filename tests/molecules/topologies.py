"""Topology files as other programs write them, from residues such as ("ASH", 2, "N CA C O")."""

import mdtraj as md
import numpy as np

BACKBONE = "N CA C O"
MASSES = {"H": 1.008, "C": 12.011, "N": 14.007, "O": 15.999, "S": 32.06}


def peptide(names, numbers=None, atoms=BACKBONE):
    names = names.split()
    return [(name, number, atoms) for name, number in zip(names, numbers or range(1, 99), strict=False)]


def rows(residues):
    """(residue name, number, atom name, position in nm) of a zigzag on which each number has its place."""
    for name, number, atoms in residues:
        for k, atom in enumerate(atoms.split()):
            i = 3 * int(str(number).rstrip("AB")) + min(k, 2)
            yield (
                name,
                number,
                atom,
                (0.12 * i, 0.5 + 0.08 * (i % 2) + 0.12 * max(k - 2, 0), 0.5 + 0.02 * (i % 3)),
            )


def frames(residues, count=1):
    """Noisy positions of the atoms, with no topology and no box."""
    xyz = np.array([position for *_, position in rows(residues)])
    noise = np.random.default_rng(0).normal(0, 0.01, (count, *xyz.shape))
    return md.Trajectory(xyz + noise + np.roll(noise, 1, axis=0), None)


def gro(residues):
    lines = [
        f"{number:5d}{name:<5}{atom:>5}{i:5d}{x:8.3f}{y:8.3f}{z:8.3f}\n"
        for i, (name, number, atom, (x, y, z)) in enumerate(rows(residues), 1)
    ]
    return f"title\n{len(lines)}\n{''.join(lines)}20 20 20\n"


def pdb(residues):
    """As CHARMM writes it: the names begin in column 13, and there are no elements."""
    lines = [
        f"ATOM  {i:5d} {atom:<4} {name:<4} {number:4d}    {10 * x:8.3f}{10 * y:8.3f}{10 * z:8.3f}\n"
        for i, (name, number, atom, (x, y, z)) in enumerate(rows(residues), 1)
    ]
    return "".join(lines) + "END\n"


def psf(residues, bonds=(), masses=None):
    masses = masses or {}
    lines = [
        f"{i:8d} PROA {number!s:<4} {name:<4} {atom:<4} X 0.0 {masses.get(atom, MASSES.get(atom[0]))} 0\n"
        for i, (name, number, atom, _) in enumerate(rows(residues), 1)
    ]
    ends = "".join(f"{first + 1:8d}{second + 1:8d}\n" for first, second in bonds)
    return f"PSF\n\n1 !NTITLE\n* t\n\n{len(lines)} !NATOM\n{''.join(lines)}\n{len(bonds)} !NBOND\n{ends}\n"


def prmtop(residues):
    atoms = [atom for _, _, atom, _ in rows(residues)]
    sizes = [len(names.split()) for *_, names in residues]
    numbers = {
        "POINTERS": [len(atoms), *[0] * 10, len(residues), *[0] * 19],
        "RESIDUE_POINTER": np.cumsum([1, *sizes[:-1]]),
        "BONDS_INC_HYDROGEN": [],
        "BONDS_WITHOUT_HYDROGEN": [],
    }
    text = "%VERSION  VERSION_STAMP = V0001.000\n"
    for flag, values in numbers.items():
        text += f"%FLAG {flag}\n%FORMAT(40I8)\n" + "".join(f"{value:8d}" for value in values) + "\n"
    for flag, values in ("ATOM_NAME", atoms), ("RESIDUE_LABEL", [name for name, *_ in residues]):
        text += f"%FLAG {flag}\n%FORMAT(40a4)\n" + "".join(f"{value:4}" for value in values) + "\n"
    return text


def written(folder, suffix, residues, **options):
    writer = {"gro": gro, "pdb": pdb, "psf": psf, "prmtop": prmtop, "top": prmtop}[suffix]
    path = folder / f"top.{suffix}"
    path.write_text(writer(residues, **options))
    return path


# The cases in which koopstream 0.1.0 found other atoms: the format, the residues and the features.
MISREAD = {
    "hydrogens": ("pdb", peptide("MET LYS MET", atoms="HG1 CG HE1"), ["contacts:all:cutoff=0.145"]),
    "numbers": ("prmtop", peptide("GLY ASP SER LYS"), ["backbone-torsions:resSeq 1 2"]),
    "names": ("gro", peptide("GLY ASH GLY GLY"), ["residue-distances:protein"]),
    "gap": ("pdb", peptide("GLY GLY GLY GLY", [1, 2, 10, 11]), ["backbone-torsions"]),
}
