import json
import re
import shutil
import subprocess
from dataclasses import replace
from itertools import pairwise

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from koopstream.cli import main
from koopstream.interop import export
from koopstream.interop.plumed import plumed_input
from koopstream.solvers.model import Projection
from tests.features.molecules import BOXES, molecule, plumed_table, scattered, shortest
from tests.reference import SWARM, trajectories

FRAMES = scattered(molecule("ALA SER LYS", "LIG"), BOXES["dodecahedron"])
PEPTIDE = SWARM / "peptide.pdb"
EXPRESSIBLE = [
    "distances:name CA",
    "distances:14,2,8",
    "distances:8-2,0-23",
    "inverse-distances:name CA",
    "residue-distances:protein:resname LIG",
    "residue-distances:all",
    "residue-distances:name CA:name CB",
    "backbone-torsions",
    "sidechain-torsions",
    "angles:0-2-4",
    "dihedrals:0-2-4-23",
]


def written(data, mean, coefficients, top=None):
    return plumed_input(data.space, Projection(np.array(mean), np.array(coefficients)), top)


def fitted(names, recipe='{"colvar": {}}'):
    model = ks.fit(trajectories([500], len(names)), 1)
    return replace(model, space=replace(model.space, names=tuple(names), recipe=recipe))


@pytest.fixture(scope="module")
def swarm():
    features = ["backbone-torsions", "distances:element O N"]
    return ks.source(SWARM / "run?.xtc", top=PEPTIDE, features=features)


@pytest.fixture(scope="module")
def run0():
    return md.load(SWARM / "run0.xtc", top=PEPTIDE)


