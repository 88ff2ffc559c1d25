"""Pairs of two selections, centres of mass, smooth contacts, other alignments and nucleic torsions."""

import json
from itertools import combinations, product

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import koopstream as ks
from koopstream import features
from koopstream.features.specs import from_recipe, parse
from tests.features.molecules import BOXES, cos_sin, featurize, molecule, scattered, shortest, tumbled

WHOLE = molecule("ALA SER LYS ALA", "SER ALA", "LIG")
BOX = BOXES["octahedron"]
SPLIT = scattered(WHOLE, BOX)
select = WHOLE.top.select


def centre(selection):
    return md.compute_center_of_mass(WHOLE, selection)


def test_distances_between_two_selections_hold_each_pair_once():
    pairs = list(product(select("name CA"), select("resname LIG")))
    found = featurize(features.distances("name CA", "resname LIG"), SPLIT)[1]
    assert_allclose(found, md.compute_distances(SPLIT, pairs), atol=1e-5)
    names = featurize(features.distances([0, 2], [0, 2, 4]), SPLIT)[0]
    assert names == ("distance(ALA1-N ALA1-CA)", "distance(ALA1-N ALA1-C)", "distance(ALA1-CA ALA1-C)")


@pytest.mark.parametrize("define", [features.distances, features.residue_distances])
def test_neighbours_are_left_out_within_a_chain_only(define):
    atoms = [WHOLE.top.atom(i) for i in select("name CA")]
    pairs = [
        (a.index, b.index)
        for a, b in combinations(atoms, 2)
        if a.residue.chain is not b.residue.chain or b.residue.index - a.residue.index >= 3
    ]
    found = featurize(define("name CA", min_separation=3), WHOLE)[1]
    assert_allclose(found, md.compute_distances(WHOLE, pairs), atol=1e-6)
    with pytest.raises(ks.InputError, match="min_separation=4 leaves no pair"):
        featurize(define("chainid 0", min_separation=4), WHOLE)


def test_centres_of_mass_of_split_groups():
    groups = ["chainid 0", "resid 4", "resid 5 6"]  # The last is of two molecules.
    names, found = featurize(features.com_distances(*groups), SPLIT, top=WHOLE)
    expected = [shortest(centre(a) - centre(b), BOX) for a, b in combinations(groups, 2)]
    assert names[0] == "com([chainid 0] [resid 4])"
    assert_allclose(found.T, expected, atol=1e-5)
    found = featurize(features.residue_distances("resid 0 1", "resid 6", scheme="com"), SPLIT)[1]
    assert_allclose(
        found.T, [shortest(centre(f"resid {i}") - centre("resid 6"), BOX) for i in (0, 1)], atol=1e-5
    )


def test_closest_atoms_of_groups():
    pairs = list(product(select("chainid 0 and not element H"), select("resname LIG and not element H")))
    found = featurize(features.group_distances("chainid 0", "resname LIG"), SPLIT)[1]
    assert_allclose(found[:, 0], md.compute_distances(SPLIT, pairs).min(axis=1), atol=1e-5)
    with pytest.raises(ks.InputError, match="share atoms"):
        featurize(features.group_distances("protein", "resid 0"), SPLIT)
    with pytest.raises(ks.InputError, match="two groups"):
        features.com_distances("protein")


def test_inverse_distances_and_smooth_contacts():
    lengths = md.compute_contacts(SPLIT, [(i, 6) for i in range(6)], "closest-heavy")[0]
    inverse = featurize(features.inverse_residue_distances("protein", "resname LIG"), SPLIT)[1]
    smooth = featurize(features.smooth_contacts("protein", "resname LIG", cutoff=0.6), SPLIT)[1]
    assert_allclose(inverse, 1 / lengths, rtol=1e-4)
    assert_allclose(smooth, (1 - (lengths / 0.6) ** 6) / (1 - (lengths / 0.6) ** 12), rtol=1e-3)


def test_one_selection_is_aligned_and_another_measured():
    frames, fitted, ligand = tumbled(WHOLE), select("chainid 0"), select("resname LIG")
    reference, expected = WHOLE.xyz[0].astype(float), []
    for xyz in frames.xyz.astype(float):
        own, target = xyz[fitted].mean(axis=0), reference[fitted].mean(axis=0)
        turn = Rotation.align_vectors(reference[fitted] - target, xyz[fitted] - own)[0]
        expected.append(turn.apply(xyz[ligand] - own) + target)
    split = scattered(frames, BOX)
    found = featurize(features.positions("resname LIG", align="chainid 0"), split, top=WHOLE)[1]
    assert_allclose(found, np.reshape(expected, found.shape), atol=1e-4)
    found = featurize(features.rmsd(WHOLE, "resname LIG", align="chainid 0"), split)[1]
    squares = np.square(expected - reference[ligand]).sum(axis=2)
    assert_allclose(found[:, 0], np.sqrt(squares.mean(axis=1)), atol=1e-4)


def test_nucleic_torsions_follow_iupac():
    topology = md.Topology()
    chain = topology.add_chain()
    for number, (name, base) in enumerate([("DG", "N9 C4 N1 C2"), ("DT", "N1 C2 C4")], 1):
        residue = topology.add_residue(name, chain, number)
        for atom in f"P O5' C5' C4' C3' O3' O4' C1' {base}".split():
            topology.add_atom(atom, md.element.get_by_symbol(atom[0]), residue)
    frames = md.Trajectory(np.random.default_rng(0).normal(size=(3, topology.n_atoms, 3)), topology)
    spine = [0, 1, 2, 3, 4, 5, 12, 13, 14, 15, 16, 17]
    rows = [spine[i : i + 4] for i in range(9)]
    rows = [*rows[:5], [6, 7, 8, 9], *rows[5:], [18, 19, 20, 21]]
    names, found = featurize("nucleic-torsions", frames, top=topology)
    first, second = "beta gamma delta epsilon zeta chi", "alpha beta gamma delta chi"
    assert names[::2] == tuple(
        f"cos({torsion} {label})"
        for own, label in ((first, "DG1"), (second, "DT2"))
        for torsion in own.split()
    )
    assert_allclose(found, cos_sin(md.compute_dihedrals(frames, rows)), atol=1e-4)


@pytest.mark.parametrize(
    ("spec", "definition"),
    [
        (
            "distances:name CA:name O:min-separation=2",
            features.distances("name CA", "name O", min_separation=2),
        ),
        ("inverse-residue-distances:all:scheme=com", features.inverse_residue_distances("all", scheme="com")),
        (
            "smooth-contacts:all:0.6:periodic=False",
            features.smooth_contacts("all", cutoff=0.6, periodic=False),
        ),
        (
            "group-distances:resid 0:8,9:periodic=whole",
            features.group_distances("resid 0", [8, 9], periodic="whole"),
        ),
        ("com-distances:resid 0:resid 1:resid 2", features.com_distances("resid 0", "resid 1", "resid 2")),
        ("positions:resid 6:align=backbone", features.positions("resid 6", align="backbone")),
    ],
)
def test_command_line_forms_and_recipes(spec, definition):
    assert parse(spec) == definition
    data = ks.source(WHOLE, features=definition)
    (recipe,) = json.loads(data.space.recipe)["features"]
    assert_array_equal(featurize(from_recipe(recipe), WHOLE)[1], data.read(0))
