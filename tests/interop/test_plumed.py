import re
import shutil
import subprocess

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose

from koopstream.errors import InputError
from koopstream.features.combined import bind
from koopstream.features.structure import load_structure
from koopstream.interop.plumed import plumed_input
from tests.features.molecules import BOXES, featurize, molecule, plumed_table, scattered

FRAMES = scattered(molecule("ALA SER LYS", "LIG"), BOXES["dodecahedron"])
STRUCTURE = load_structure(FRAMES)
EXPRESSIBLE = [
    "distances:name CA",
    "inverse-distances:name CA",
    "residue-distances:protein:resname LIG",
    "backbone-torsions",
    "sidechain-torsions",
    "angles:0-2-4",
    "dihedrals:0-2-4-23",
]


def export(specs, mean, coefficients, structure=STRUCTURE, **options):
    recipe = bind(specs, structure).recipe
    return plumed_input(recipe, structure, np.array(mean), np.array(coefficients), **options)


def interpret(text, frames, folder=None):
    """What the input prints, with PLUMED's actions carried out by mdtraj."""
    text = re.sub(r"\.\.\.\n(.*?)\n\.\.\.", lambda block: block[1].replace("\n", " "), text, flags=re.DOTALL)
    geometry = {"DISTANCE": md.compute_distances, "ANGLE": md.compute_angles, "TORSION": md.compute_dihedrals}
    functions = {"cos(x)": np.cos, "sin(x)": np.sin, "1/x": np.reciprocal}
    *definitions, printing = filter(None, (line.partition("#")[0].split() for line in text.splitlines()))
    values = {}
    for label, action, *words in definitions:
        label = label.removesuffix(":")
        keys = {word.partition("=")[0]: word.partition("=")[2].split(",") for word in words}
        atoms = {key: np.array(keys[key], int) - 1 for key in ("ATOMS", "GROUPA", "GROUPB") if key in keys}
        if action in geometry:
            values[label] = geometry[action](frames, [atoms["ATOMS"]])[:, 0]
        elif action == "DISTANCES" and "LOWEST" in keys:
            pairs = [(a, b) for a in atoms["GROUPA"] for b in atoms["GROUPB"]]
            values[f"{label}.lowest"] = md.compute_distances(frames, pairs).min(axis=1)
        elif action == "CUSTOM" and keys["PERIODIC"] == ["NO"]:
            values[label] = functions[keys["FUNC"][0]](values[keys["ARG"][0]])
        elif action == "COMBINE" and keys["PERIODIC"] == ["NO"]:
            x = np.column_stack([values[name] for name in keys["ARG"]])
            values[label] = (x - np.array(keys["PARAMETERS"], float)) @ np.array(keys["COEFFICIENTS"], float)
    return np.column_stack([values[name] for name in printing[1].removeprefix("ARG=").split(",")])


def drive(text, frames, folder):
    """What PLUMED itself prints."""
    if not shutil.which("plumed"):
        pytest.skip("plumed is not on PATH")
    (folder / "plumed.dat").write_text(text)
    frames.save_gro(str(folder / "frames.gro"), precision=6)
    subprocess.run(
        ["plumed", "driver", "--plumed", "plumed.dat", "--igro", "frames.gro"], cwd=folder, check=True
    )
    return np.loadtxt(folder / "slow.colvar")[:, 1:]


def test_the_text():
    text = export(["distances:2-8", "dihedrals:0-2-4-6"], [0.4, 0, -0.5], [[1.5], [-2], [1e-5]])
    assert text.splitlines()[3:] == [
        "ks1: DISTANCE ATOMS=3,9  # distance(ALA1-CA SER2-CA)",
        "ks2: TORSION ATOMS=1,3,5,7",
        "ks3: CUSTOM ARG=ks2 FUNC=cos(x) PERIODIC=NO  # cos(dihedral ALA1-N ALA1-CA ALA1-C SER2-N)",
        "ks4: CUSTOM ARG=ks2 FUNC=sin(x) PERIODIC=NO  # sin(dihedral ALA1-N ALA1-CA ALA1-C SER2-N)",
        "",
        "slow1: COMBINE ...",
        "  ARG=ks1,ks3,ks4",
        "  COEFFICIENTS=1.5,-2.0,1e-05",
        "  PARAMETERS=0.4,0.0,-0.5",
        "  PERIODIC=NO",
        "...",
        "",
        "PRINT ARG=slow1 FILE=slow.colvar STRIDE=1",
    ]


@pytest.mark.parametrize("run", [interpret, drive])
@pytest.mark.parametrize("columns", [None, [10, 3, 7]])
def test_the_input_gives_the_slow_coordinates_of_split_molecules(run, columns, tmp_path):
    x = featurize(EXPRESSIBLE, FRAMES)[1][:, columns or slice(None)]
    mean, coefficients = x.mean(axis=0), np.random.default_rng(0).normal(size=(x.shape[1], 2))
    text = export(EXPRESSIBLE, mean, coefficients, columns=columns)
    assert_allclose(run(text, FRAMES, tmp_path), (x - mean) @ coefficients, atol=2e-3)


@pytest.mark.parametrize("run", [interpret, drive])
def test_the_input_agrees_with_values_that_plumed_recorded(run, alanine, tmp_path):
    frames, table = md.load(alanine / "stateA.xtc", top=alanine / "alanine.pdb"), plumed_table(alanine)
    specs = ["backbone-torsions", "distances:1-18"]
    text = export(specs, np.zeros(3), np.eye(3), load_structure(frames), columns=[1, 2, 4])
    expected = np.column_stack([np.sin(table["phi"]), np.cos(table["psi"]), table["d_2_19"]])
    assert_allclose(run(text, frames, tmp_path), expected, atol=0.03)


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("contacts:all", "contact(ALA1 SER2)"),
        ("positions:all", "x(ALA1-N)"),
        ("rmsd:REFERENCE:all", "rmsd(all)"),
        ("mdtraj:compute_rg", "compute_rg"),
    ],
)
def test_other_features_are_refused_by_name(spec, name, tmp_path):
    FRAMES[0].save(str(tmp_path / "a.pdb"))
    specs = ["distances:0-1", spec.replace("REFERENCE", str(tmp_path / "a.pdb"))]
    with pytest.raises(InputError, match=f"{re.escape(name)}.* cannot be written for PLUMED"):
        export(specs, [0, 0], [[1], [1]], columns=[0, 1])


def test_a_feature_that_the_model_does_not_use_is_no_obstacle():
    assert "DISTANCE ATOMS=1,2" in export(["distances:0-1", "contacts:all"], [0], [[1]], columns=[0])


def test_a_model_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match="give 3 features.*the model's 1"):
        export("distances:name CA", [0], [[1]])
    with pytest.raises(InputError, match="real, finite"):
        export("distances:0-1", [0], [[1j]])
