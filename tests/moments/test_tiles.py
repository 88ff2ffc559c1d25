import os
import subprocess
import sys

import numpy as np

from koopstream.moments.dense import NARROW
from koopstream.moments.tiles import add_product


def check_every_width():
    random = np.random.default_rng(0)
    for width in range(4, NARROW + 1, 4):
        a, b, before = (random.normal(size=(rows, width)) for rows in (9, 9, width))
        for upper, part in (False, np.asarray), (True, np.triu):
            out = before.copy()
            add_product(out, a, b, 7, -1.0, upper)
            np.testing.assert_allclose(part(out), part(before - a[:7].T @ b[:7]), rtol=0, atol=1e-13)


def test_tiles_cover_each_entry_once():
    check_every_width()


def test_tiles_are_right_on_a_processor_without_wide_vectors(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    script = f"""
import runpy, numba
from koopstream.moments.simd import has_eight_lanes
runpy.run_path({__file__!r})["check_every_width"]()
print(numba.njit(lambda: has_eight_lanes())())
"""
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | generic, capture_output=True)
    assert done.stdout == b"False\n", done.stderr
