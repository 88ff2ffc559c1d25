"""Mutants and renumbered copies, whose features differ only in their names."""

import mdtraj
import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from koopstream.cli import main
from tests.sources.md.systems import peptide, save

WILD = peptide(400)
MUTANT = mdtraj.Trajectory(
    WILD.xyz, WILD.topology.copy(), WILD.time, WILD.unitcell_lengths, WILD.unitcell_angles
)
for residue in MUTANT.topology.residues:
    residue.name, residue.resSeq = "SER", residue.resSeq + 1
FEATURES = ks.features.distances("name CA")


@pytest.mark.parametrize("columns", [None, [4, 1, 2]])
@pytest.mark.parametrize("basis", [None, "polynomials:2"])
def test_a_mutant_is_projected_like_the_wild_type(columns, basis):
    model = ks.fit(ks.source(WILD, features=FEATURES, columns=columns, basis=basis), 1, method="symmetrized")
    with pytest.raises(ks.InputError, match='match="position"'):
        ks.project(model, MUTANT)
    for given in MUTANT, ks.source(MUTANT, features=FEATURES):
        data = ks.source(given, like=model, match="position")
        assert_allclose(ks.project(model, data)[0], ks.project(model, WILD)[0], atol=1e-9)


def test_mutants_are_fitted_together_and_keep_their_own_atoms(tmp_path):
    sources = [ks.source(each, features=FEATURES) for each in (WILD, MUTANT)]
    with pytest.raises(ks.InputError, match='match="position"'):
        ks.source(sources)
    for data in (
        ks.source(sources, match="position"),
        ks.source([WILD, MUTANT], features=FEATURES, match="position"),
    ):
        assert data.feature_names == sources[0].feature_names
        assert_allclose(data.read(1), sources[1].read(0))
    ks.extract(data, [(1, 0)], tmp_path / "mutant.pdb")
    assert mdtraj.load(str(tmp_path / "mutant.pdb")).topology.residue(0).name == "SER"
    with pytest.raises(ks.InputError, match="different molecules"):
        ks.extract(data, [(0, 0), (1, 0)], tmp_path / "both.pdb")


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        (FEATURES, ks.features.distances("name CA CB"), "28 features.* with 6"),
        (FEATURES, ks.features.inverse_distances("name CA"), "another kind"),
        (
            ks.features.positions("name CA"),
            ks.features.positions("name CA", reference=MUTANT[5]),
            "reference",
        ),
    ],
)
def test_other_features_are_still_refused(ours, theirs, message):
    with pytest.raises(ks.InputError, match=message):
        ks.source([ks.source(WILD, features=ours), ks.source(MUTANT, features=theirs)], match="position")


def test_the_command_line(tmp_path):
    model = ks.fit(ks.source(WILD, features=FEATURES), 1, method="symmetrized")
    ks.save(model, tmp_path / "model.h5")
    files = [str(tmp_path / "model.h5"), str(save(MUTANT, tmp_path / "mutant.h5"))]
    assert main(["project", *files, "--match", "position", "--every", "3", "-o", f"{tmp_path}/slow.npy"]) == 0
    assert_allclose(np.load(tmp_path / "slow.npy"), ks.project(model, WILD)[0][::3], atol=1e-9)
