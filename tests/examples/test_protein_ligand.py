import re

import mdtraj
import numpy as np
import pytest

from examples import protein_ligand, simulate_binding


@pytest.mark.filterwarnings("ignore::koopstream.KoopstreamWarning")  # So few runs have few crossings.
def test_both_sites_are_found_although_one_lag_is_too_long(tmp_path, capsys):
    simulate_binding.write(tmp_path / "runs", runs=25)
    out, top = tmp_path / "out", str(tmp_path / "runs" / "complex.pdb")
    out.mkdir()
    (out / "state9.pdb").write_text("from an earlier run")
    options = [
        "--ligand",
        "resname LIG",
        "--lags",
        "5",
        "5000",
        "--lag",
        "1ns",
        "--skip",
        "7",
        "--states",
        "3",
    ]
    protein_ligand.main([str(tmp_path / "runs" / "*.xtc"), "--top", top, *options, "--out", str(out)])

    printed = capsys.readouterr()
    assert "The lag 5000 is left out" in printed.err
    assert (out / "binding.png").read_bytes().startswith(b"\x89PNG")
    exact, found = simulate_binding.exact_populations(), []
    intervals = re.findall(r"\(([\d.]+) to ([\d.]+)\)", printed.out)
    for file, (low, high) in zip(sorted(out.glob("*.pdb")), intervals, strict=True):
        xyz = mdtraj.load(file).xyz[0]
        ligand = (
            xyz[-1] - xyz[:-1].mean(axis=0) + simulate_binding.receptor().mean(axis=0)
        ) % simulate_binding.BOX_NM
        near = [
            name for name, (site, _) in simulate_binding.SITES.items() if np.hypot.reduce(ligand - site) < 0.4
        ]
        found += near or ["unbound"]
        assert float(low) < exact[found[-1]] < float(high)
    assert sorted(found) == sorted(exact)
