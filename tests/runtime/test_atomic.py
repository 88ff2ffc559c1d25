import os

import pytest

import koopstream as ks
from koopstream.runtime.atomic import check_output, draft_path, replacing


@pytest.fixture
def path(tmp_path):
    (tmp_path / "out").write_bytes(b"old")
    return tmp_path / "out"


def test_the_file_changes_at_the_end_and_a_killed_draft_goes(path):
    with open(draft_path(path), "wb") as left_behind:
        left_behind.write(b"longer rubbish")
    with replacing(path) as file:
        file.write(b"new")
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new" and os.listdir(path.parent) == ["out"]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), FileNotFoundError(2, "absent", "another file")])
def test_an_error_passes_through_and_leaves_nothing(path, error):
    with pytest.raises(type(error)), replacing(path) as file:
        file.write(b"new")
        raise error
    assert path.read_bytes() == b"old" and os.listdir(path.parent) == ["out"]


def test_two_writers_never_mix(path):
    with pytest.raises(ks.InputError, match="another job"), replacing(path) as slow:
        with replacing(path) as quick:
            quick.write(b"quick")
        slow.write(b"slow")
    assert path.read_bytes() == b"quick" and os.listdir(path.parent) == ["out"]


def test_a_link_is_written_through(path, tmp_path):
    (tmp_path / "link").symlink_to(path)
    with replacing(tmp_path / "link") as file:
        file.write(b"new")
    assert path.read_bytes() == b"new" and (tmp_path / "link").is_symlink()


def test_unusable_outputs_are_refused(path, tmp_path):
    (tmp_path / "link").symlink_to(path)
    for output, inputs, message in [
        (tmp_path, {}, "is a folder"),
        (tmp_path / "absent" / "out", {}, "does not exist"),
        (3, {}, "must be a path"),
        (path, {"inputs": [tmp_path / "link"]}, "also an input"),
        (tmp_path / "link", {"resolved": [str(path)]}, "also an input"),
    ]:
        with pytest.raises(ks.InputError, match=message):
            check_output(output, **inputs)
