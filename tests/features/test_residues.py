import itertools

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from koopstream import features
from koopstream.errors import InputError

from .molecules import BOXES, featurize, molecule, scattered, shortest

COMPLEX = molecule("ALA SER LYS ALA", "LYS SER", "LIG")


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize(
    ("a", "b", "pairs"),
    [
        ("protein", "resname LIG", [(i, 6) for i in range(6)]),
        ("resname LIG", "protein", [(6, i) for i in range(6)]),
        ("chainid 0", "chainid 1", list(itertools.product(range(4), (4, 5)))),
        ("all", None, list(itertools.combinations(range(7), 2))),
        ("resid 0 1 2", "resid 1 2 3", [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]),
    ],
)
def test_matches_mdtraj(a, b, pairs, box):
    frames = scattered(COMPLEX, BOXES[box])
    expected, _ = md.compute_contacts(frames, pairs, scheme="closest-heavy")
    assert_allclose(featurize(features.residue_distances(a, b), frames)[1], expected, atol=1e-5)
    assert_array_equal(featurize(features.contacts(a, b, cutoff=0.5), frames)[1], expected < 0.5)


def test_only_selected_atoms_count():
    box = BOXES["octahedron"]
    frames = scattered(molecule("ALA SER"), box)
    names, values = featurize(features.residue_distances("name CB", "name O H"), frames)
    assert names == ("closest(ALA1 SER2)", "closest(SER2 ALA1)")
    assert_allclose(values, shortest(frames.xyz[:, [3, 9]] - frames.xyz[:, [12, 5]], box), atol=1e-5)


def test_beads_without_an_element_count_but_virtual_hydrogens_do_not():
    frames = molecule("ALA SER")
    expected = featurize(features.residue_distances("all"), frames)[1]
    for atom in frames.top.atoms:
        atom.element = md.element.virtual
    frames.xyz[:, 1] = frames.xyz[:, 7]
    assert_array_equal(featurize(features.residue_distances("all"), frames)[1], expected)


@pytest.mark.parametrize(
    ("a", "b", "message"), [("name H", "all", "no heavy atom"), ("resid 1", "resid 1", "same residue")]
)
def test_selections_without_a_pair_are_refused(a, b, message):
    with pytest.raises(InputError, match=message):
        featurize(features.residue_distances(a, b), COMPLEX)


@pytest.mark.parametrize("cutoff", [0, -1, np.nan, np.inf, "0.4", True])
def test_bad_cutoffs_are_refused(cutoff):
    with pytest.raises(InputError, match="positive distance in nm"):
        features.contacts("all", cutoff=cutoff)
