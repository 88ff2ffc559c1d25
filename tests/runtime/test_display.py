from io import StringIO
from xml.etree import ElementTree

import numpy as np
import pytest

import koopstream as ks
from koopstream.runtime.display import html_table
from tests import reference

DATA = reference.trajectories([100] * 20)


def cells(html):
    page = ElementTree.parse(StringIO(f"<div>{html}</div>"))
    return [[cell.text for cell in row] for row in page.iter("tr")]


def test_a_scan_has_a_row_for_each_lag_and_a_column_for_each_process():
    scan = ks.scan(DATA, [1, 3])
    header, *rows = cells(scan._repr_html_())
    assert header[1:3] == ["lags / frames", "timescales[:, 0] / frames"]
    expected = np.column_stack([scan.lags, scan.timescales])
    np.testing.assert_allclose(np.array(rows, float)[:, 1:], expected, rtol=5e-4)


@pytest.mark.parametrize(
    ("make", "shown"),
    [
        (lambda: ks.fit(DATA, 1), "eigenvalues"),
        (lambda: ks.fit(DATA, 1).diagnostics, "effective_samples"),
        (lambda: ks.fit(DATA, 1).weights, "n_pairs"),
        (lambda: ks.accumulate(DATA, 1), "lag"),
        (lambda: ks.vamp(ks.accumulate(DATA, 1)), "singular_values"),
        (lambda: ks.bootstrap(DATA, 1, samples=3), "failed"),
        (lambda: ks.cross_validate(DATA, 1), "error[:, 0]"),
        (lambda: ks.chapman_kolmogorov(DATA, 1), "estimated[:, 1, 1]"),
        (lambda: ks.histogram(None, DATA, lambda x: x[:, 0]), "free_energy / kT"),
    ],
)
def test_results_show_as_short_tables(make, shown):
    rows = cells(make()._repr_html_())
    assert shown in [cell for row in rows for cell in row]
    assert 2 <= len(rows) <= 15


def test_names_stay_text():
    assert cells(html_table(["<b>"], [["a & <script>"]])) == [["<b>"], ["a & <script>"]]
