"""Restarts and jumps. Each row's value is its number in the file, so a run shows which rows it holds."""

import numpy as np
import pytest

from koopstream.errors import InputError, KoopstreamWarning

HEADER = "#! FIELDS time row\n"

pytestmark = pytest.mark.usefixtures("any_page_size")


def colvar(*parts, form="f"):
    rows = iter(range(10**6))
    return "".join(HEADER + "".join(f"{time:{form}} {next(rows)}\n" for time in part) for part in parts)


@pytest.mark.parametrize(
    ("parts", "runs"),
    [
        ([[0, 1, 2, 4, 5]], [[0, 1, 2], [3, 4]]),
        ([[0, 50, 51, 52]], [[0], [1, 2, 3]]),
        ([[0, 1, 2], [3.5, 4.5]], [[0, 1, 2], [3, 4]]),
        ([[0, 1, 2, 3], [2, 3, 4]], [[0, 1], [4, 5, 6]]),
        ([[0, 1, 2], [2, 3]], [[0, 1], [3, 4]]),
        ([[0, 1, 2], [0, 1]], [[0, 1, 2], [3, 4]]),
        ([[5, 6, 7], [0, 1, 2], [1, 2]], [[0, 1, 2], [3], [6, 7]]),
        ([[0, 1, 2, 3], [2, 3], [2, 3, 4]], [[0, 1], [6, 7, 8]]),
        ([[0, 1, 2, 3], [3, 4], [1, 2]], [[0], [6, 7]]),
    ],
)
def test_breaks(read, parts, runs):
    with pytest.warns(KoopstreamWarning, match=f"run.dat restarts.*read as {len(runs)} traj") as caught:
        result = read(colvar(*parts))
    times = [time for part in parts for time in part]
    assert len(caught) == 1
    assert result.first_features == runs
    assert [(run.start_time, run.dt) for run in result.data.trajectories] == [
        (times[run[0]], 1) for run in runs
    ]
    assert len(set(result.data.names)) == len(runs)


def test_a_header_with_continuing_time_is_no_break(read):
    assert read(colvar([0, 1], [], [2, 3])).first_features == [[0, 1, 2, 3]]


def test_a_row_that_is_printed_again_counts_once(read):
    assert read(f"{HEADER}0 5\n1 6\n{HEADER}1 6\n2 7\n2 7\n3 7\n").first_features == [[5, 6, 7, 7]]


@pytest.mark.parametrize(
    ("times", "form", "dt"),
    [
        (np.arange(5000) * 0.0125, ".3f", 0.0125),
        (np.arange(300) * 0.25 + 0.25, ".1f", 0.25),
        (np.arange(300) * 0.25 + 9990, "g", 0.25),
        ((np.arange(300) * 0.2 + 2e5).astype(np.float32), "f", 0.2),
        (np.cumsum(np.full(300, 0.1)), ".17g", 0.1),
    ],
)
def test_rounding_is_no_jump_and_hides_none(read, times, form, dt):
    result = read(colvar(times, form=form))
    assert (result.dt, len(result.values)) == (dt, len(times))
    with pytest.warns(KoopstreamWarning, match=f"line {len(times) - 8}\\."):
        result = read(colvar(np.delete(times, -10), form=form))
    assert [len(run) for run in result.runs] == [len(times) - 10, 9]


@pytest.mark.parametrize(
    "times",
    [
        [0, 0, 1, 1, 2, 2, 3, 3],
        [0, 0, 0],
        [3, 2, 1],
        [*range(40), *range(40, 80, 2)],
        [*range(0, 80, 2), *range(80, 200, 3)],
        np.cumsum(np.random.default_rng(0).exponential(size=50)),
    ],
    ids=["walkers", "constant", "backwards", "doubled", "within rounding", "random"],
)
def test_uneven_rows_are_refused(read, times):
    with pytest.raises(InputError, match=r"run.dat, line \d+: the rows are not evenly spaced"):
        read(colvar(times))


def test_a_restart_with_other_fields_is_matched_by_name(read):
    content = "#! FIELDS time a b\n0 1 2\n1 3 4\n#! FIELDS time b new a\n2 6 9 5\n#! FIELDS time a\n3 7\n"
    assert read(content, columns="a").first_features == [[1, 3, 5, 7]]
    with pytest.raises(InputError, match=r"line 7: a restart .* lacks b\. Select .*\(a\)"):
        read(content)


def test_a_restart_may_not_change_a_period(read):
    with pytest.raises(InputError, match="changes the period of row"):
        read(f"{HEADER}0 1\n{HEADER}#! SET min_row 0\n#! SET max_row 5\n1 2\n")


def test_without_a_clock_a_new_header_is_a_break(read):
    with pytest.warns(KoopstreamWarning, match="line 6"):
        result = read("a,b\n1,2\n# some remark\n5,4\nb,a\n6,3\n8,7\n")
    assert result.first_features == [[1, 5], [3, 7]]


def test_joined_tables_of_other_quantities_are_refused(read):
    with pytest.raises(InputError, match="line 4: .* lacks a, b"):
        read("# a b\n1 2\n# c d\n5 4\n")


@pytest.mark.parametrize("cut", ["2", "2 7", "2\n", "2 7e"])
def test_a_restart_after_a_cut_line(read, cut):
    with pytest.warns(KoopstreamWarning, match="cut short in line 4"):
        assert read(f"{HEADER}0 5\n1 6\n{cut}{HEADER}2 7.5\n").first_features == [[5, 6, 7.5]]
