"""Models that koopstream 0.1.0 saved keep the atoms that it found, even where today's reading differs.

That version wrote the files in version1/: for each case of `MISREAD`, `fit(data, 1, method="symmetrized")`
of the 200 frames below, and in slow.npz what `project` then gave.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from koopstream.features.combined import bind
from koopstream.interop import export
from koopstream.molecules.structure import load_structure
from tests.molecules.topologies import MISREAD, frames, written

FOLDER = Path(__file__).with_name("version1")


@pytest.mark.parametrize("case", MISREAD)
def test_an_old_model_applies_to_its_own_atoms(case, tmp_path):
    suffix, residues, features = MISREAD[case]
    top, run = written(tmp_path, suffix, residues), frames(residues, 200)
    model, expected = ks.load(FOLDER / f"{case}.h5"), np.load(FOLDER / "slow.npz")[case]
    today, like = ks.source(run, top=top, features=features), ks.source(run, top=top, like=model)
    assert not np.array_equal(today.read(0), like.read(0))

    assert_allclose(model.transform(like.read(0)), expected, atol=1e-3)
    assert_allclose(ks.project(model, run, top=top)[0], expected, atol=1e-3)
    assert_allclose(ks.project(model, today)[0], expected, atol=1e-3)
    assert_allclose(ks.project(model, ks.source(today, skip=5))[0], expected[5:], atol=1e-3)


def test_old_and_new_atoms_under_the_same_names_are_not_mixed(tmp_path):
    suffix, residues, _ = MISREAD["hydrogens"]
    top, run = written(tmp_path, suffix, residues), frames(residues)
    old = bind("residue-distances:all", load_structure(top), unchecked=True)
    today = ks.source(run, top=top, features="residue-distances:all").space
    assert today.names == old.names
    assert "0.1.0 found other atoms" in today.difference(replace(today, recipe=old.steps))


def test_a_new_model_applies_to_the_checked_atoms(tmp_path):
    suffix, residues, features = MISREAD["numbers"]
    top, run = written(tmp_path, suffix, residues), frames(residues, 200)
    data = ks.source(run, top=top, features=features)
    ks.save(ks.fit(data, 1, method="symmetrized"), tmp_path / "model.h5")
    again = ks.source(run, top=top, like=ks.load(tmp_path / "model.h5"))
    assert again.feature_names[0] == "cos(psi GLY1)"
    assert_allclose(again.read(0), data.read(0))


def test_an_old_model_is_exported_with_its_own_atoms(tmp_path):
    suffix, residues, _ = MISREAD["numbers"]
    text = export(ks.load(FOLDER / "numbers.h5"), "plumed", top=written(tmp_path, suffix, residues))
    assert "TORSION ATOMS=9,10,11,13" in text  # ψ of the third residue, which that version called number 2.
