"""What each program writes."""

import io
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from koopstream.errors import InputError, KoopstreamWarning

COLVAR = """\
#! FIELDS time phi d
#! SET min_phi -pi
#! SET max_phi pi
 10.000000 3.1 1.5
 10.200000 -3.1 2.5
"""
XVG = """\
# This file was created by gmx distance
@    title "Distance"
@    xaxis  label "{x}"
@    yaxis  label "{y}"
@TYPE xy
{legends}
   1.000   10.0   30.0
   1.007   20.0   40.0
"""
LEGENDS = '@ s0 legend "end to end"\n@ s1 legend "R\\sg\\N"'
TABLE_NAMES = "COLVAR COLVAR.1 colvar.0.gz COLVAR_A a.COLVAR a.XVG a.colvars.traj a.CSV.GZ a.tsv a.dat a.txt"
OTHER_NAMES = "bck.0.COLVAR plumed.dat plumed.0.dat README.txt PROVENANCE.txt ._a.csv COLVAR.png a.traj"
NOISE = np.random.default_rng(0).normal(size=(30, 3))


def waves(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def saved(array, **options):
    file = io.StringIO()
    np.savetxt(file, array, **options)
    return file.getvalue()


def test_colvar(read):
    result = read(COLVAR, "any name")
    assert result.names == ["cos(phi)", "sin(phi)", "d"]
    assert (result.dt, result.data.trajectories[0].start_time, result.runs[0].dtype) == (
        0.2,
        10.0,
        np.float64,
    )
    assert result.data.names[0].endswith("any name")
    assert_allclose(result.values, np.c_[waves([3.1, -3.1]), [1.5, 2.5]])


@pytest.mark.parametrize(
    ("low", "high", "period"),
    [("0", "2pi", 2 * math.pi), ("-pi/2", "+0.5*pi", math.pi), ("0", "10", 10), ("-180", "180.0", 360)],
)
def test_colvar_with_any_period(read, low, high, period):
    result = read(f"#! FIELDS time z\n#! SET min_z {low}\n#! SET max_z {high}\n0 1\n1 2\n")
    assert_allclose(result.values, waves(2 * math.pi / period * np.array([1, 2])))


def test_a_torsion_called_t_is_no_time(read):
    assert read("#! FIELDS time t\n0 5\n1 3\n").values == [[5], [3]]


def test_biases_are_kept_with_a_warning_unless_columns_are_chosen(read):
    content = "#! FIELDS time d metad.bias metad.rct\n0 1 2 3\n"
    with pytest.warns(KoopstreamWarning, match="metad.bias, metad.rct seems to be a bias"):
        assert read(content).values == [[1, 2, 3]]
    assert read(content, columns="metad.bias").values == [[2]]


def test_real_colvar(read, alanine):
    result = read((alanine / "stateA.COLVAR").read_bytes(), columns=["phi", "d_*"])
    expected = np.loadtxt(alanine / "stateA.COLVAR")
    assert result.dt == 0.2
    assert np.array_equal(result.runs[0], np.c_[waves(expected[:, 1]), expected[:, 6:]])


@pytest.mark.parametrize(
    ("x", "dt"),
    [("Time (ps)", 0.007), ("Time (ns)", 7), ("Time (\\xm\\f{}s)", 7000), ("Time", None), ("t [fs]", 7e-6)],
)
@pytest.mark.filterwarnings("ignore:.*rare for a simulation")
def test_xvg(read, x, dt):
    result = read(XVG.format(x=x, y="(nm)", legends=LEGENDS) + "&\n")
    assert (result.names, result.dt, result.values) == (["end to end", "Rg"], dt, [[10, 30], [20, 40]])


def test_xvg_angles(read):
    result = read(XVG.format(x="Time (ps)", y="Angle (degrees)", legends='@ s0 legend "cos(Angle)"'))
    assert result.names == ["cos(Angle)", "cos(s1)", "sin(s1)"]
    assert_allclose(result.values, np.c_[[10, 20], waves(np.radians([30, 40]))])


def test_xvg_without_labels_still_begins_with_time(read):
    result = read("0.0 5.5\n2.0 3.5\n", "rmsd.XVG")
    assert (result.values, result.dt) == ([[5.5], [3.5]], None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (XVG.format(x="r (nm)", y="g(r)", legends=""), "not a time series: its x axis is 'r \\(nm\\)'"),
        (XVG.format(x="Time (ps)", y="", legends="") + "&\n1.000 1 2\n", "line 10: a second data set"),
        ("#! FIELDS d file.free\n#! SET nbins_d 2\n0 1\n1 2\n", "PLUMED grid"),
        ("#! FIELDS time z\n#! SET min_z 0\n0 1\n", "z is said to run from '0' to ''"),
        (COLVAR.partition("\n")[2], "lacks the line '#! FIELDS'"),
        ("9.8 1 2\n" + COLVAR, "line 1: this row comes before the header"),
    ],
)
def test_files_that_are_not_one_time_series(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_cpptraj(read):
    result = read("#Frame       d1     phi:2\n       1  1.5  170.0\n       2  2.5 -170.0\n")
    assert (result.names, result.dt) == (["d1", "cos(phi:2)", "sin(phi:2)"], None)
    assert_allclose(result.values, np.c_[[1.5, 2.5], waves(np.radians([170, -170]))])


@pytest.mark.parametrize(
    ("header", "width", "names"),
    [("v", 3, "v.x v.y v.z"), ("m", 9, "m.0 m.1 m.2"), ("u v", 6, "u.x u.y u.z"), ("d v", 4, "x0 x1 x2")],
)
def test_cpptraj_vectors(read, header, width, names):
    values = np.random.default_rng(0).normal(size=(20, width))
    result = read(saved(np.c_[1:21, values], header=f"#Frame {header}", comments=""))
    assert (result.names[:3], result.values) == (names.split(), values.tolist())


@pytest.mark.parametrize("title", ["Fix print output for fix cv", "Time evolution of all six distances"])
def test_a_title_is_not_taken_for_names(read, title):
    result = read(saved(np.c_[NOISE, -NOISE], header=title))
    assert (result.names[0], result.values) == ("x0", np.c_[NOISE, -NOISE].tolist())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (9 * "-109.3 136.3 ALA-2\n-81.0 136.2 ARG-3\n", "rows for ALA-2, ARG-3 in turn"),
        ("# TimeStep Number-of-rows\n# Row c_1\n100 2 7\n1 0.5\n2 0.7\n", "several lines for each frame"),
        ("title\n" + 9 * "1.5 2.5 3.5 4.5\n5.5 6.5\n", "several lines for each frame"),
        ("#Frame BP1 Rise\n1 275-305 3.1\n2 275-305 3.2\n", "'275-305', which is not a number"),
    ],
)
def test_sound_files_of_other_layouts_get_a_true_message(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_hills_are_not_features(read):
    content = "#! FIELDS time d sigma_d height biasf\n0 1.5 0.1 1.2 10\n"
    with pytest.warns(KoopstreamWarning, match="hills of a bias"):
        read(content)
    assert read(content, columns="d").values == [[1.5]]


def test_namd_vectors_and_repeated_headers(read, any_page_size):
    header = "#       step   d     v      d\n"
    rows = [f"{100 * i:12d}  {i}.5e+00  ( 1.0e+00 , {i}.0e+00 , -3.0e+00 )  7\n" for i in range(4)]
    result = read(header + rows[0] + rows[1] + header + rows[2] + rows[3])
    assert result.names == ["d", "v.x", "v.y", "v.z", "d#2"]
    assert result.values == [[i + 0.5, 1, i, -3, 7] for i in range(4)]


def test_openmm_has_two_clocks(read):
    result = read('#"Step","Time (ps)","T (K)"\n500,1.0000000000000007,301\n1000,2.0000000000000013,299\n')
    assert (result.names, result.dt, result.values) == (["T (K)"], 1.0, [[301], [299]])


@pytest.mark.parametrize(
    ("clock", "dt"),
    [("time (ns)", 2000), ("Time [ps]", 2), ("time_fs", 0.002), ("t/µs", 2e6)]
    + [(name, None) for name in ("time", "t", "Step", "frame", "index", "", "Unnamed: 0", "#")],
)
@pytest.mark.filterwarnings("ignore:.*rare for a simulation")
def test_a_clock_is_never_a_feature(read, clock, dt):
    result = read(f"{clock},a\n0,1.5\n2,0.5\n")
    assert (result.names, result.dt, result.values) == (["a"], dt, [[1.5], [0.5]])


@pytest.mark.parametrize("separator", [",", "\t", ";"])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [None, ["a", "b c", "d,e"]])
def test_pandas(read, separator, index, names):
    pandas = pytest.importorskip("pandas")
    content = pandas.DataFrame(NOISE, columns=names).to_csv(sep=separator, index=index)
    result = read(content)
    assert (result.names, result.values) == (names or ["0", "1", "2"], NOISE.tolist())
    with pytest.warns(KoopstreamWarning, match="read as 2 trajectories"):
        assert read(content + content).first_features == 2 * [NOISE[:, 0].tolist()]