def interpret(text, frames, folder=None):
    """What the input prints, with PLUMED's actions carried out by mdtraj."""
    text = re.sub(r"\.\.\.\n(.*?)\n\.\.\.", lambda block: block[1].replace("\n", " "), text, flags=re.DOTALL)
    geometry = {"DISTANCE": md.compute_distances, "ANGLE": md.compute_angles, "TORSION": md.compute_dihedrals}
    functions = {"cos(x)": np.cos, "sin(x)": np.sin, "1/x": np.reciprocal}
    functions[f"cos(x*{np.pi / 180})"] = lambda x: np.cos(np.radians(x))
    functions[f"sin(x*{4 * np.pi})"] = lambda x: np.sin(4 * np.pi * x)
    functions["1/(1+(x/0.5)^6)"] = lambda x: 1 / (1 + (x / 0.5) ** 6)
    *definitions, printing = filter(None, (line.partition("#")[0].split() for line in text.splitlines()))
    frames, values, centres = frames[:], {}, {}
    for label, action, *words in definitions:
        label = label.removesuffix(":")
        keys = {word.partition("=")[0]: word.partition("=")[2].split(",") for word in words}
        if action == "WHOLEMOLECULES":
            for entity in keys.values():
                for start, end in pairwise(np.array(entity, int) - 1):
                    step = md.compute_displacements(frames, [[start, end]])[:, 0]
                    frames.xyz[:, end] = frames.xyz[:, start] + step
            continue
        if action == "DISTANCE" and keys["ATOMS"][0] in centres:
            vectors = np.subtract(*(centres[name] for name in keys["ATOMS"]))
            values[label] = shortest(vectors, None if "NOPBC" in keys else frames.unitcell_vectors[0])
            continue
        atoms = {key: np.array(keys[key], int) - 1 for key in ("ATOMS", "GROUPA", "GROUPB") if key in keys}
        if action in geometry:
            values[label] = geometry[action](frames, [atoms["ATOMS"]], "NOPBC" not in keys)[:, 0]
        elif action == "DISTANCES" and "LOWEST" in keys:
            pairs = [(a, b) for a in atoms["GROUPA"] for b in atoms["GROUPB"]]
            values[f"{label}.lowest"] = md.compute_distances(frames, pairs, "NOPBC" not in keys).min(axis=1)
        elif action == "CENTER" and "NOPBC" in keys:
            centres[label] = np.average(frames.xyz[:, atoms["ATOMS"]], 1, np.array(keys["WEIGHTS"], float))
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
    data = ks.source(FRAMES, features=["distances:2-8", "dihedrals:0-2-4-6"])
    assert written(data, [0.4, 0, -0.5], [[1.5], [-2], [1e-5]]).splitlines()[3:] == [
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
@pytest.mark.parametrize("columns", [None, [30, 3, 7]])
def test_the_input_gives_the_slow_coordinates_of_split_molecules(run, columns, tmp_path):
    data = ks.source(FRAMES, features=EXPRESSIBLE, columns=columns)
    x = data.read(0)
    mean, coefficients = x.mean(axis=0), np.random.default_rng(0).normal(size=(x.shape[1], 2))
    text = written(data, mean, coefficients)
    assert_allclose(run(text, FRAMES, tmp_path), (x - mean) @ coefficients, atol=2e-3)


@pytest.mark.parametrize("run", [interpret, drive])
def test_the_input_follows_periodic_and_expresses_groups(run, tmp_path):
    whole = molecule("ALA " * 8, "LIG")
    frames = scattered(whole, BOXES["rectangular"])
    specs = [
        "distances:name CA N1:periodic=whole:min-separation=5",
        "distances:0-20:periodic=false",
        "dihedrals:0-8-40-46:periodic=whole",
        "smooth-contacts:resid 0 7:resid 6 8:cutoff=0.5:periodic=whole",
        "inverse-residue-distances:resid 0 1:resname LIG:scheme=com",
        "com-distances:resid 0 1:resid 6 7:resname LIG:periodic=whole",
        "group-distances:protein:resname LIG",
    ]
    data = ks.source(frames, features=specs)
    text = written(data, np.zeros(data.n_features), np.eye(data.n_features))
    assert_allclose(run(text, frames, tmp_path), data.read(0), atol=1e-4)


@pytest.mark.parametrize("run", [interpret, drive])
def test_the_input_agrees_with_values_that_plumed_recorded(run, alanine, tmp_path):
    frames, table = md.load(alanine / "stateA.xtc", top=alanine / "alanine.pdb"), plumed_table(alanine)
    data = ks.source(frames, features=["backbone-torsions", "distances:1-18"], columns=[1, 2, 4])
    expected = np.column_stack([np.sin(table["phi"]), np.cos(table["psi"]), table["d_2_19"]])
    assert_allclose(run(written(data, np.zeros(3), np.eye(3)), frames, tmp_path), expected, atol=0.03)


@pytest.mark.parametrize("run", [interpret, drive])
@pytest.mark.parametrize("method", ["symmetrized", "nonreversible"])
def test_the_command_needs_no_topology_even_after_a_feature_store(run, method, swarm, run0, tmp_path):
    ks.featurize(swarm, tmp_path / "features.h5")
    model = ks.fit(tmp_path / "features.h5", 2, method=method)
    ks.save(model, tmp_path / "model.h5")
    assert not main(["export", str(tmp_path / "model.h5"), "--format", "plumed", "-o", str(tmp_path / "out")])
    expected = ks.project(model, swarm, dim=2)[0]
    assert_allclose(run((tmp_path / "out").read_text(), run0, tmp_path), expected, atol=1e-3)


@pytest.mark.parametrize("run", [interpret, drive])
def test_top_renumbers_the_atoms_and_selects_no_others(run, swarm, run0, tmp_path):
    model = ks.fit(swarm, 2, method="symmetrized")
    crowded = molecule("LIG", frames=len(run0)).stack(run0)
    text = export(model, "plumed", dim=3, top=crowded.topology)
    assert "26 atoms" in text
    assert_allclose(run(text, crowded, tmp_path), ks.project(model, swarm, dim=3)[0], atol=1e-3)
    with pytest.raises(ks.InputError, match="lacks atoms that the model uses: ACE1-C"):
        export(model, "plumed", top=FRAMES.topology)


def test_other_atom_numbers_do_not_stop_a_projection(run0):
    model = ks.fit(ks.source(run0, features="backbone-torsions"), 1, method="symmetrized")
    crowded = molecule("LIG", frames=len(run0)).stack(run0)
    assert_allclose(ks.project(model, crowded), ks.project(model, run0))


def test_the_record_of_the_atoms_grows_with_the_atoms_and_not_their_pairs():
    data = ks.source(molecule("ALA " * 201, frames=2), features="distances:name CA")
    assert data.n_features == 20_100
    assert len(json.dumps(data.space.steps)) < 6000


@pytest.mark.parametrize("run", [interpret, drive])
def test_a_model_of_colvar_columns_combines_their_labels(run, run0, tmp_path):
    own = "phi: TORSION ATOMS=5,7,9,15\nks1: DISTANCE ATOMS=2,19\nd: DISTANCES GROUPA=2 GROUPB=16,17 LOWEST\n"
    distances = md.compute_distances(run0, [[1, 18], [1, 15], [1, 16]])
    columns = [
        np.arange(80),
        md.compute_dihedrals(run0, [[4, 6, 8, 14]]),
        distances[:, 0],
        distances[:, 1:].min(1),
    ]
    header = "FIELDS time phi ks1 d.lowest\nSET min_phi -pi\nSET max_phi pi"
    np.savetxt(tmp_path / "COLVAR", np.column_stack(columns), header=header, comments="#! ")
    model = ks.fit(tmp_path / "COLVAR", 1, method="symmetrized")
    assert model.feature_names == ("cos(phi)", "sin(phi)", "ks1", "d.lowest")
    expected = ks.project(model, tmp_path / "COLVAR", dim=2)[0]
    assert_allclose(run(own + export(model, "plumed"), run0, tmp_path), expected, atol=1e-3)


@pytest.mark.parametrize("run", [interpret, drive])
def test_a_colvar_column_keeps_its_own_period(run, run0, tmp_path):
    table = np.column_stack([np.arange(80), md.compute_distances(run0, [[1, 18]]) % 0.5])
    np.savetxt(tmp_path / "COLVAR", table, header="FIELDS time d\nSET min_d 0\nSET max_d 0.5", comments="#! ")
    model = ks.fit(ks.source(tmp_path / "COLVAR", columns="sin(d)"), 1, method="symmetrized")
    text = "d: DISTANCE ATOMS=2,19\n" + export(model, "plumed")
    assert_allclose(run(text, run0, tmp_path), ks.project(model, tmp_path / "COLVAR")[0], atol=1e-4)


def test_columns_of_other_tables_are_refused():
    with pytest.raises(ks.InputError, match="feature a .* no column of a COLVAR file"):
        export(fitted(["a", "b"], recipe=None), "plumed")


@pytest.mark.parametrize("run", [interpret, drive])
def test_a_column_in_degrees_and_a_model_with_one_coordinate(run, tmp_path):
    model = fitted(["cosd(d)"])
    x = np.cos(np.radians(md.compute_distances(FRAMES, [[0, 20]])))
    text = "d: DISTANCE ATOMS=1,21\n" + export(model, "plumed")
    assert_allclose(run(text, FRAMES, tmp_path), model.transform(x), atol=2e-6)


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("contacts:all", "contact(ALA1 SER2)"),
        ("positions:all", "x(ALA1-N)"),
        ("rmsd:REFERENCE:all", "rmsd(all)"),
        ("mdtraj:compute_rg:whole=true", "compute_rg"),
    ],
)
def test_other_features_are_refused_by_name(spec, name, tmp_path):
    FRAMES[0].save(str(tmp_path / "a.pdb"))
    specs = ["distances:0-1", spec.replace("REFERENCE", str(tmp_path / "a.pdb"))]
    data = ks.source(FRAMES, features=specs, columns=[0, 1])
    with pytest.raises(ks.InputError, match=f"{re.escape(name)}.* cannot be written for PLUMED"):
        written(data, [0, 0], [[1], [1]])


