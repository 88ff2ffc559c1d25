import itertools
import os
import subprocess
import sys

import numpy as np

from koopstream.moments.tiles import add_product
from koopstream.runtime.machine_code import LANES


def check_every_width():
    """Small whole numbers, whose products are exact. Long panels are taken in several groups."""
    random = np.random.default_rng(0)
    for kind, lanes in (np.float64, LANES), (np.float32, 2 * LANES):
        for n_panels, length in itertools.product(range(1, 15), (9, 1200)):
            width = n_panels * lanes
            a, b, before = (random.integers(-9, 9, (rows, width)) for rows in (length, length, width))
            panels = [x.reshape(length, -1, lanes).transpose(1, 0, 2).astype(kind, "C") for x in (a, b)]
            n = length - 2
            for upper, part in (False, np.asarray), (True, np.triu):
                out = before.astype(float)
                add_product(out, *panels, n, -1.0, upper)
                np.testing.assert_array_equal(part(out), part(before - a[:n].T.astype(float) @ b[:n]))


def test_tiles_cover_each_entry_once():
    check_every_width()


def test_tiles_are_right_on_a_processor_without_wide_vectors(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    script = f"""
import runpy
from koopstream.runtime.machine_code import LANES
runpy.run_path({__file__!r})["check_every_width"]()
print(LANES)
"""
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | generic, capture_output=True)
    assert done.stdout == b"4\n", done.stderr
