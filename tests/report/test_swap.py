import errno
import itertools
import os
import shutil
import threading
from pathlib import Path

import pytest

import koopstream as ks
from koopstream.report.swap import own_files, replacing_study

OLD = {"report.html": "old", "state3.pdb": "only old", "restarts/restart1.pdb": "old restart"}
NEW = {"report.html": "new", "model.h5": "only new", "restarts/restart1.pdb": "new restart"}
MINE = {"notes.txt": "mine", "restarts/run.mdp": "mine too"}
CHANGES = ("replace", "symlink", "link", "unlink", "mkdir", "rmdir")


def fill(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)


def write(folder, files):
    with replacing_study(folder) as draft:
        fill(draft, files)


def seen(folder):
    return {name: (folder / name).read_text() for name in OLD | NEW | MINE if (folder / name).exists()}


def is_tidy(folder):
    paths = list(folder.rglob("*"))
    hidden = [path.name for path in paths if path.name.startswith(".")]
    return hidden == [".koopstream-files"] and not any(path.is_symlink() for path in paths)


def started(folder):
    write(folder, OLD)
    fill(folder, MINE)
    return folder


def before_each_change(patch, action):
    def watched(call):
        return lambda *arguments, **options: (action(), call(*arguments, **options))[1]

    for name in CHANGES:
        patch.setattr(os, name, watched(getattr(os, name)))


def left_by_kills(folder, monkeypatch):
    """Copies of the folder as SIGKILL would leave it, before each change that a new study makes."""
    copies, busy = [], threading.Lock()

    def copy():
        if busy.acquire(blocking=False):
            copies.append(shutil.copytree(folder, folder.with_name(f"killed{len(copies)}"), symlinks=True))
            busy.release()

    with monkeypatch.context() as patch:
        before_each_change(patch, copy)
        write(folder, NEW)
    return copies


@pytest.fixture(params=[(), ("link",), ("link", "symlink")], ids=["links", "no hard links", "no links"])
def lacking(request, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.EPERM, "Operation not permitted")

    for name in request.param:
        monkeypatch.setattr(os, name, refuse)
    return request.param


def test_a_kill_at_any_step_leaves_one_whole_study(tmp_path, monkeypatch, lacking):
    outcomes = []
    for left in left_by_kills(started(tmp_path / "study"), monkeypatch):
        before = seen(left)
        own_files(left)
        assert seen(left) == before or "symlink" in lacking
        outcomes.append([OLD | MINE, NEW | MINE].index(seen(left)))
        write(left, NEW)
        assert seen(left) == NEW | MINE and is_tidy(left)
    assert outcomes == sorted(outcomes) and set(outcomes) == {0, 1}


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failure_at_any_step_leaves_one_whole_study(tmp_path, monkeypatch, lacking, error):
    for step in itertools.count():
        folder, count = started(tmp_path / str(step)), itertools.count()

        def fail(step=step, count=count):
            if next(count) == step:
                raise error

        with monkeypatch.context() as patch:
            before_each_change(patch, fail)
            try:
                write(folder, NEW)
                assert seen(folder) == NEW | MINE
            except (KeyboardInterrupt, ks.ResourceError):
                assert seen(folder) in (OLD | MINE, NEW | MINE)
        if next(count) <= step:
            break
    assert step > 10 and is_tidy(folder)


@pytest.mark.parametrize("in_place", [True, False])
def test_a_file_that_is_edited_after_a_kill_is_kept(tmp_path, monkeypatch, in_place):
    for left in left_by_kills(started(tmp_path / "study"), monkeypatch):
        if not in_place:
            (left / "report.html").unlink()
        (left / "report.html").write_text("edited")
        with pytest.raises(ks.InputError, match=r"report\.html, which koopstream did not write"):
            write(left, NEW)
        assert (left / "report.html").read_text() == "edited"


def test_the_folder_may_be_the_working_directory_and_may_be_linked(tmp_path, monkeypatch):
    for name in "real", "far/restarts":
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "real" / "restarts").symlink_to(tmp_path / "far" / "restarts")
    (link := tmp_path / "far" / "link").symlink_to(tmp_path / "real")
    monkeypatch.chdir(started(link))
    views = []
    with monkeypatch.context() as patch:
        before_each_change(patch, lambda: views.append(seen(link)))
        write(Path(), NEW)
    assert all(view in (OLD | MINE, NEW | MINE) for view in views)
    assert seen(Path()) == NEW | MINE and link.is_symlink() and (link / "restarts").is_symlink()


def test_two_jobs_take_turns(tmp_path):
    second = threading.Thread(target=write, args=(tmp_path, NEW))
    with replacing_study(tmp_path) as draft:
        second.start()
        second.join(0.05)
        fill(draft, OLD)
    second.join()
    assert seen(tmp_path) == NEW and is_tidy(tmp_path)


def test_a_copy_under_another_name_of_a_study_is_the_users(tmp_path):
    write(tmp_path, OLD)
    shutil.copy(tmp_path / "state3.pdb", tmp_path / "stateB.pdb")
    with pytest.raises(ks.InputError, match=r"stateB\.pdb, which koopstream did not write"):
        write(tmp_path, NEW)
    assert (tmp_path / "stateB.pdb").read_text() == OLD["state3.pdb"]
