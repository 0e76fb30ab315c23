import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import pytest
from hypothesis import settings

from tests.support import brokers
from tests.support.needs import SHARED, missing
from tests.support.rig import Rig

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("fuzz", deadline=None, max_examples=2000, database=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        missing(f"the real data is not at {SHARED}")
    return SHARED


@pytest.fixture
def broker(tmp_path_factory):
    """mosquitto where it is installed, else the embedded broker."""
    with brokers.any_broker(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture
def mosquitto(tmp_path_factory):
    with brokers.Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture
def rig(tmp_path, broker):
    with Rig(tmp_path, broker.port) as running:
        yield running
