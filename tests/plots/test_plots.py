from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

import koopstream as ks


def relaxing(matrix, runs=20, frames=200):
    """Runs of x(t + 1) = x(t) @ matrix + noise."""
    x = np.random.default_rng(0).normal(size=(runs, frames, len(matrix)))
    for t in range(1, frames):
        x[:, t] += x[:, t - 1] @ matrix
    return x


RUNS = relaxing(np.diag([0.5, 0.9, 0.7]))


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def model():
    return ks.fit(RUNS, 2)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def band(collection, x):
    """The lower and the upper edge of a filled region at each x."""
    points = collection.get_paths()[0].vertices
    heights = [points[np.isclose(points[:, 0], each), 1] for each in x]
    return np.array([(each.min(), each.max()) for each in heights]).T


def test_timescales_ascend_by_lag_with_their_intervals(ax):
    scan = ks.scan(RUNS, [4, 1, 2], samples=10)
    assert ks.plots.timescales(scan, processes=2, level=0.8, ax=ax) is ax
    assert len(ax.lines) == 2
    for i, line in enumerate(ax.lines):
        np.testing.assert_array_equal(line.get_data(), [[1, 2, 4], scan.timescales[[1, 2, 0], i]])
        np.testing.assert_allclose(band(ax.collections[i], [1, 2, 4]), scan.interval(0.8)[:, [1, 2, 0], i])
    np.testing.assert_allclose(band(ax.collections[-1], [1, 4]), [[0, 0], [1, 4]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lag / frames", "timescale / frames")


def test_overlaid_scans_share_a_unit_and_differ_in_their_dashes(ax):
    data = ks.source(RUNS, dt="500 ps")
    longer, shorter = ks.scan(data, [1, 4]), ks.scan(data, [1], method="symmetrized")
    for scan in longer, shorter:
        ks.plots.timescales(scan, processes=2, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lag / ns", "timescale / ns")
    np.testing.assert_allclose(ax.lines[2].get_data(), [[0.5], shorter.timescales[:, 0] / 2])
    first, second, third, fourth = (line.get_color() for line in ax.lines)
    assert first == third != second == fourth
    assert [line.get_linestyle() for line in ax.lines] == ["-", "-", "--", "--"]
    assert legend(ax) == ["process 1", "process 2", "reversible", "symmetrized"]
    with pytest.raises(ks.InputError, match="axes are in ns.*Give dt"):
        ks.plots.timescales(ks.scan(RUNS, [1]), ax=ax)


def test_an_infinite_timescale_is_marked(ax, model):
    endless = replace(model, lag=5, timescales=np.array([np.inf, 3.0, 2.0]))
    ks.plots.timescales(ks.Scan((model, endless)), ax=ax)
    assert np.isnan(ax.lines[0].get_ydata()[1])
    assert ax.lines[-1].get_xdata().tolist() == [5]
    assert "infinite" in legend(ax)


def test_scans_of_one_process_differ_in_colour(ax):
    for method in "reversible", "symmetrized":
        ks.plots.timescales(ks.scan(RUNS, [1, 2], method=method), processes=1, ax=ax)
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert legend(ax) == ["reversible", "symmetrized"]


def test_a_switch_to_robust_weights_is_marked(ax, model):
    switched = replace(model, lag=1, diagnostics=replace(model.diagnostics, switched="they broke down"))
    ks.plots.timescales(ks.Scan((model, switched)), ax=ax)
    np.testing.assert_array_equal(ax.lines[-1].get_data(), [[1], model.timescales[:1]])
    assert "robust weights" in legend(ax)


def test_the_legend_lies_beside_the_data_and_within_the_figure(ax):
    ks.plots.timescales(ks.scan(RUNS, [1, 2]), ax=ax)
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= box.x0 < box.x1 <= ax.figure.bbox.x1


@pytest.mark.parametrize(("unit", "thermal"), [("kJ/mol", 2.4943), ("kcal/mol", 0.59616)])
def test_a_surface_has_contours_names_and_a_unit(ax, unit, thermal):
    histogram = ks.histogram(None, ks.source(RUNS, columns=[2, 0]), bins=10)
    ks.plots.free_energy(histogram, unit=unit, temperature=300, ax=ax)
    mesh, contours = ax.collections
    np.testing.assert_allclose(mesh.get_array().filled(np.inf), histogram.free_energy.T * thermal, rtol=1e-4)
    assert len(contours.levels) > 3
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2", "x0")
    assert mesh.colorbar.ax.get_ylabel() == f"free energy / {unit}"
    with pytest.raises(ks.InputError, match="temperature=300"):
        ks.plots.free_energy(histogram, unit=unit, ax=ax)


def test_weights_near_one_are_resolved(ax, model):
    assert 0.8 < model.diagnostics.smallest_weight < model.diagnostics.largest_weight < 1.2
    ks.plots.weights(model, RUNS, ax=ax)
    assert sum(bar.get_height() > 0 for bar in ax.patches) > 40


def test_a_free_energy_curve_leaves_out_negative_bins(ax):
    ks.plots.free_energy(ks.Histogram((np.arange(4.0),), np.array([0.8, -0.2, 0.4])), ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_data(), [[0.5, 1.5, 2.5], [0, np.nan, np.log(2)]])


def test_a_free_energy_map_has_the_first_dimension_along_x(ax):
    probabilities = np.array([[0.4, 0.2, 0.1], [0.0, 0.1, 0.2]])
    ks.plots.free_energy(ks.Histogram((np.arange(3.0), np.arange(4.0)), probabilities), ax=ax)
    drawn = ax.collections[0].get_array().filled(np.nan)
    np.testing.assert_allclose(drawn, np.log([[1, np.nan], [2, 4], [4, 2]]))
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 2), (0, 3))


def test_an_empty_histogram_is_refused(ax):
    with pytest.raises(ks.InputError, match="No bin.*Check its range"):
        ks.plots.free_energy(ks.histogram(None, RUNS[..., :1], range=(100, 101)), ax=ax)


def test_a_real_spectrum_is_drawn_in_order(ax, model):
    ks.plots.spectrum(model, ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_data(), [[1, 2, 3], model.eigenvalues])


def test_a_complex_spectrum_is_drawn_in_the_plane(ax):
    rotating = ks.fit(relaxing(np.array([[0.6, 0.5], [-0.5, 0.6]])), 1, method="nonreversible")
    ks.plots.spectrum(rotating, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_data(), [[0.6, 0.6], [0.5, -0.5]], atol=0.05)


@pytest.mark.parametrize(("coordinate", "driver"), [(0, 1), (1, 2), (2, 0)])
def test_the_driving_feature_comes_first(ax, model, coordinate, driver):
    ks.plots.contributions(model, coordinate, most=2, ax=ax)
    assert len(ax.patches) == 2
    assert ax.yaxis_inverted()
    assert ax.get_yticklabels()[0].get_text() == f"x{driver}"
    assert ax.patches[0].get_width() == model.correlations[driver, coordinate]


def test_dollar_signs_in_names_are_not_formulas(ax, model):
    named = replace(model, space=replace(model.space, names=("a", r"$\broken{$", "c" * 200)))
    ks.plots.contributions(named, ax=ax)
    ax.figure.draw_without_rendering()
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names[0] == r"\$\broken{\$"
    assert max(map(len, names)) == 40


def test_weights_are_binned_by_sign(ax):
    runs = relaxing(np.array([[0.9]]), runs=200, frames=10) + 5 * 0.9 ** np.arange(10)[:, None]
    weights = ks.reweight(ks.accumulate(runs, 1))
    values = weights(np.concatenate(runs))
    assert (values < 0).any()
    ks.plots.weights(weights, runs, ax=ax, block_size=64)
    for bar in ax.patches:
        inside = (bar.get_x() <= values) & (values < bar.get_x() + bar.get_width())
        assert bar.get_height() == pytest.approx(inside.mean())
    red = sum(bar.get_height() for bar in ax.patches if bar.get_facecolor() == to_rgba("tab:red"))
    assert red == pytest.approx((values < 0).mean())
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)


