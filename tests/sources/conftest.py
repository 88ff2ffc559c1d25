import os

import pytest


@pytest.fixture
def bytes_read(monkeypatch):
    """The size of each piece that is read from a file by its position."""
    sizes, pread = [], os.pread

    def counting(*arguments):
        data = pread(*arguments)
        sizes.append(len(data))
        return data

    monkeypatch.setattr(os, "pread", counting)
    return sizes
