import pytest

from koopstream import InputError, units


@pytest.mark.parametrize(
    ("lag", "dt", "frames"),
    [(3, None, 3), ("12", None, 12), ("5 ns", 10.0, 500), ("2ps", 0.4, 5), ("1 µs", 1e3, 1000)],
)
def test_lags(lag, dt, frames):
    assert units.lag_in_frames(lag, dt) == frames


@pytest.mark.parametrize(
    ("lag", "message"),
    [
        ("1 ps", r"Choose 2 frames \(0.8 ps\) or 3"),
        ("2.5", "whole number"),
        ("-1", "whole number"),
        ("1e2", "whole number"),
        ("5 parsec", "such as"),
        (True, "whole number"),
    ],
)
def test_bad_lags(lag, message):
    with pytest.raises(InputError, match=message):
        units.lag_in_frames(lag, 0.4)


@pytest.mark.parametrize(
    ("text", "size"), [("2GB", 2e9), ("1.5 GiB", 1.5 * 2**30), ("500M", 500 * 2**20), (1e6, 1e6)]
)
def test_sizes(text, size):
    assert units.n_bytes("memory", text) == size


def test_display():
    shown = (
        units.show_time(1250),
        units.show_bytes(3.2e9),
        units.plural(2000, "trajectory"),
        units.plural(1, "pair"),
    )
    assert shown == ("1.25 ns", "3.2 GB", "2,000 trajectories", "1 pair")
