import itertools

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose

from koopstream import features
from koopstream.errors import InputError

from .molecules import BOXES, featurize, molecule, plumed_table, scattered


@pytest.mark.parametrize("box", BOXES)
def test_all_pairs_match_mdtraj(box):
    frames = scattered(molecule("ALA SER LYS ALA ALA", "LYS SER"), BOXES[box])
    pairs = list(itertools.combinations(frames.top.select("name CA O"), 2))
    expected = md.compute_distances(frames, pairs)
    assert_allclose(featurize(features.distances("name CA O"), frames)[1], expected, atol=1e-5)
    assert_allclose(featurize(features.inverse_distances("name CA O"), frames)[1], 1 / expected, rtol=1e-4)


@pytest.mark.parametrize(
    "selection",
    [
        "backbone",
        "sidechain",
        "not water",
        "protein and mass > 2",
        "name =~ 'C.*'",
        "element C N",
        "resid 0 to 1",
    ],
)
def test_selections_mean_what_they_do_in_mdtraj(selection):
    frames = molecule("ALA SER LYS", "LIG")
    assert (
        featurize(features.distances(selection), frames)[0]
        == featurize(features.distances(frames.top.select(selection)), frames)[0]
    )


def test_indices_keep_their_order():
    frames = molecule("ALA SER")
    names, values = featurize(
        [features.distances([[8, 2], [0, 1]]), features.inverse_distances([4, 0, 2])], frames
    )
    assert names == (
        "distance(SER2-CA ALA1-CA)",
        "distance(ALA1-N ALA1-H)",
        "1/distance(ALA1-C ALA1-N)",
        "1/distance(ALA1-C ALA1-CA)",
        "1/distance(ALA1-N ALA1-CA)",
    )
    assert_allclose(values[:, :2], md.compute_distances(frames, [[8, 2], [0, 1]]), atol=1e-6)


def test_split_alanine_matches_plumed(alanine):
    table = {name: column for name, column in plumed_table(alanine).items() if name.startswith("d_")}
    pairs = [[int(serial) - 1 for serial in name.split("_")[1:]] for name in table]
    frames = md.load(alanine / "stateA.xtc", top=alanine / "alanine.pdb")
    assert_allclose(featurize(features.distances(pairs), frames)[1].T, list(table.values()), atol=0.002)


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        ("name XX", "matches no atom.*ALA, SER"),
        ("name CA and (", "not valid"),
        ("CA", "not valid"),
        ("name", "not valid"),
        ("resid 1 and name", "not valid"),
        ("", "not valid"),
        ("name OG", "one atom"),
        ([], "empty"),
        ([[0, 13]], "no atom 13.*13 atoms"),
        ([[0, -1]], "negative"),
        ([[0.0, 1.5]], "not atom indices"),
        ([True, False], "not atom indices"),
        (None, "not atom indices"),
        (3, "not a selection"),
        ([1, 2, 1], "distinct"),
        ([[3, 3]], "repeats an atom"),
        ([[0, 1, 2]], "rows of 2"),
        ([[0, 1], [2]], "differ in length"),
    ],
)
def test_unusable_atoms_are_refused(atoms, message):
    with pytest.raises(InputError, match=message):
        featurize(features.distances(atoms), molecule("ALA SER"))


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        (features.distances(np.arange(48_000)), "1,151,976,000 features"),
        (features.contacts(np.arange(48_000)), "31,996,000 features"),
    ],
)
def test_absurd_counts_are_refused_before_anything_is_allocated(definition, message):
    with pytest.raises(InputError, match=message):
        featurize(definition, molecule("ALA " * 8000, frames=1, bonds=False))
