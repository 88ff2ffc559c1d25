import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import mdtraj
import numpy as np
import pandas as pd
import pytest

import koopstream as ks
from koopstream.cli import main
from koopstream.report import folder as writing

SWARM = Path(__file__).resolve().parents[2] / "examples" / "swarm"
TOP = str(SWARM / "peptide.pdb")
ODD_NAME = r"<script>$\x{$ & $states"
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@pytest.fixture(scope="module")
def study():
    runs = ks.systems.double_well().simulate(100, 500, seed=0)
    return ks.analyze([pd.DataFrame(run, columns=[ODD_NAME]) for run in runs], lag=10)


@pytest.fixture(scope="module")
def report(study, tmp_path_factory):
    return ks.write_report(study, tmp_path_factory.mktemp("study"))


@pytest.fixture
def quickly(monkeypatch):
    """Tests of the folder need no figures."""
    monkeypatch.setattr(writing, "page", lambda study, structures: repr(study))


def sections(report):
    return dict(re.findall(r'<section id="(\w+)">(.*?)</section>', report.read_text(), re.S))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_answer_comes_first_and_the_script_last(study, report):
    shown = sections(report)
    order = "answer states structures verdicts timescales surface network passages features test populations"
    assert list(shown) == [*order.split(), "choices", "restarts", "script"]
    assert f"2 states, and a slowest timescale of {study.model.timescales[0]:.3g} (" in shown["answer"]
    low, high = 100 * study.errors.interval(of="populations")[:, 1]
    assert f"{100 * study.states.populations[1]:.3g} ({low:.3g} to {high:.3g}) %" in shown["states"]
    assert all(html.escape(verdict.text) in shown["verdicts"] for verdict in study.verdicts)
    assert "First define data" in shown["script"]


def test_names_stay_text_and_nothing_is_loaded(report):
    text = report.read_text()
    assert html.escape(ODD_NAME) in text and "<script" not in text
    assert set(re.findall(r'(?:src|href)="([^:"]*)', text)) == {"data"}


@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
def test_a_browser_shows_every_figure_without_scrolling_sideways(report, tmp_path):
    (tmp_path / "frames.html").write_text(
        "".join(f'<iframe src="{report.as_uri()}" width="{width}"></iframe>' for width in (360, 1400))
        + """<script>onload = () => document.body.textContent = JSON.stringify(Array.from(
            document.querySelectorAll("iframe"), ({contentDocument: page}) => [
                page.documentElement.scrollWidth - page.documentElement.clientWidth,
                Array.from(page.images).filter(image => image.naturalWidth && image.width > 250).length,
            ]))</script>"""
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update allow-file-access-from-files dump-dom"
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    if os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root without it.
    run = subprocess.run([*command, (tmp_path / "frames.html").as_uri()], capture_output=True, timeout=120)
    assert b"<body>[[0,6],[0,6]]" in run.stdout, run.stdout + run.stderr


def test_data_that_supports_no_model_still_gets_a_report(tmp_path):
    noise = np.random.default_rng(0).normal(size=(4, 300, 2)) + 20 * np.arange(4)[:, None, None] % 40
    with pytest.warns(ks.KoopstreamWarning, match="supports no model|never entered or left"):
        shown = sections(ks.write_report(ks.analyze(noise), tmp_path))
    assert "The data supports no model" in shown["answer"] and "disconnected" in shown["verdicts"]
    assert "not reweighted" in shown["surface"] and "states" not in shown
    assert json.loads((tmp_path / "summary.json").read_text())["timescales"] is None


def test_the_command_writes_structures_and_a_script_that_repeats_it(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("koopstream.report.page._figures", lambda study: {})
    assert not main(["analyze", str(SWARM), "--top", TOP, "--skip", "2", "-o", "new/study", "--json"])
    printed, folder = json.loads(capsys.readouterr().out), tmp_path / "new" / "study"
    summary = json.loads((folder / "summary.json").read_text())
    assert printed == summary | {"report": "new/study/report.html"}
    assert ks.load(folder / "model.h5").timescales[0] == pytest.approx(summary["timescales"][0])
    assert ks.load(folder / "states.h5").populations == pytest.approx(summary["populations"])
    for name, places in ("state", "representatives"), ("restarts/restart", "restarts"):
        for number, (run, frame) in enumerate(summary[places], 1):
            expected = mdtraj.load_frame(summary["names"][run], frame + 2, top=TOP).xyz
            np.testing.assert_allclose(mdtraj.load(folder / f"{name}{number}.pdb").xyz, expected, atol=1e-4)

    exec(html.unescape(re.search("<pre>(.*)</pre>", (folder / "report.html").read_text(), re.S)[1]), {})
    again = json.loads((tmp_path / "repeated" / "summary.json").read_text())
    for key in "timescales", "populations":
        assert again[key] == pytest.approx(summary[key])


def test_the_command_takes_weights_from_a_column(tmp_path, capsys, quickly):
    x = ks.systems.double_well().simulate(1, 30_000, seed=0)[0, :, 0]
    pd.DataFrame({"x": x, "w": np.where(x < 1, 3.0, 1.0)}).to_csv(table := tmp_path / "run.csv", index=False)
    given = [str(table), "--weights-column", "w", "--lag", "10", "--states", "2"]
    assert not main(["analyze", *given, "-o", str(tmp_path)])
    assert capsys.readouterr().out.endswith(f"{tmp_path / 'report.html'}\n")
    model, left = ks.load(tmp_path / "model.h5"), np.mean(x < 1)
    assert model.smooth.feature_names == ("x",)
    on_the_left = ks.load(tmp_path / "states.h5")
    share = on_the_left.populations[on_the_left.memberships([0.5]).argmax()]
    assert share == pytest.approx(3 * left / (1 + 2 * left), abs=0.03)


def test_a_new_study_replaces_only_the_earlier_one(study, tmp_path, quickly):
    (tmp_path / "notes.txt").write_text("mine")
    ks.write_report(study, tmp_path)
    ks.write_report(replace(study, model=None, states=None, errors=None), tmp_path)
    kept = {name for name in contents(tmp_path) if not name.startswith(".")}
    assert kept == {"notes.txt", "report.html", "summary.json", "smooth.h5"}
    assert "no model" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", ["report.html", "state7.pdb", "restarts"])
def test_a_file_of_the_users_is_refused_before_any_work(study, tmp_path, name, capsys, quickly):
    ks.write_report(study, tmp_path)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    assert main(["analyze", "absent.xtc", "-o", str(tmp_path)]) == 1
    assert name in capsys.readouterr().err
    with pytest.raises(ks.InputError, match=name):
        ks.write_report(study, tmp_path)
    assert contents(tmp_path) == before


def test_a_run_that_is_killed_leaves_the_earlier_study_whole(study, tmp_path, monkeypatch, quickly):
    ks.write_report(study, tmp_path / "study")
    before = contents(tmp_path / "study")

    def killed(study, structures):
        shutil.copytree(tmp_path / "study", tmp_path / "left")  # What SIGKILL would leave behind.
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(writing, "page", killed)
        ks.write_report(replace(study, warnings=("new",)), tmp_path / "study")
    assert contents(tmp_path / "study") == before
    assert before.items() < contents(tmp_path / "left").items()
    ks.write_report(study, tmp_path / "left")
    assert contents(tmp_path / "left").keys() == before.keys()
