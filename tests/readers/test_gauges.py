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
        ("Time (NPT),stage_m\n2026-07-02 00:00,1.5\n", {}),
        ("time,stage_m\n2026-07-02 00:00 NPT,1.5\n", {}),
        ("Trisuli (UTC+5:45)\ntime,stage_m\n2026-07-02 00:00,1.5\n", {}),
        ("time,timezone,stage_m\n2026-07-02 00:00,Asia/Kathmandu,1.5\n", {}),
        ("time,stage_m\n1782929700,1.5\n", {}),
        ("time,stage_m\n7/1/26 18:15,1.5\n", {"date_order": "month-first"}),
        ("Date,Time,Stage\ndd/mm/yyyy,NPT,[cm]\n02/07/2026,00:00,150\n", {}),
        ("time,stage,unit\n2026-07-01 18:15,150,cm\n", {}),
        ('"TOA5","CR300"\nTIMESTAMP,RECORD,Level_Avg\nTS,RN,mm\n,,Avg\n"2026-07-01 18:15:00",0,1500\n', {}),
        ("time,stage_m\nUTC,m\n2026-07-01 18:15,1.5\n", {}),
        ("Water level time series\ntime,stage_m\n2026-07-01 18:15,1.5\n", {}),
        ("year,month,day,time,depth_m\n2026,7,1,18:15,1.5\n", {}),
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


def test_usgs_rdb(read):
    series = read(
        "# 149045 00060 Discharge, cubic feet per second\n"
        "agency_cd\tsite_no\tdatetime\ttz_cd\t149045_00060\t149045_00060_cd\t7_00065\t7_00065_cd\n"
        "5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s\n"
        "USGS\t12092000\t2025-11-02 01:30\tPDT\t1000\tP\t10\tP\n"
        "USGS\t12092000\t2025-11-02 01:30\tPST\tIce\tP\t10\tP\n"
    )
    assert format_times(series.times_ns) == ["2025-11-02T08:30:00Z", "2025-11-02T09:30:00Z"]
    np.testing.assert_allclose(
        [series.discharge_m3_s, series.stage_m], [[28.3168, np.nan], [3.048] * 2], 1e-5
    )
    assert not series.notes


@pytest.mark.parametrize(
    ("header", "unit", "expected"),
    [
        ("time,discharge,stage_m", "m3/s", 100),
        ("time,discharge,stage_ft", "cfs", 2.83168),
        ("Water level time series\ntime,flow,x", "m3/s", 100),
        ("Flows in cfs\ntime,flow,x", "cfs", 2.83168),
    ],
)
def test_a_missing_unit_is_assumed_and_noted(read, header, unit, expected):
    series = read(f"{header}\n2026-07-01T00:00Z,100,1\n")
    assert series.discharge_m3_s == pytest.approx([expected], rel=1e-5)
    assert f"taken as {unit}; set discharge_unit" in series.notes[0]


@pytest.mark.parametrize("dates", [("01/07/2026", "02/07/2026"), ("07/01/2026", "07/02/2026")])
def test_readings_through_midnight_show_the_order_of_dates(read, dates):
    series = read("time_utc,stage_m\n{} 23:00,1\n{} 00:00,1\n".format(*dates))
    assert format_times(series.times_ns) == ["2026-07-01T23:00:00Z", "2026-07-02T00:00:00Z"]
    assert "set date_order" in series.notes[0]


@pytest.mark.parametrize(("usual", "count"), [(300, 1), (9000, 2)])
def test_nines_far_above_the_rest_are_no_reading(read, usual, count):
    assert len(read(f"time,q_cms\n2026-07-01,{usual}\n2026-07-02,9999\n").times_ns) == count


def test_the_hour_that_is_written_twice(read):
    rows = "".join(f"2025-11-02 0{hour}:30,1\n" for hour in (0, 1, 1, 2))
    series = read("time,stage_m\n" + rows, time_zone="America/Los_Angeles")
    assert [time[11:13] for time in format_times(series.times_ns)] == ["07", "08", "09", "10"]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("time,stage\n,yd\n2026-07-01,1\n", {}, "unit of 'stage .yd.' is unknown"),
        ("time,stage_m\n01/07/2026,1\n02/07/2026,1\n", {}, "set date_order"),
        ("time,stage_m\n15/07/26,1\n", {}, "short year; set date_order"),
        ("time,tz,stage_m\n2026-07-01,CST,1\n", {}, "'CST' is local time; set time_zone"),
        ("In local time\ntime,stage_m\n2026-07-01,1\n", {}, "set time_zone"),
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


def test_a_last_line_that_ends_in_a_remark_is_whole(read):
    assert len(read("time,stage_m,remark\n2026-07-01,1,\n2026-07-02,2,ok").times_ns) == 2


def test_an_unchanged_file_is_not_parsed_again(read, tmp_path):
    assert read("time,stage_m\n2026-07-01,1\n") is read_gauge(Gauge(file=tmp_path / "gauge.csv"))


def test_a_rating_is_not_extrapolated(read, tmp_path):
    (rating := tmp_path / "rating.csv").write_text("stage_m,discharge_m3_s\n1,10\n2,50\n")
    series = read("time,h_m,q_cms\n2026-07-01,1.5,\n2026-07-02,3,\n2026-07-03,,20\n", rating_file=rating)
    np.testing.assert_allclose([series.stage_m, series.discharge_m3_s], [[1.5, 3, 1.25], [30, np.nan, 20]])
    assert "does not reach 1 of" in series.notes[-1]
