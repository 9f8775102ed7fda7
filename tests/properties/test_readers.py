"""Tables saved in any mixture of ways give what was written, and damage gives one line."""

import csv
import io
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from khola.config.loading import load_settings
from khola.config.sediment import Gauge
from khola.core.errors import InputError
from khola.core.times import SECOND_NS
from khola.readers.dispersion import read_curve, read_paths
from khola.readers.events import read_catalogue
from khola.readers.gauges import read_gauge
from khola.readers.models import read_model
from khola.readers.receiver_function import read_receiver_function
from khola.readers.rivers import read_river
from khola.readers.stations import read_stations


@dataclass
class Saving:
    encoding: str
    delimiter: str
    decimal_mark: str
    ending: str
    quoting: int
    case: object
    title: str
    blank_rows: bool
    reversed_columns: bool
    dates: str

    def __call__(self, folder, header, rows):
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.delimiter, lineterminator=self.ending, quoting=self.quoting)
        text.write(self.title and self.title + self.ending)
        for row in [[*self.case(header).split(), "Remarque"], *([*row, 'Dhunché; "a", b'] for row in rows)]:
            writer.writerow(list(map(self._cell, row))[:: -1 if self.reversed_columns else 1])
            writer.writerows([[], [""] * len(row)] * self.blank_rows)
        return saved(folder, text.getvalue().encode(self.encoding))

    def _cell(self, value):
        if isinstance(value, datetime):
            return f"{value:{self.dates}}"
        return str(value).replace(".", self.decimal_mark) if isinstance(value, float) else value


def saved(folder, content):
    """Under a new name, since gauges are remembered."""
    path = folder / str(abs(hash(content)))
    path.write_bytes(content)
    return path


SAVINGS = st.builds(
    Saving,
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([str, str.upper, str.title]),
    st.sampled_from(["", "Trisulí, 2026", "Time, depth and period by station"]),
    st.booleans(),
    st.booleans(),
    st.sampled_from(
        ["%FT%TZ", "%Y/%m/%d %T", "%Y%m%d%H%M%S", "%d.%m.%Y %H.%M.%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%Y %T"]
    ),
)


def decimals(low, high):
    """With three places, which look like thousands."""
    return st.integers(round(low * 1000), round(high * 1000)).map(lambda number: number / 1000)


def rows_of(*columns):
    return st.lists(st.tuples(*columns), min_size=2, max_size=4, unique_by=lambda row: row[0])


def with_a_telling_date(rows):
    """Only a day over 12 shows the order."""
    return [(datetime(2020, 1, 25, tzinfo=UTC), *rows[0][1:]), *rows[1:]]


def to_ns(moment):
    return int(moment.timestamp()) * SECOND_NS


