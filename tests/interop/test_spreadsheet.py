import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from koopstream.interop.export import coefficient_table
from koopstream.solvers.model import Projection
from tests.reference import trajectories

MISREAD = ["=1+1", "+a", "-a", "@SUM(A1)", "\t=a", " =a", "'a", "", "007", "1e5", "1-2", "3/4", "12:30 PM"]
MISREAD += ["2020-01-02T03:04Z", "MAR1", "Sept2", "1-Dec", "TRUE", "NaN", "(5)", "50%"]
PLAIN = ["x0", "cos(phi ALA2)", "1/distance(ALA2-CA GLY3-CA)", 'a,"b"', "a;=b", "a\nb", "φ", "marker1"]


def cells(text):
    return list(csv.reader(io.StringIO(text), quoting=csv.QUOTE_NONNUMERIC))


@pytest.mark.parametrize(("method", "dim"), [("reversible", None), ("nonreversible", 3)])
def test_the_file_gives_the_coordinates_again(method, dim):
    x = trajectories([2000])[0]
    x[:, :2] += 3 * np.column_stack([np.cos(np.arange(2000)), np.sin(np.arange(2000))])  # A complex pair.
    model = ks.fit(x, 1, method=method)
    header, *rows = cells(ks.interop.export(model, "csv", dim=dim))
    assert header == ["feature", "mean", "slow1", "slow2", "slow3", "slow4"][: 2 + (dim or 4)]
    assert [row[0] for row in rows] == ["x0", "x1", "x2", "x3"]
    numbers = np.array([row[1:] for row in rows])
    assert_allclose((x - numbers[:, 0]) @ numbers[:, 1:], ks.project(model, x, dim=dim)[0], atol=1e-13)


def test_names_stay_text_and_can_be_restored():
    names = MISREAD + PLAIN
    rows = cells(coefficient_table(names, Projection(np.zeros(len(names)), -np.ones((len(names), 1)))))
    assert rows[1:] == [[name, 0, -1] for name in [f"'{name}" for name in MISREAD] + PLAIN]
