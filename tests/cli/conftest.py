import json

import pytest

from koopstream.cli import main


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives its output, or its message if it is to fail."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        out, err = capfd.readouterr()
        assert (out if status else err) == ""
        return err if status else json.loads(out) if "--json" in arguments else out

    return run