MOMENTS = st.integers(1_600_000_000, 1_900_000_000).map(lambda seconds: datetime.fromtimestamp(seconds, UTC))
NORTH, EAST, SPEED = decimals(27, 29), decimals(84, 86), decimals(1, 5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@settings(max_examples=30)
@given(SAVINGS, rows_of(MOMENTS, NORTH, EAST, decimals(-50, 5000)).map(with_a_telling_date))
def test_stations(folder, save, rows):
    table = [(save.case("XX"), f"S{number}", *row) for number, row in enumerate(rows)]
    stations = read_stations([save(folder, "network station start latitude longitude elevation", table)])
    assert [(e.code, e.start_ns, e.latitude, e.longitude, e.elevation_m) for e in stations.epochs] == [
        (f"{save.case('XX')}.S{number}", to_ns(start), *rest) for number, (start, *rest) in enumerate(rows)
    ]
    assert not stations.warnings


@settings(max_examples=30)
@given(SAVINGS, rows_of(MOMENTS, decimals(-90, 90), decimals(-180, 180), decimals(0, 700), decimals(4, 9)))
def test_catalogues(folder, save, rows):
    rows = with_a_telling_date(rows)
    events, warnings = read_catalogue(save(folder, "time latitude longitude depth magnitude", rows))
    found = [(e.time_ns, e.latitude, e.longitude, e.depth_km, e.magnitude) for e in events]
    assert (found, warnings) == ([(to_ns(time), *rest) for time, *rest in rows], [])


@settings(max_examples=30)
@given(SAVINGS, rows_of(MOMENTS, decimals(0, 9), decimals(1, 900)).map(with_a_telling_date))
def test_gauges(folder, save, rows):
    try:
        series = read_gauge(Gauge(file=save(folder, "time stage_m discharge_m3_s", rows)))
    except InputError as error:
        # Nothing bounds a gauge's numbers, so all may look like thousands.
        assert "thousands separator" in str(error)
        assert save.decimal_mark == "," and save.delimiter != ";"
        assert all(value >= 1 and str(value)[-4:-3] == "." for row in rows for value in row[1:])
    else:
        found = zip(series.times_ns, series.stage_m, series.discharge_m3_s, strict=True)
        assert list(found) == sorted((to_ns(time), *rest) for time, *rest in rows)


@settings(max_examples=30)
@given(SAVINGS, rows_of(NORTH, EAST, decimals(1, 50), st.sampled_from(["group", "phase"]), SPEED))
def test_rivers_curves_and_paths(folder, save, rows):
    line = read_river(save(folder, "latitude longitude", [row[:2] for row in rows]), "")
    assert list(zip(line.latitude, line.longitude, strict=True)) == [row[:2] for row in rows]
    table = [(26, 83, *row[:3], save.case(row[3]), row[4]) for row in rows]
    path = save(folder, "lat1 lon1 lat2 lon2 period_s kind velocity_km_s", table)
    assert [pick[:3] for pick in read_curve(path)] == [row[2:] for row in rows]
    assert [each.ends_deg for each in read_paths(path)] == [row[:4] for row in table]


@settings(max_examples=30)
@given(SAVINGS, rows_of(decimals(0.1, 40), decimals(6, 8), decimals(2, 4)), decimals(0.01, 2))
def test_models_and_receiver_functions(folder, save, rows, step_s):
    model = read_model(save(folder, "thickness_km vp_km_s vs_km_s", rows))
    assert list(zip(model.thickness_km, model.vp_km_s, model.vs_km_s, strict=True)) == [
        *rows[:-1],
        (0, *rows[-1][1:]),
    ]
    trace = [(round(step * step_s, 3), rows[step % 2][2]) for step in range(-2, 18)]
    found = read_receiver_function(save(folder, "lag_s amplitude", trace))
    np.testing.assert_allclose(np.transpose(found), trace, atol=1e-9)


SAMPLES = {
    "net,sta,lat,lon,elev,start\nXX,A,28.1,85.2,540,2026-07-15\n": lambda path: read_stations([path]),
    '<FDSNStationXML><Network code="XX"><Station code="A" startDate="2026-07-15"><Latitude>28</Latitude>'
    "<Longitude>85</Longitude></Station></Network></FDSNStationXML>": lambda path: read_stations([path]),
    '{"type":"MultiLineString","coordinates":[[[85,28],[85,27]],[[85,27],[84,27]]]}': lambda path: read_river(
        path, ""
    ),
    "time;lat;lon;depth;mag\n15.07.2026 06:30:12;-6,1;130,5;35;6,1\n": read_catalogue,
    "time,stage\n,m\n2026-07-15 06:00,2.3\n2026-07-15 07:00,2.4\n": lambda path: read_gauge(Gauge(file=path)),
    "lat1 lon1 lat2 lon2 period kind velocity\n27 85 28 86 10 group 2.9\n": read_paths,
    "h,vp,vs\nkm,km/s,km/s\n30,6.1,3.5\n0,8.1,4.5\n": read_model,
    '[stations]\ninventory="a"\n[gauge.a]\nfile="b"\ntime_zone="+05:45"\n[river]\nvelocity_km_s=[1,5]': (
        load_settings
    ),
}
SCRAPS = ["", *"\n\r\0\"',;.-#[]{}<>=~\\ 0é²", "nan", "1e999", "9" * 30, "24:00", "null", "\ufeff"]


@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 4), st.sampled_from(SCRAPS)), max_size=3))
def test_a_damaged_file_is_read_or_refused_in_one_line(folder, damage):
    for text, read in SAMPLES.items():
        for at, length, scrap in damage:
            text = text[: at % len(text)] + scrap + text[at % len(text) + length :]
        path = saved(folder, text.encode())
        try:
            read(path)
        except InputError as error:
            assert damage
            assert str(error).startswith(str(path))
            assert "\n" not in str(error)
