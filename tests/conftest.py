import logging
import os
import shutil

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from testbed.models import reference
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=12,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The tests run in several processes, whose thread pools would fight."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def data():
    """The folder of public benchmark models."""
    if not reference.DATA.is_dir():
        reason = "the benchmark data is absent; point CONTROL_IHA_DATA at it"
        (pytest.fail if os.environ.get("CONTROL_IHA_REQUIRE_DATA") else pytest.skip)(
            reason
        )
    return reference.DATA


@pytest.fixture(autouse=True)
def close_figures():
    yield
    matplotlib.pyplot.close("all")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A place for netlists, where the simulators are there to run them."""
    if missing := [name for name in ("ngspice", "gnucap") if not shutil.which(name)]:
        is_required = os.environ.get("CONTROL_IHA_REQUIRE_DATA")
        (pytest.fail if is_required else pytest.skip)(f"{missing} not installed")
    return tmp_path_factory.mktemp("spice")


@pytest.fixture
def steps(caplog):
    """A function that counts the steps which were logged since it was last called."""
    caplog.set_level(logging.DEBUG, "control_iha")

    def count():
        logged = len(caplog.records)
        caplog.clear()
        return logged

    return count