def test_a_function_cannot_pass_for_a_distance():
    name = "distance(ALA1-N ALA1-H)"
    features = [ks.features.function(md.compute_rg, names=[name], whole=True), "distances:0-1"]
    assert "ATOMS=1,2" in written(ks.source(FRAMES, features=features, columns=[1]), [0], [[1]])
    with pytest.raises(ks.InputError, match="Python code"):
        written(ks.source(FRAMES, features=features, columns=[0]), [0], [[1]])


def test_a_feature_that_the_model_does_not_use_is_no_obstacle():
    data = ks.source(FRAMES, features=["contacts:all", "distances:0-1"], columns="distance*")
    assert "DISTANCE ATOMS=1,2" in written(data, [0], [[1]])


def test_a_basis_is_refused():
    data = ks.source(FRAMES, features="distances:0-1", basis=ks.basis.polynomials(1))
    with pytest.raises(ks.InputError, match=f"{re.escape(data.feature_names[0])} cannot.*basis"):
        written(data, [0], [[1]])


@pytest.mark.parametrize("name", ["end to end", "cos(phi ALA2)", "a,b", "@3", "d\nPRINT", "slow2"])
def test_columns_that_plumed_cannot_refer_to_are_refused_by_name(name):
    with pytest.raises(ks.InputError, match=f"{re.escape(name)} cannot be written for PLUMED"):
        export(fitted(["d", name]), "plumed")


def test_mistaken_arguments():
    model = fitted(["a", "b"])
    for arguments, message in [
        ({"format": "xml"}, "'plumed', 'csv'"),
        ({"format": "plumed", "dim": 3}, "more than the 2"),
        ({"format": "plumed", "top": PEPTIDE}, "top renumbers"),
        ({"format": "csv", "top": PEPTIDE}, "top renumbers"),
    ]:
        with pytest.raises(ks.InputError, match=message):
            export(model, **arguments)
    with pytest.raises(ks.InputError, match="takes a Model"):
        export("model.h5", "csv")
