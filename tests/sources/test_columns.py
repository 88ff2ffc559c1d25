import numpy as np
import pytest

from koopstream.errors import InputError
from koopstream.sources.columns import select_features

NAMES = ["phi", "psi", "d1", "d2", "d[1]", "metad.bias"]


def select_columns(names, columns, place):
    return [feature.column for feature in select_features(names, columns, place)]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("psi", [1]),
        (["d2", "phi"], [3, 0]),
        ("p?i", [0, 1]),
        ("d[1]", [4]),
        ("d[12]", [2, 3]),
        (["d2", "d*", 3], [3, 2, 4]),
        (0, [0]),
        ([-1, np.int32(2)], [5, 2]),
        (np.array([4, 1]), [4, 1]),
        (np.array(["psi"]), [1]),
        (range(1, 3), [1, 2]),
        (slice(None, None, -2), [5, 3, 1]),
        ([slice(4, None), "phi"], [4, 5, 0]),
        ("!*.bias", [0, 1, 2, 3, 4]),
        (["!d1", "d*"], [3, 4]),
    ],
)
def test_selection(columns, expected):
    assert select_columns(NAMES, columns, "run") == expected


def test_an_exact_name_comes_before_an_exclusion():
    assert select_columns(["a", "!a"], "!a", "run") == [1]


@pytest.mark.parametrize("columns", ["chi", "!chi", ["phi", "x*"], 6, -7, slice(9, None), range(7), []])
def test_what_matches_nothing_lists_the_columns(columns):
    with pytest.raises(InputError, match="6 columns of run.*phi, psi, d1"):
        select_columns(NAMES, columns, "run")


@pytest.mark.parametrize("columns", [1.0, [True, False], [None], slice("a", "b"), slice(0, 2, 0), b"phi"])
def test_other_types_are_refused(columns):
    with pytest.raises(InputError, match="cannot hold"):
        select_columns(NAMES, columns, "run")


def test_excluding_everything_is_refused():
    with pytest.raises(InputError, match="leaves no column"):
        select_columns(NAMES, "!*", "run")
