"""Settings and fixtures for the whole suite."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# An example's first call may compile a kernel, so its time says nothing.
settings.register_profile(
    "quick",
    max_examples=50,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture
def frozen_heap():
    """Each tile ends with a garbage collection, which need not look at pytest's objects."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real images, which are not ours to ship; skips the test where it is absent."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("OPALG_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no test images in {folder}; set OPALG_TEST_DATA to their folder")
    return folder
