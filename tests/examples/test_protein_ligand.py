import re
from pathlib import Path

import mdtraj
import numpy as np
import pytest

import koopstream as ks
from examples import protein_ligand

SWARM = Path(__file__).resolve().parents[2] / "examples" / "swarm"
TOP = str(SWARM / "peptide.pdb")


def run(inputs, out, *more):
    options = ["--top", TOP, "--ligand", "resname NME", "--protein", "all", "--out", str(out)]
    protein_ligand.main([*inputs, *options, "--lags", "1", "2", "--lag", "0.8ps", *more])


def check_structures(report, out, whole_run):
    """Each structure is the frame that the report names, and gives the distances stored for that frame."""
    found = re.findall(r"(minimum\d\.pdb): .* kT, frame (\d+) of \S*run(\d+)", report)
    assert sorted(path.name for path in out.glob("*.pdb")) == [name for name, _, _ in found] != []
    for name, frame, number in found:
        structure = mdtraj.load(out / name)
        np.testing.assert_allclose(structure.xyz[0], whole_run(number).xyz[int(frame)], atol=1e-4)
        yield structure, int(number), int(frame)


def load_run(number):
    return mdtraj.load(SWARM / f"run{number}.xtc", top=TOP)


def test_the_swarm_with_a_cap_as_the_ligand(tmp_path, capsys):
    (tmp_path / "minimum9.pdb").write_text("from an earlier run")
    run([str(SWARM / "*.xtc")], tmp_path, "--samples", "5")
    assert list(check_structures(capsys.readouterr().out, tmp_path, load_run))
    assert ks.load(tmp_path / "model.h5").feature_names == ("closest(ACE1 NME3)", "closest(ALA2 NME3)")
    assert (tmp_path / "binding.png").read_bytes().startswith(b"\x89PNG")


def test_structures_are_the_right_frames_of_overlapping_parts_after_a_skip(tmp_path, capsys):
    for number in range(20):
        frames = load_run(number)
        frames[:12].save_xtc(str(tmp_path / f"run{number}.part1.xtc"))
        frames[9:].save_xtc(str(tmp_path / f"run{number}.part2.xtc"))
    patterns, out = [str(tmp_path / f"run{number}.part*.xtc") for number in range(20)], tmp_path / "out"
    run(patterns, out, "--parts", "--skip", "7", "--samples", "0")

    stored, distances = ks.source(out / "distances.h5"), ks.features.residue_distances("resid 0 1", "resid 2")
    for structure, number, frame in check_structures(capsys.readouterr().out, out, load_run):
        own = ks.source(structure, features=distances).read(0)
        np.testing.assert_allclose(own[0], stored.read(number)[frame - 7], atol=2e-4)


def test_minima_are_the_basins_and_not_the_noise():
    random = np.random.default_rng(0)
    centres = np.array([[0.0, 0.0], [6.0, 0.0], [0.0, 6.0], [12.0, 12.0]])
    slow = [
        centre + random.normal(size=(n, 2)) for centre, n in zip(centres, [1000, 4000, 300, 5], strict=True)
    ]
    minima = protein_ligand.find_minima(ks.histogram(None, slow, bins=40), slow)
    assert [minimum.run for minimum in minima] == [1, 0, 2]
    np.testing.assert_allclose([minimum.energy for minimum in minima], np.log([1, 4, 40 / 3]), atol=0.2)
    np.testing.assert_allclose([slow[run][frame] for _, run, frame in minima], centres[[1, 0, 2]], atol=0.5)


def test_a_single_residue_is_refused(tmp_path):
    with pytest.raises(ks.InputError, match="Select more residues"):
        run([str(SWARM / "*.xtc")], tmp_path, "--protein", "resname ACE")
