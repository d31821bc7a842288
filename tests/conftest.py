import os
import signal
from pathlib import Path

import pytest

# Tests run side by side on small matrices, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell starts background jobs with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared_data(checkout):
    folder = checkout.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


def pytest_addoption(parser):
    parser.addoption(
        "--install-routes",
        action="store_true",
        help="also install the module in every documented way (needs the network)",
    )


def pytest_runtest_setup(item):
    if item.get_closest_marker("install_route") and not item.config.getoption("--install-routes"):
        pytest.skip("downloads packages; runs with --install-routes")
