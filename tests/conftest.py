import os
from pathlib import Path

import pytest
from hypothesis import settings

from support import Site, network

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    if not os.environ.get("KHOLA_TEST_DATA"):
        pytest.skip("KHOLA_TEST_DATA is not set")
    return Path(os.environ["KHOLA_TEST_DATA"])


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path / "site")


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The stacks of two hours at three stations, backfilled in order."""
    site = Site(tmp_path_factory.mktemp("reference"))
    site.backfill(network())
    return site.stacks()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has everything that tests need, so a skip there hides a fault."""
    report = yield
    if report.skipped and os.environ.get("KHOLA_FORBID_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skips are forbidden: {report.longrepr}"
    return report
