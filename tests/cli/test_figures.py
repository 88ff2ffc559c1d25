import numpy as np
import pytest
from matplotlib.figure import Figure

import koopstream as ks
from koopstream.cli import figures, main

X = ks.systems.triple_well().simulate(1, 2000, seed=0)[0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("run.npy", X)
    return tmp_path


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are saved."""
    saved, savefig = [], Figure.savefig

    def keep(figure, *arguments, **options):
        saved.append(figure)
        savefig(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def run(command):
    return main(command.split())


def panels(figure):
    return {ax.get_xlabel(): ax for ax in figure.axes if ax.get_xlabel()}


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_the_ending_chooses_the_format(folder, name, start):
    assert not run(f"scan run.npy --lags 1,2 --bootstrap 5 --plot {name}")
    assert (folder / name).read_bytes().startswith(start)


def test_fit_shows_the_model_its_weights_and_its_free_energy(drawn):
    assert not run("fit run.npy --lag 1 --plot fit.png")
    assert list(panels(*drawn)) == [
        "process",
        "correlation with slow coordinate 1",
        "correlation with slow coordinate 2",
        "slow coordinate 1",
        "Koopman weight",
    ]


def test_solve_shows_the_model_alone(drawn):
    ks.save(ks.accumulate(X, 1), "moments.h5")
    assert not run("solve moments.h5 --plot solve.png")
    assert len(panels(*drawn)) == 3


def test_a_symmetrized_model_says_that_its_free_energy_is_not_reweighted(drawn):
    assert not run("fit run.npy --lag 1 --method symmetrized --plot fit.png")
    assert panels(*drawn)["slow coordinate 1"].get_title() == "as sampled, not reweighted"
    assert "Koopman weight" not in panels(*drawn)


def test_weights_per_frame_shape_the_free_energy_of_rank_one(drawn):
    x, weights = X[:, :1], np.exp(X[:, 0])
    np.save("x.npy", x)
    np.save("weights.npy", weights)
    assert not run("fit x.npy --lag 1 --weights weights.npy -o model.h5 --plot fit.png")
    totals, _ = np.histogram(ks.load("model.h5").transform(x)[:, 0], 40, weights=weights)
    energy = panels(*drawn)["slow coordinate 1"].lines[0].get_ydata()
    np.testing.assert_allclose(np.nan_to_num(np.exp(-energy)), totals / totals.max())


def test_infinite_timescales_are_drawn(folder, drawn):
    apart = ks.source([np.zeros((50, 1)), np.ones((50, 1))])
    with pytest.warns(ks.KoopstreamWarning, match="infinite"):
        scan = ks.scan(apart, [1, 2], method="symmetrized")
    figures.draw_scan("scan.png", scan)
    figures.draw_model("fit.png", scan.models[0], apart)
    assert drawn[0].axes[0].lines[-1].get_xdata().tolist() == [1, 2]
    assert (folder / "fit.png").exists()


def test_a_bad_ending_is_refused_before_the_input_is_opened(capsys):
    assert run("fit absent.npy --lag 1 --plot fit.jpg")
    assert "End it with .png, .pdf or .svg" in capsys.readouterr().err


def test_a_learned_basis_is_drawn_on_the_smooth_coordinates_underneath(drawn):
    assert not run("fit run.npy --lag 1 --basis learned:10 -o model.h5 --plot fit.png")
    shown, slow = panels(*drawn), ks.load("model.h5").smooth.transform(X)
    assert {each.get_text() for each in shown["correlation with slow coordinate 1"].get_yticklabels()} == {
        "x0",
        "x1",
    }
    np.testing.assert_allclose(shown["slow coordinate 1"].get_xlim(), [slow[:, 0].min(), slow[:, 0].max()])


def test_a_failed_write_keeps_the_earlier_figure(folder, monkeypatch):
    def fill_the_disk(figure, file, **options):
        file.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(Figure, "savefig", fill_the_disk)
    (folder / "scan.png").write_bytes(b"earlier")
    with pytest.raises(ks.ResourceError, match="No space"):
        figures.draw_scan("scan.png", ks.scan(X, [1]))
    assert (folder / "scan.png").read_bytes() == b"earlier"
    assert sorted(path.name for path in folder.iterdir()) == ["run.npy", "scan.png"]
