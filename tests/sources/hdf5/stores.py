"""Writing and scanning small stores."""

import h5py

from koopstream.sources import hdf5
from koopstream.sources.trajectory import Request


def write(path, contents, attributes=None, **options):
    with h5py.File(path, "w", **options) as file:
        for name, value in contents.items():
            file[name] = value
        file.attrs.update(attributes or {})
    return path


def scan(path, datasets=None):
    return hdf5.scan(str(path), Request(datasets=datasets))


def names(path, datasets=None):
    return [trajectory.part.removeprefix(":/") for trajectory in scan(path, datasets)]
