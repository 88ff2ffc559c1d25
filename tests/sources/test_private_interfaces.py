"""The undocumented parts of other libraries that the readers use. A failure here means that one has moved."""

import numba
import numpy as np
import pytest
from numba.core.compiler import Flags
from numba.core.cpu import CPUTargetOptions

from koopstream.sources import intrinsics


def test_numba_can_leave_out_its_reference_counts():
    flags = Flags()
    CPUTargetOptions.parse_as_flags(flags, {"_nrt": False, "no_cfunc_wrapper": True})
    assert not flags.nrt, "Update `kernel` and `inlined` in sources/intrinsics.py."


def test_numba_lets_load_reach_an_array_and_check_its_bounds():
    load = numba.njit(boundscheck=True)(lambda data, at: intrinsics.load(data, at))
    data = np.arange(9, dtype=np.uint8)
    assert load(data, 1) == 0x0102030405060708, "Update `load` in sources/intrinsics.py."
    with pytest.raises(IndexError):
        load(data, 2)