def test_chapman_kolmogorov_shows_model_data_and_intervals(ax):
    test = ks.chapman_kolmogorov(ks.source(RUNS, dt=2), 1, steps=3, samples=10)
    ks.plots.chapman_kolmogorov(test, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_data(), [[0, 2, 4, 6], 0.9 ** np.arange(4)], atol=0.05)
    np.testing.assert_array_equal(ax.lines[3].get_ydata(), test.estimated[:, 1, 1])
    np.testing.assert_allclose(band(ax.collections[1], [2, 4, 6]), test.interval()[..., 1, 1])


def test_wrong_arguments_are_explained(ax, model):
    with pytest.raises(ks.InputError, match="takes a Scan, not a value of type Model.*koopstream.scan"):
        ks.plots.timescales(model, ax=ax)
    with pytest.raises(ks.InputError, match="coordinate=3.*from 0 to 2"):
        ks.plots.contributions(model, 3, ax=ax)
    with pytest.raises(ks.InputError, match="symmetrized model has no Koopman weights"):
        ks.plots.weights(ks.fit(RUNS, 1, method="symmetrized"), RUNS, ax=ax)


def test_without_axes_there_is_a_new_figure(model):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    first, second = ks.plots.spectrum(model), ks.plots.spectrum(model)
    pyplot.close("all")
    assert first.figure is not second.figure


