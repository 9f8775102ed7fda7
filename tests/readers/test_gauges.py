import numpy as np
import pytest

from khola.config.sediment import Gauge
from khola.core.errors import InputError
from khola.core.times import format_times
from khola.readers.gauges import read_gauge

NEPAL = {"time_zone": "+05:45"}


@pytest.fixture
def read(tmp_path):
    def read(text, **settings):
        (tmp_path / "gauge.csv").write_text(text)
        return read_gauge(Gauge(file=tmp_path / "gauge.csv", **settings))

    return read


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("time,stage_m\n2026-07-01T18:15:00Z,1.5\n", NEPAL),
        ("time_utc,stage_m\n2026-07-01 18:15,1.5\n", NEPAL),
        ("Time (UTC+05:45),stage_m\n2026-07-02 00:00,1.5\n", {}),
        (
            "Trisuli, by date\n\nDate;Time;Water level (cm)\n02.07.2026;00:00;150,0\n",
            NEPAL | {"date_order": "day-first"},
        ),
        ("Date,Time (NPT),Level\n1 Jul 2026,24:00,1.5\n", {"time_zone": "Asia/Kathmandu", "stage_unit": "m"}),
        ("When,Radar (mm)\n2026-07-02,1500\n", NEPAL | {"time_column": "When", "stage_column": "Radar (mm)"}),
        ("time,h_m\n2026-07-01 18:15,9\n2026-07-01 18:15,1.5\n2026-07-02,-9999\n2026-07-03,Ice\n,\n", {}),
        (
            "time,h_m\n2026-07-01 18:15,1.5\n2026-07-02,99.0\n2026-07-03,off\n",
            {"missing_values": (99, "off")},
        ),
    ],
)
def test_spellings_of_one_reading(read, text, settings):
    series = read(text, **settings)
    assert format_times(series.times_ns) == ["2026-07-01T18:15:00Z"]
    assert series.stage_m == pytest.approx([1.5])


def test_us_units(read):
    series = read("time_utc,discharge_cfs,gage_height_ft,site\n2025-12-01 01:00:00+00:00,1000,10,12\n")
    assert (*series.discharge_m3_s, *series.stage_m) == pytest.approx((28.3168, 3.048), rel=1e-5)


def test_the_hour_that_is_written_twice(read):
    rows = "".join(f"2025-11-02 0{hour}:30,1\n" for hour in (0, 1, 1, 2))
    series = read("time,stage_m\n" + rows, time_zone="America/Los_Angeles")
    assert [time[11:13] for time in format_times(series.times_ns)] == ["07", "08", "09", "10"]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("time,discharge\n2026-07-01,1\n", {}, "set discharge_unit"),
        ("time,stage_ft\n2026-07-01,1\n", {"stage_unit": "m"}, "disagrees with stage_unit"),
        ("time,stage (yd)\n2026-07-01,1\n", {}, "unit of 'stage .yd.' is unknown"),
        ("time,stage_m\n01/07/2026,1\n", {}, "line 2.*set date_order"),
        ("time,stage_m\n2083-03-17,1\n", {}, "Bikram Sambat"),
        ("Local time,stage_m\n2026-07-01,1\n", {}, "set time_zone"),
        ("time,rain_mm\n2026-07-01,1\n", {}, "no header names a time with stage or discharge"),
        ("time,stage_m\n2026-07-01,high\n", {}, "line 2.*not a number"),
        ("time,stage_m\n2026-07-01,\n", {}, "no row holds"),
        ("", {}, "empty"),
    ],
)
def test_faults_are_named(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def test_a_file_cut_anywhere_gives_no_wrong_reading(read):
    start, line = "time,stage_m,q_cms\n2026-07-01 06:00,1.5,98.0\n", "2026-07-01 07:00,1.6,123.0\n"
    for length in range(len(line) + 1):
        expected = [98, 123] if length >= len(line) - 1 else [98]
        assert read(start + line[:length]).discharge_m3_s.tolist() == expected


def test_an_unchanged_file_is_not_parsed_again(read, tmp_path):
    assert read("time,stage_m\n2026-07-01,1\n") is read_gauge(Gauge(file=tmp_path / "gauge.csv"))


def test_a_rating_is_not_extrapolated(read, tmp_path):
    (rating := tmp_path / "rating.csv").write_text("stage_m,discharge_m3_s\n1,10\n2,50\n")
    series = read("time,h_m,q_cms\n2026-07-01,1.5,\n2026-07-02,3,\n2026-07-03,,20\n", rating_file=rating)
    np.testing.assert_allclose([series.stage_m, series.discharge_m3_s], [[1.5, 3, 1.25], [30, np.nan, 20]])
    assert "does not reach 1 of" in series.notes[-1]
