"""Real GROMACS and PLUMED output, from the files to the eigenvalues."""

import json

import numpy as np
import pytest

import koopstream as ks
from koopstream.cli import main
from tests import reference


@pytest.mark.parametrize("method", ["symmetrized", "nonreversible", "reversible"])
def test_xtc_gives_the_eigenvalues_of_deeptime(alanine, method):
    data = ks.source(alanine / "biased.xtc", top=alanine / "alanine.pdb", features="distances:not element H")
    expected = json.loads((alanine / "expected.json").read_text())["biased, lag 5"][method]
    np.testing.assert_allclose(abs(ks.fit(data, "5 ps", method=method).eigenvalues[:3]), expected, atol=1e-5)


def test_colvar_and_xtc_hold_the_same_distances(alanine):
    xtc = ks.source(alanine / "stateA.xtc", top=alanine / "alanine.pdb", features="distances:not element H")
    table = ks.source(alanine / "stateA.COLVAR", columns="d_*")
    assert (xtc.dt, table.dt) == (1, 0.2)
    np.testing.assert_allclose(table.read(0)[::5], xtc.read(0), atol=0.002)


def test_the_bias_of_a_colvar_weights_the_xtc(alanine, tmp_path):
    xtc, table, top = (str(alanine / name) for name in ("biased.xtc", "biased.COLVAR", "alanine.pdb"))
    weights = ["--weights", table, "--weights-column", "opes.bias", "--log-weights", "0.4"]
    arguments = [xtc, "--top", top, "--features", "backbone-torsions", "--lag", "2", *weights]
    assert main(["accumulate", *arguments, "-o", str(tmp_path / "moments.h5")]) == 0
    values = np.loadtxt(table)
    torsions = np.stack([np.cos(values[:, 1:3]), np.sin(values[:, 1:3])], axis=2).reshape(-1, 4)
    expected = reference.moments(*reference.pairs([torsions], 2, weights=[np.exp(0.4 * values[:, -1])]))
    reference.assert_moments(ks.load(tmp_path / "moments.h5"), expected, 2e-3)
