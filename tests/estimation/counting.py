"""Data that counts how often it is read."""

import numpy as np


class Counted:
    """An array that can only be sliced, like a dataset on disk."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim
        self.reads = np.zeros(len(array), int)

    def __len__(self):
        return len(self.array)

    def __getitem__(self, index):
        self.reads[index[0] if isinstance(index, tuple) else index] += 1
        return self.array[index]


def count_reads(call, data):
    """How often `call` reads a typical frame of the data."""
    counted = [Counted(x) for x in data]
    call(counted)
    return np.median(np.concatenate([each.reads for each in counted]))