def test_ticks_are_few_enough_for_a_panel():
    from matplotlib.figure import Figure

    x = np.linspace(-1.25, 0.95, 100)
    ax = ks.plots.free_energy(ks.histogram(None, x, bins=10), ax=Figure((5, 3.6)).add_subplot())
    low, high = ax.get_xlim()
    assert [tick for tick in ax.get_xticks() if low <= tick <= high] == [-1, -0.5, 0, 0.5]


@pytest.fixture(scope="module")
def states():
    """Three states in a row, so that no run goes from the first straight to the last."""
    steps = np.random.default_rng(0).choice([-1, 0, 1], 4000, p=[0.02, 0.95, 0.03])
    labels = np.array(list(accumulate(steps, lambda state, step: min(2, max(0, state + step)), initial=0)))
    data = ks.source(labels.astype(float), dt="1 ns")
    return ks.find_states(ks.fit(data, 1), data, 3)


def test_the_network_has_an_arrow_and_a_time_for_each_crossing(ax, states):
    ks.plots.network(states, ax=ax)
    arrows = [each for each in ax.texts if getattr(each, "arrow_patch", None)]
    discs = ax.collections[0].get_offsets().tolist()
    drawn = [[discs.index(list(each.xyann)), discs.index(list(each.xy))] for each in arrows]
    assert sorted(drawn) == [[0, 1], [1, 0], [1, 2], [2, 1]]
    times = [float(each.get_text()[:-3]) for each in ax.texts if each.get_text().endswith(" ns")]
    np.testing.assert_allclose(times, [1 / states.rates[*pair] for pair in drawn], rtol=0.05)


def test_sampled_and_reweighted_populations_stand_side_by_side(ax, states):
    ks.plots.populations(states, ax=ax)
    np.testing.assert_allclose(
        [bar.get_height() for bar in ax.patches], [*states.sampled, *states.populations]
    )
    assert legend(ax) == ["sampled", "reweighted"]


def test_marks_are_numbered_from_one_and_lie_on_a_curve(ax):
    ks.plots.free_energy(ks.Histogram((np.arange(3.0),), np.array([0.8, 0.2])), marks=[1.5, 0.5, 1.51], ax=ax)
    assert [each.get_text() for each in ax.texts] == ["1, 3", "2"]
    np.testing.assert_allclose([each.get_position() for each in ax.texts], [[1.5, np.log(4)], [0.5, 0]])
