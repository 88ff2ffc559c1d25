from pathlib import Path

import pytest

ALANINE = Path(__file__).resolve().parents[2] / "shared" / "data" / "alanine"


@pytest.fixture(scope="session")
def alanine():
    """The folder of real GROMACS and PLUMED output, which is not part of the repository."""
    if not ALANINE.is_dir():
        pytest.skip("../shared/data/alanine is absent")
    return ALANINE
