"""Writing and scanning small stores."""

import h5py

import koopstream as ks
from tests.sources.stored_arrays import parts_of


def write(path, contents, attributes=None, **options):
    with h5py.File(path, "w", **options) as file:
        for name, value in contents.items():
            file[name] = value
        file.attrs.update(attributes or {})
    return path


def scan(path, datasets=None):
    return ks.source(path, datasets=datasets)


def names(path, datasets=None):
    return [part.removeprefix("/") for part in parts_of(scan(path, datasets))]
