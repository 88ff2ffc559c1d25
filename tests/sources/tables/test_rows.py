import numpy as np
import pytest

from koopstream.errors import InputError


@pytest.fixture
def parse(read):
    return lambda words: read("#! FIELDS x\n" + "\n".join(words) + "\n").runs[0][:, 0]


@pytest.mark.parametrize("form", ["", ".18e", ".17g", "f", "g", ".3e", ".30e"])
def test_numbers_round_as_in_python(parse, form):
    random = np.random.default_rng(0)
    exponents = np.r_[random.integers(-250, 250, 5000), random.integers(-5, 5, 5000)]
    words = [format(x, form) for x in (random.normal(size=10000) * 10.0**exponents).tolist()]
    assert parse(words).tolist() == [float(word) for word in words]


def test_spellings(parse):
    words = {"5.": 5, "-.5": -0.5, "+007": 7, "1D2": 100, "1.5-100": 1.5e-100, "0e999": 0, "1e-999": 0}
    words |= {"1e999": np.inf, "-Inf": -np.inf, "infinity": np.inf, "-nan": np.nan, "NaN": np.nan}
    np.testing.assert_array_equal(parse(list(words)), list(words.values()))


def test_the_ends_of_the_range(parse):
    words = ["1.7e308", "2.5e-308", "1.234567890123456789e-300", "1e" + "9" * 40, "1" + "0" * 305]
    np.testing.assert_allclose(parse(words), [float(word) for word in words], rtol=4e-16)


NOT_NUMBERS = "- . e5 1e 1e+ 1.2.3 1.5-2.5 1-100 0x10 1_000 1,5 na nano infi --1 1f"


@pytest.mark.parametrize("word", NOT_NUMBERS.split())
def test_what_is_not_a_number_stops_the_parser(parse, word):
    with pytest.raises(InputError, match="line 3"):
        parse(["1", word, "2"])
