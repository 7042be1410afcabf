import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from skimage import data

if "PYTEST_XDIST_WORKER" in os.environ:
    # The workers fill the cores already, and torch's idle threads would spin against them.
    os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if item not in slow]


@pytest.fixture(scope="session")
def reference_data():
    if "LIFTBREG_DATA" not in os.environ:
        pytest.skip("LIFTBREG_DATA does not name the folder of reference data")
    return Path(os.environ["LIFTBREG_DATA"])


@pytest.fixture
def clean():
    return data.camera()[60:188:2, 160:320:2] / 255


@pytest.fixture
def noisy(clean):
    return clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
