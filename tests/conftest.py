import os
from pathlib import Path

import pytest
from hypothesis import settings

# The workers fill the cores already, and these libraries' own threads would only spin.
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("flightd", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("flightd")

SHARED = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """Data that flightd did not make. A user's clone has none; CI must."""
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared/data is not here")
    return SHARED


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path_factory, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
