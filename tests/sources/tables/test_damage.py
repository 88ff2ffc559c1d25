import gzip
import lzma
import warnings

import numpy as np
import pytest

from koopstream.errors import InputError, KoopstreamWarning

VALUES = np.random.default_rng(0).normal(size=(400, 2)).round(4)
HEADERS = ["#! FIELDS time a b", '@ xaxis label "Time (ps)"', "#Frame a b", "# step a b", "time a b"]


def table(header, rows):
    return header + "\n" + "".join(f"{i} {a:.4e} {b:.4e}\n" for i, (a, b) in enumerate(VALUES[:rows]))


@pytest.mark.parametrize("header", HEADERS)
def test_a_last_line_cut_anywhere_is_left_out(read, header):
    content = table(header, 9)
    for end in range(len(table(header, 8)) + 1, len(content) - 1):
        with pytest.warns(KoopstreamWarning, match="run.dat is cut short in line 10"):
            assert read(content[:end]).values == VALUES[:8].tolist()


@pytest.mark.parametrize("header", HEADERS)
def test_a_whole_last_line_needs_no_line_end(read, header):
    assert read(table(header, 9)[:-1]).values == VALUES[:9].tolist()


@pytest.mark.parametrize("end", ["\0" * 900, "3 0.1\n\n"])
def test_other_ends_of_killed_jobs(read, end):
    with pytest.warns(KoopstreamWarning, match="cut short in line 5"):
        assert read(table(HEADERS[0], 3) + end).values == VALUES[:3].tolist()


@pytest.mark.parametrize("lost", [1, 8, 30, 1000])
def test_a_cut_gzip_stream(read, lost):
    with pytest.warns(KoopstreamWarning, match="run.dat is cut short"):
        values = read(gzip.compress(table("time a b", 400).encode())[:-lost]).values
    assert len(values) > 200 and values == VALUES[: len(values)].tolist()


def test_a_damaged_gzip_stream(read):
    content = bytearray(gzip.compress(table("time a b", 400).encode()))
    content[-6] ^= 1
    with pytest.raises(InputError, match="run.dat is damaged"):
        read(content)


@pytest.mark.parametrize("line", [2, 3, 7])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("9,1.5", "2 fields, not 3"),
        ("9,1.5,2.5,3.5", "4 fields, not 3"),
        ("9,,2.5", "value of a is missing"),
        ("9,1.5,NA", "value of b is missing"),
        ("NA,NA,NA", "time is 'NA'"),
        ("9,1.5,2.5x", "b is '2.5x', which is not a number"),
        ("9,1.5.1,2.5", "a is '1.5.1'"),
        ("9,1.5,*****", r"b is '\*+'"),
        ("#N/A,1.5,2.5", "time is '#N/A'"),
        ("nan,1.5,2.5", "time is not finite"),
        ('9,1.5,"2.5', "quote is not closed"),
    ],
)
def test_a_bad_row_is_reported_with_its_line(read, any_page_size, line, row, cause):
    lines = table("time a b", 6).replace(" ", ",").splitlines()
    lines[line - 1] = row
    with pytest.raises(InputError, match=f"run.dat, line {line}: .*{cause}"):
        read("\r\n".join([*lines, ""]))


@pytest.mark.parametrize(("row", "cause"), [("3 0.1", "2 fields, not 3"), ("3 0.1 \0\0\0 4", "zero bytes")])
def test_damage_within_a_colvar(read, row, cause):
    with pytest.raises(InputError, match=f"line 102: .*{cause}"):
        read(table(HEADERS[0], 100) + row + "\n101 1 2\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (gzip.compress(b"\n \n", mtime=0), "is empty"),
        (HEADERS[0] + "\n", "has a header but no rows"),
        (HEADERS[0] + "\n0 1", "has no whole row"),
        ("a,b\n", "holds no rows of numbers"),
        ("time\n0\n1\n", "has no features"),
        ("a,b,c\n1.5,2\n2.5,1\n", "2 fields, but the header names 3"),
        ("d: DISTANCE ATOMS=1,2\nPRINT ARG=d STRIDE=10\n", "holds no rows of numbers"),
        (np.random.default_rng(0).bytes(2000), "neither text nor"),
        (bytes(2000), "neither text nor"),
        (b"PK\x03\x04", "spreadsheet"),
        (lzma.compress(b"1 2\n", preset=0), "compressed with xz"),
        (b"1" * (16 << 20), "line of more than 8 MiB"),
        ("1 " * 100_001 + "\n", "more than 100,000 columns"),
    ],
    ids=lambda value: str(value[:16]),
)
def test_what_is_not_a_table(read, content, cause):
    with pytest.raises(InputError, match=f"run.dat.* {cause}"):
        read(content)


@pytest.mark.parametrize("header", [*HEADERS, ""])
def test_random_damage_gives_rows_or_a_message(read, header):
    random = np.random.default_rng(1)
    refused = 0
    for _ in range(60):
        content = bytearray(table(header, 5).encode())
        for at in random.integers(len(content), size=2):
            content[at] = random.choice(list(b'\n\r\t ,;"#@&(e-.0\xff'))
        try:
            with warnings.catch_warnings(action="ignore", category=KoopstreamWarning):
                assert 0 < sum(map(len, read(content).runs)) <= 7
        except InputError as error:
            assert "run.dat" in str(error)
            refused += 1
    assert refused > 20
