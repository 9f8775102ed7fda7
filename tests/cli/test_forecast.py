import shutil
from types import SimpleNamespace

import pytest

from support import Site, network


def test_the_archive_is_forecast_from_how_its_records_compress(site):
    assumed = site.json("check")["archive_bytes_per_day"]
    assert assumed == pytest.approx(4 * 100 * 86400 * 1.8)
    site.backfill(records := network(stations="ABCD"))
    assert site.json("check")["archive_bytes_per_day"] == 12 * 512 * len(records)


def test_a_disk_that_will_not_last_a_year_is_named(site, monkeypatch):
    found = site.json("check")
    needed = found["archive_bytes"] + found["database_bytes_first_year"]
    for free, warnings in ((1.01 * needed, 0), (0.99 * needed, 1)):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: SimpleNamespace(free=free))
        assert site("check").out.count("lower archive.retention_days") == warnings


def test_streams_that_fit_nothing_are_named(tmp_path):
    assert (
        "no known channel fits" in Site(tmp_path, "seedlink.main.streams=['YY.*.*.*']", port=1)("check").out
    )
