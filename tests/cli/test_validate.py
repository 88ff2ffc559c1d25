import json
from pathlib import Path

import numpy as np
import pytest

import koopstream as ks
from koopstream.cli import main

SWARM = Path(__file__).resolve().parents[2] / "examples" / "swarm"
TOP = str(SWARM / "peptide.pdb")


def test_the_smallest_set_within_the_error_is_tested(capsys, tmp_path):
    sets = ["distances:0-1", "backbone-torsions"]
    given = [str(SWARM), "--top", TOP, *(f"--features={spec}" for spec in sets), "--lag", "2ps", "--dim", "1"]
    assert not main(["validate", *given, "--json", "--plot", str(tmp_path / "test.png")])
    printed = json.loads(capsys.readouterr().out)
    assert [each["n_features"] for each in printed["scores"]] == [1, 4, 5]
    assert printed["best"] == "backbone-torsions"
    data = ks.source(SWARM, top=TOP, features="backbone-torsions")
    assert printed["scores"][1]["score"] == pytest.approx(ks.cross_validate(data, 5, dim=1).mean.item())
    test, shown = ks.chapman_kolmogorov(data, 5, dim=1, errors=True), printed["chapman_kolmogorov"]
    np.testing.assert_allclose(shown["estimated"], test.estimated[:, 0])
    assert (shown["lags"], shown["verdict"]) == ([5, 10, 15, 20, 25], test.verdict)
    assert (tmp_path / "test.png").stat().st_size


@pytest.mark.parametrize(("basis", "outcome"), [([], "fails"), (["--basis", "learned:20"], "passes")])
def test_a_learned_basis_passes_where_the_position_fails(capsys, tmp_path, basis, outcome):
    np.save(tmp_path / "runs.npy", ks.systems.double_well().simulate(20, 3000, seed=0))
    assert not main(["validate", str(tmp_path / "runs.npy"), "--lag", "5", *basis])
    assert f"Chapman-Kolmogorov test {outcome}" in capsys.readouterr().out
