import io
import os

import pytest


@pytest.fixture
def bytes_read(monkeypatch):
    """The size of each piece that is read from a text file or from compressed data."""
    sizes, pread = [], os.pread

    def counting(*arguments):
        data = pread(*arguments)
        sizes.append(len(data))
        return data

    class Counting(io.FileIO):
        def readinto(self, buffer):
            sizes.append(super().readinto(buffer))
            return sizes[-1]

    monkeypatch.setattr("koopstream.sources.io.files.FileIO", Counting)
    monkeypatch.setattr(os, "pread", counting)
    return sizes
