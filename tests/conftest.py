import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings. CI must have it."""
    if not os.environ.get("KHOLA_TEST_DATA"):
        (pytest.fail if os.environ.get("KHOLA_FORBID_SKIPS") else pytest.skip)("KHOLA_TEST_DATA is not set")
    return Path(os.environ["KHOLA_TEST_DATA"])
