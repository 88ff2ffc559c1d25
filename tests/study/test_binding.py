"""Runs in which a ligand binds, and then leaves never or only once."""

import html
import json
import re

import mdtraj
import numpy as np
import pytest

import koopstream as ks
from koopstream.cli import main
from tests.features import molecules
from tests.report.test_report import sections

pytestmark = pytest.mark.filterwarnings("ignore::koopstream.KoopstreamWarning")


@pytest.fixture(autouse=True)
def without_figures(monkeypatch, request):
    if "drawn" not in request.node.name:
        monkeypatch.setattr("koopstream.report.page._figures", lambda study: {})


def poses(bindings, site=True):
    """For 20 runs of 300 frames: 0 in the solvent, 1 at a site that is soon left, and 2 in the pocket."""
    places = np.cumsum(np.random.default_rng(0).random((20, 300)) < 0.05 * site, axis=1) % 2
    for i in range(bindings):
        places[i, 40 + 5 * i :] = 2
    return places


def features(places):
    """Feature i is high in pose i."""
    return np.eye(4)[places][..., :3] + np.random.default_rng(1).normal(0, 0.02, (*places.shape, 3))


def rows(section):
    return [re.findall("<td>(.*?)</td>", row) for row in html.unescape(section).split("<tr>")[2:]]


@pytest.mark.parametrize(("bindings", "site"), [(5, True), (5, False), (19, True), (19, False)])
def test_a_pose_that_is_never_left_is_shown_without_a_population(bindings, site, tmp_path):
    """The pose may hold most of the data, and there may be no other slow process."""
    places = poses(bindings, site)
    study = ks.analyze(features(places))
    trap = study.one_way[0]
    assert trap[:3] == (np.mean(places == 2), bindings, 0) and places[trap.representative] == 2
    assert trap.markers["x2"] > 1 and (places[*study.restarts[:5].T] == 2).all()
    assert f"entered {bindings} times but never left" in study.warnings[0] and not study.trusted
    assert (study.states is not None) == (site and bindings == 5)
    shown = sections(ks.write_report(study, tmp_path))
    assert f"State A is entered {bindings} times but never left" in shown["answer"]
    assert rows(shown["one_way"])[0][:4] == ["A", f"{np.mean(places == 2):.1%}", str(bindings), "0"]
    assert json.loads((tmp_path / "summary.json").read_text())["one_way"][0]["left"] == 0


def test_two_poses_that_are_never_left_are_told_apart_and_drawn(tmp_path):
    places = poses(20, site=False)
    places[8:][places[8:] == 2] = 1
    study = ks.analyze(features(places))
    assert [(places[each.representative], each.entered, each.left) for each in study.one_way] == [
        (1, 12, 0),
        (2, 8, 0),
        (0, 0, 20),
    ]
    assert set(places[*study.restarts.T]) == {1, 2} and len(study.positions) == 3
    assert "not reweighted" in sections(ks.write_report(study, tmp_path))["surface"]


@pytest.mark.parametrize(
    ("free", "left"), [(slice(200, None), 1), (200, 0)], ids=["unbinds", "one stray frame"]
)
def test_a_pose_that_is_hardly_left_has_an_on_rate_but_no_off_rate(free, left, tmp_path):
    places = poses(5, site=False)
    places[0, free] = 0
    study = ks.analyze(features(places), lag=1)
    bound = int(np.argmax(places[*study.states.representatives.T] == 2))
    assert any(re.search("entered 5 times (and left 1 time|but never left)", text) for text in study.warnings)
    assert study.states.crossings[bound].sum() == left and (places[*study.restarts[:5].T] == 2).all()
    shown = sections(ks.write_report(study, tmp_path))
    assert rows(shown["states"])[bound][1:5] == [f"{100 * np.mean(places == 2):.3g}%", *["not known"] * 3]
    assert f"of which state {bound + 1} is entered 5 times" in shown["answer"]
    assert not study.reweighted
    summary = study.summary()
    assert (summary["populations"][bound] is None) == (summary["lifetimes"][bound] is None) == (not left)
    low, high = np.array(summary["mfpt_interval"])[:, 1 - bound, bound]
    assert low < np.sum(places == 0) / 5 < high


def test_the_command_writes_the_bound_pose_and_restarts_from_it(tmp_path, capsys):
    complex_, places = molecules.molecule("SER LYS SER LYS", "LIG"), poses(5, site=False)[:8]
    ligand, random = complex_.top.select("resname LIG"), np.random.default_rng(0)
    start = (
        complex_.xyz[0] - np.isin(np.arange(complex_.n_atoms), ligand)[:, None] * complex_.xyz[0, ligand[0]]
    )
    pocket = start[0] + [0, 0, 0.5]
    for i, run in enumerate(places):
        xyz = start + random.normal(0, 0.005, (len(run), *start.shape))
        solvent = pocket + random.normal([0, 0, 3], 0.2, (len(run), 3))
        xyz[:, ligand] += np.where(run[:, None] == 2, pocket, solvent)[:, None]
        mdtraj.Trajectory(xyz, complex_.top).save(tmp_path / f"run{i}.xtc")
    mdtraj.Trajectory(xyz[0], complex_.top).save(top := tmp_path / "top.pdb")
    given = [str(tmp_path / "run*.xtc"), "--top", str(top), "--ligand", "resname LIG"]
    assert not main(["analyze", *given, "-o", str(tmp_path / "study")])
    assert re.search(r"State A \(high .*LIG.*entered 5 times but never left", capsys.readouterr().out)
    for name in "stateA.pdb", "restarts/restart1.pdb":
        np.testing.assert_allclose(
            mdtraj.load(tmp_path / "study" / name).xyz[0, ligand[0]], pocket, atol=0.03
        )
