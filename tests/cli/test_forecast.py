import shutil
from types import SimpleNamespace

import pytest

from support import Site, network, write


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


@pytest.mark.parametrize("channel", ["", "HHZ"])
def test_a_table_in_lower_case_has_the_same_forecast(tmp_path, channel):
    table = f"net,sta,lat,lon,cha\nXX,A,28,85,{channel}\nXX,B,28.01,85,{channel}\n"
    found = []
    for name, text in (("upper", table), ("lower", table.lower())):
        site = Site(tmp_path / name, inventory=write(tmp_path / f"{name}.csv", [text.encode()]), port=1)
        found.append(site.json("check"))
        site.backfill(network(0, 600, "AB"))
        found.append(site.json("check"))
    assert found[0]["sets"][0]["pairs"] == 1
    # Other warnings tell of this machine's disk.
    assert "no known channel" not in str([each["warnings"] for each in found])
    assert [each | {"warnings": []} for each in found[:2]] == [each | {"warnings": []} for each in found[2:]]


def test_a_trusted_clock_that_is_no_station_is_named(tmp_path):
    (line,) = Site(tmp_path, "clocks.trusted=['XX.A', 'XX.V01']").json("check")["products"]["clocks"]
    assert "no station fits XX.V01" in line
