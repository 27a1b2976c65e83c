import os
from pathlib import Path

import pytest

# The matrices are small: BLAS threads only fight the other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def bundled():
    """The folder of the project's own problems."""
    return ROOT / "problems"


@pytest.fixture(scope="session")
def reference():
    """The folder of reference problems on third-party trajectories, which are not distributed."""
    folder = Path(os.environ.get("FUNNEL_REFERENCE_PROBLEMS", ROOT.parent / "shared" / "problems"))
    if not folder.is_dir():
        pytest.skip("the reference problems are absent")
    return folder