@pytest.mark.parametrize("header", ["a,b", "# a,b"])
def test_a_row_that_looks_like_column_numbers_is_a_row_below_names(read, header):
    assert read(f"{header}\n0,1\n0.5,2.5\n0.1,3.5\n").values == [[0, 1], [0.5, 2.5], [0.1, 3.5]]


def test_numbers_as_names_beside_a_clock(read):
    result = read("time,10,20\n0,1.5,2.5\n1,0.5,3.5\n")
    assert (result.names, result.values) == (["10", "20"], [[1.5, 2.5], [0.5, 3.5]])


def test_row_numbers_of_r(read):
    result = read('"a" "b"\n"1" 0.5 7\n"2" 0.1 8\n"3" 0.9 2\n')
    assert (result.names, result.values) == (["a", "b"], [[0.5, 7], [0.1, 8], [0.9, 2]])


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("header", ["", "a b c", "a, b, c", "made on Monday morning\na,b,c"])
def test_savetxt(read, delimiter, header):
    result = read(saved(NOISE, delimiter=delimiter, header=header))
    assert result.values == NOISE.tolist()
    assert result.names == (["a", "b", "c"] if header else ["x0", "x1", "x2"])


@pytest.mark.parametrize("header", ["", "Zeit a b c"])
def test_a_leading_column_that_counts_is_left_out(read, header):
    content = saved(np.c_[np.arange(30) / 3, NOISE], header=header, fmt=["%.2f", *3 * ["%.17g"]])
    with pytest.warns(KoopstreamWarning, match="counts up evenly"):
        assert read(content).values == NOISE.tolist()


def test_a_column_that_counts_can_be_asked_for_by_name(read):
    content = saved(np.c_[np.arange(30), NOISE], header="ramp a b c")
    assert read(content, columns="ramp").first_features == [list(range(30))]


@pytest.mark.parametrize("name", TABLE_NAMES.split())
def test_which_files_of_a_folder_are_tables(tmp_path, name):
    folder = tmp_path / "COLVAR.d"
    folder.mkdir()
    for each in [name, *OTHER_NAMES.split()]:
        (folder / each).write_text(COLVAR)
    assert ks.source(folder).names == (str(folder / name),)
