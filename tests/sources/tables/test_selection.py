import numpy as np
import pytest
from numpy.testing import assert_allclose

from koopstream.errors import InputError, KoopstreamWarning

COLVAR = "#! FIELDS time phi d1 d2\n#! SET min_phi -pi\n#! SET max_phi pi\n0 0.5 1 2\n"
VALUES = {"cos(phi)": np.cos(0.5), "sin(phi)": np.sin(0.5), "d1": 1, "d2": 2, "sin(d1)": np.sin(1)}


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        (0, ["cos(phi)", "sin(phi)"]),
        ([-1, 1], ["d2", "d1"]),
        (["d2", "phi"], ["d2", "cos(phi)", "sin(phi)"]),
        (["sin(phi)", "d*", "cos(phi)", "phi"], ["sin(phi)", "d1", "d2", "cos(phi)"]),
        ("!phi", ["d1", "d2"]),
        (["!cos(phi)", "!d2"], ["sin(phi)", "d1"]),
        (["d1", "sin(d1)"], ["d1", "sin(d1)"]),
    ],
)
def test_columns(read, columns, names):
    result = read(COLVAR, columns=columns)
    assert result.names == names
    assert_allclose(result.values, [[VALUES[name] for name in names]])
    assert read(COLVAR, columns=result.names).values == result.values


@pytest.mark.parametrize(
    ("columns", "cause"), [("time", "never a feature"), (3, "3 columns.*phi, d1, d2"), ("cos(psi)", "'psi'")]
)
def test_columns_that_cannot_be_had(read, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(COLVAR, columns=columns)


def test_other_columns_may_hold_anything(read):
    content = 'state,a,note,b\nopen,1.5,"x, ""y""",2\n,2.5,,3\nhalf open,3.5,5\'3",4\n'
    assert read(content, columns=["b", "a"]).values == [[2, 1.5], [3, 2.5], [4, 3.5]]
    with pytest.raises(InputError, match="line 2: state is 'open'.*columns='!state'"):
        read(content)


@pytest.mark.parametrize(("name", "turn"), [("phi (deg)", 360), ("phi [°]", 360), ("phi_rad", 2 * np.pi)])
@pytest.mark.parametrize("ask", [lambda name: None, lambda name: name, lambda name: "phi"])
def test_units_mark_angles(read, name, turn, ask):
    result = read(f"time,{name}\n0,{turn / 4}\n", columns=ask(name))
    assert result.names == ["cos(phi)", "sin(phi)"]
    assert_allclose(result.values, [[0, 1]], atol=1e-15)


@pytest.mark.parametrize(("turn", "call"), [(360, "cosd"), (2 * np.pi, "cos")])
@pytest.mark.parametrize("low", [-0.5, 0])
def test_an_unmarked_angle_is_pointed_out(read, any_page_size, turn, call, low):
    turns = np.arange(60) * 0.03 % 1 + low
    content = "# step chi\n" + "".join(f"{i} {turn * x}\n" for i, x in enumerate(turns))
    with pytest.warns(KoopstreamWarning, match=rf"chi wraps around.*'{call}\(chi\)'"):
        assert read(content).names == ["chi"]
    result = read(content, columns=f"{call}(c*)")
    assert result.names == [f"{call}(chi)"]
    assert_allclose(result.runs[0][:, 0], np.cos(2 * np.pi * turns), atol=1e-12)


def test_noise_of_the_same_range_is_no_angle(read):
    noise = np.random.default_rng(0).uniform(-3, 3, 2000).tolist()
    assert read("".join(f"{x}\n" for x in noise)).first_features == [noise]


def test_degrees_are_not_taken_for_radians(read):
    with pytest.raises(InputError, match=r"reaches 170.*cosd\(chi\)"):
        read("# step chi\n0 -170\n", columns="cos(chi)")
