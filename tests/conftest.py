import os
from contextlib import ExitStack

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings
from loopback import served
from support import SAMPLES

from labcontrol.storage.store import Store

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--whole-matrix", action="store_true", help="Try every fault in every phase of a run.")


@pytest.fixture(autouse=True)
def bench_state(tmp_path, monkeypatch):
    monkeypatch.setenv("LABCONTROL_BENCH_STATE", str(tmp_path / "bench-state"))


@pytest.fixture
def serve(tmp_path):
    """Serves a sample on loopback until the test ends."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(served(tmp_path, *arguments, **options))


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "data")


@pytest.fixture
def samples():
    if not SAMPLES.is_dir():
        pytest.skip("other people's measurements are not part of this repository; set LABCONTROL_SAMPLES")
    return SAMPLES
