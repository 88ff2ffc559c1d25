import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from koopstream import features
from koopstream.errors import InputError
from koopstream.features.combined import bind
from koopstream.molecules.structure import load_structure

from .molecules import BOXES, featurize, molecule, scattered

FRAMES = scattered(molecule("ALA SER LYS", "LIG"), BOXES["dodecahedron"])
STRUCTURE = load_structure(FRAMES)
EVERY_KIND = [
    features.distances("name CA"),
    features.inverse_distances([[2, 9]]),
    features.residue_distances("protein", "resname LIG"),
    features.contacts("all", cutoff=0.4),
    features.backbone_torsions(),
    features.sidechain_torsions("protein"),
    features.angles([0, 2, 4]),
    features.dihedrals([0, 2, 4, 6]),
    features.positions("name CA or resname LIG"),
    features.rmsd(None, [8, 2, 15]),
]


def test_a_list_gives_its_features_side_by_side():
    names, values = featurize(EVERY_KIND, FRAMES)
    alone = [featurize(definition, FRAMES) for definition in EVERY_KIND]
    assert names == sum((own for own, _ in alone), ())
    assert values.dtype == np.float32
    assert_array_equal(values, np.hstack([block for _, block in alone]))


def test_blocks_and_pickling_change_nothing():
    featurizer = pickle.loads(pickle.dumps(bind(EVERY_KIND, STRUCTURE)))
    xyz, box = FRAMES.xyz[:, featurizer.atoms], FRAMES.unitcell_vectors
    blocks = [featurizer(xyz[block], box[block]) for block in (slice(0), slice(1), slice(1, None))]
    assert_array_equal(np.vstack(blocks), featurize(EVERY_KIND, FRAMES)[1])


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_coordinate_shows_in_its_frame_alone(bad, box):
    frames = scattered(molecule("ALA SER LYS", "LIG"), BOXES[box])
    for definition in EVERY_KIND:
        featurizer = bind(definition, STRUCTURE)
        for atom in range(len(featurizer.atoms)):
            xyz = frames.xyz[:, featurizer.atoms].copy()
            xyz[2, atom, atom % 3] = bad
            damaged = np.isnan(featurizer(xyz, frames.unitcell_vectors)).any(axis=1)
            assert damaged.nonzero()[0].tolist() == [2], (definition, atom)


def test_a_recipe_needs_no_coordinates_or_bonds_from_a_later_topology():
    recipe = json.loads(json.dumps(bind(EVERY_KIND, STRUCTURE).recipe))
    later = molecule("ALA SER LYS", "LIG", bonds=False).topology
    names, values = featurize(recipe, FRAMES, later)
    assert names == featurize(EVERY_KIND, FRAMES)[0]
    assert_allclose(values, featurize(EVERY_KIND, FRAMES)[1], atol=1e-6)
    assert bind(recipe, load_structure(later)).recipe == recipe


def test_the_stored_form_of_a_recipe_never_changes():
    reference = {"atoms": ["CA", "CA", "CA"], "xyz": [[0.0, 0.0, 0.0], [0.4, 0.0, 0.0], [0.6, 0.3, 0.0]]}
    recipe = [
        {"kind": "distances", "atoms": "name CA"},
        {"kind": "inverse_distances", "atoms": [[2, 9]]},
        {"kind": "residue_distances", "a": "protein", "b": [23, 25]},
        {"kind": "contacts", "a": "all", "b": "all", "cutoff": 0.4},
        {"kind": "backbone_torsions", "selection": None},
        {"kind": "sidechain_torsions", "selection": "protein"},
        {"kind": "angles", "indices": [[0, 2, 4]]},
        {"kind": "dihedrals", "indices": [[0, 2, 4, 6]]},
        {"kind": "positions", "selection": "name CA", "reference": reference},
        {"kind": "rmsd", "selection": "name CA", "reference": reference},
    ]
    assert bind(recipe, STRUCTURE).recipe == recipe


def test_repeated_names_are_numbered():
    names, _ = featurize([features.contacts("resid 0 1", cutoff=cutoff) for cutoff in (0.3, 0.6)], FRAMES)
    assert names == ("contact(ALA1 SER2)", "contact(ALA1 SER2)#2")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "empty"),
        (3, "type int"),
        (features.backbone_torsions, "Call it"),
        ({"kind": "future"}, "Upgrade"),
        ({"kind": "distances", "atoms": "all", "future": 1}, "Upgrade"),
        ({"kind": "rmsd", "selection": "all", "reference": {"atoms": ["N"], "xyz": []}}, "damaged"),
    ],
)
def test_other_values_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        bind(given, STRUCTURE)


def test_coordinates_of_other_atoms_never_reach_the_loops():
    with pytest.raises(ValueError, match=r"\(frames, 3, 3\)"):
        bind("distances:name CA", STRUCTURE)(FRAMES.xyz[:, :2], None)


def test_importing_does_not_load_mdtraj():
    code = "import sys, koopstream.features.combined; print('mdtraj' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
