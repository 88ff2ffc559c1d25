"""Files as people and spreadsheets save them read like clean ones, or get a message."""

import gzip
import re

import pytest

from koopstream.errors import InputError, KoopstreamWarning

CLEAN = "time (ps),Länge,b\n0.0,1.5,-2.25\n0.5,3.5,4.0\n1.0,-0.5,1200.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def quoted(content, separator):
    return re.sub(f"[^{separator}\n]+", r'"\g<0>"', content)


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "utf-16 crlf": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "dos end": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", " "),
    "blanks and tabs": CLEAN.replace(",", "\t", 3).replace(",", " "),
    "bars": CLEAN.replace(",", " | "),
    "padding": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "decimal commas and tabs": SEMICOLONS.replace(";", "\t"),
    "decimal commas and blanks": SEMICOLONS.replace(";", " "),
    "decimal commas in quotes": quoted(SEMICOLONS, ";").replace(";", ","),
    "quotes": quoted(CLEAN, ","),
    "title": "Run 3, at 300 K\n\n" + CLEAN,
    "padded title": "Run 3,,\n,,\n" + CLEAN,
    "separator line": "sep=;\n" + SEMICOLONS,
    "units row": CLEAN.replace(" (ps),Länge,b", ",Länge,b\nps,-,"),
    "blank rows": CLEAN.replace("\n", "\n \n\n"),
    "empty cells": CLEAN.replace("\n", "\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "leading separators": re.sub(r"(?m)^(?=.)", ",", CLEAN),
    "comments": CLEAN.replace(",", " ").replace("4.0\n", "4.0 # odd\n# see above\n"),
    "fortran": CLEAN.replace("1200.5", "1.2005D+03").replace("3.5", "+.35d1"),
    "wide brackets": CLEAN.replace("(ps)", "（ps）"),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form, any_page_size):
    result = read(FORMS[form], "RUN.CSV")
    assert (result.names, result.dt) == (["Länge", "b"], 0.5)
    assert result.values == [[1.5, -2.25], [3.5, 4.0], [-0.5, 1200.5]]


def test_a_title_above_a_colvar(read):
    assert read("Run 3\n#! FIELDS time d\n0 1.5\n").values == [[1.5]]


def test_a_header_tells_one_column_from_two(read):
    assert read("a\n1,5\n2,25\n").values == [[1.5], [2.25]]
    assert read("a,b\n1,5\n2,25\n").values == [[1, 5], [2, 25]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,5\n2,25\n", "two columns, or one with a decimal comma"),
        ("a\tb\n1,234\t12\n2,500\t7\n", "decimals or thousands"),
        ("a;b\n1,5;2,5\n1.234;3,5\n", "line 3: a is '1.234', but the decimal mark"),
        ('a,b\n1.5,"1,234.5"\n', "line 2: b is '1,234.5'"),
        ("a\tb\n1,5\t1 234,5\n2,5\t2 234,5\n", "3 fields, but the header names 2"),
    ],
)
def test_ambiguous_numbers_are_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("content", "doubt", "values"),
    [
        ("a,b\n1,2\n,\n3,4\n,\n5,6\n", "line 3: rows of empty cells", [[1, 2], [3, 4], [5, 6]]),
        ("0,1,2\n7,3,1\n", "may be column numbers", [[0, 1, 2], [7, 3, 1]]),
        ("0\n0.5\n0.25\n", "may be column numbers", [[0], [0.5], [0.25]]),
    ],
)
def test_doubts_are_voiced(read, content, doubt, values):
    with pytest.warns(KoopstreamWarning, match=doubt):
        assert read(content).values == values
