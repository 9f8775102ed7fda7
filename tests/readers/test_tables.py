import pytest

from khola.core.errors import InputError
from khola.core.times import format_time
from khola.readers.columns import LATITUDE, LONGITUDE, METRES, UTC, Column
from khola.readers.tables import read_table

HEIGHT = Column("elevation", ("elev",), METRES, required=False)
TIME = Column("time", ("date",), UTC)
PLACES = [LATITUDE, LONGITUDE, HEIGHT]


def places(path):
    return [(*row.position(), row.optional_number(HEIGHT)) for row in read_table(path, PLACES)]


def times(path):
    return [format_time(row.time_ns(TIME)) for row in read_table(path, [TIME])]


@pytest.mark.parametrize(
    "text",
    [
        "latitude,longitude,elevation\n28.125,-4.5,1250",
        "Elev (m)\tLON [°E]\tlat_deg\r\n1250\t-4.5\t28.125\r\n",
        "#Latitude | Longitude | Elevation\r28.125|355.5|1250\r",
        "sep=;\nlat;lon;elev\n28,125;-4,5;1.250,0\n;;\n",
        "lat;lon;elev_km\n28,125;\u22124,5;1,250\n",
        'Sites, with lat and lon\n\nlat,lon,note,elev\n# moved\n"28,125" , "-4,5","a, ""b""\nc",1 250\n',
        "# lon, lat\nlat,lon,elev,\n28.125N,4.5° W,1.25e3\nlat,lon,elev,\n",
        "# lat (deg)  lon  site  elev\n  28.125  -4.5  Upper Trisuli bridge  1250 \n",
        'lat,lon,note,elev,end\n28.125,-4.5,"6 inch,1250,\n',
    ],
)
def test_layouts_give_the_same_values(write, text):
    assert places(write(text)) == [(28.125, -4.5, 1250)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    assert places(write("lat (°),lon (°),site\n1,2,Dhunché\n".encode(encoding))) == [(1, 2, None)]


def test_feet_become_metres_and_marks_of_absence_become_none(write):
    path = write("lat,lon,elev (ft)\n1,2,1000\n1,2,NaN\n1,2,\n")
    assert [height for *_, height in places(path)] == [304.8, None, None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("lat,east\n1,2", "no header names longitude"),
        ("lat,lon\n", "no rows"),
        ("lat,lon,LAT\n1,2,3", "both 'lat' and 'LAT'"),
        ("lat,lon (°W)\n1,2", r"line 1: the unit of 'lon \(°W\)'"),
        ("lat,lon\n\n1,2\n28,1,85,2", "line 4: '28,1,85,2' has 4 cells under 2 headings"),
        ("lat,lon,elev\n28.1,120", "line 2: .* has 2 cells under 3 headings"),
        ("lat lon elev\n28.1 120", "write - for an empty one"),
        ("lat,lon\n#N/A,2", "line 2: latitude '#N/A' holds no value"),
        ("lat,lon\n28 16 41,2", "'28 16 41' is not in decimal degrees"),
        ("lat,lon\n-28S,2", "not in decimal degrees"),
        ("lat,lon\n120.5,28", "swapped"),
        ("lat,lon\n3128000,340000", "projected"),
        ('lat,lon,elev\n28.1,85.2,"1,250"', "'1,250' could hold a decimal mark or a thousands separator"),
        ("lat;lon;elev\n28,1;85,2;1.250", "thousands separator"),
        ("lat,lon,elev\n1,2,1e999", "is not a number"),
    ],
)
def test_doubtful_tables_are_refused_in_one_line(write, text, message):
    path = write(text)
    with pytest.raises(InputError, match=message) as error:
        places(path)
    assert str(error.value).startswith(str(path))
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "cell",
    [
        "2026-07-15T18:30:00Z",
        "2026-07-15 18:30",
        "2026-07-16 00:15:00+05:45",
        "2026-07-15T13:30:00.000-0500",
        "2026/07/15 18:30:00 UTC",
        "20260715T183000",
        "15.07.2026 18:30",
        "7/15/2026 6:30 PM",
        "15-Jul-2026 18:30",
        "July 15, 2026, 18:30",
    ],
)
def test_spellings_of_a_time(write, cell):
    assert times(write(f"time (UTC);n\n{cell};1")) == ["2026-07-15T18:30:00Z"]


def test_one_date_settles_the_order_for_its_column(write):
    assert times(write("date\n01/02/2026\n13/02/2026"))[0] == "2026-02-01T00:00:00Z"
    assert times(write("date\n01/02/2026\n02/13/2026"))[0] == "2026-01-02T00:00:00Z"


def test_date_and_clock_may_be_apart(write):
    assert times(write("time n\n2026-07-15 06:30:00 1")) == ["2026-07-15T06:30:00Z"]
    date, clock = Column("date"), Column("time")
    (row,) = read_table(write("date time\n2026-07-15 06:30:00"), [date, clock])
    assert format_time(row.time_ns(date, clock)) == "2026-07-15T06:30:00Z"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n01/02/2026", "day or the month first"),
        ("time\n13/02/2026\n02/13/2026", "has the day first, but other dates have the month first"),
        ("time\n15/07/26", "not a time"),
        ("time\n46218", "not a time"),
        ("time;n\n2026-07-15 06:30 NPT;1", "not a time"),
        ("time (local)\n2026-07-15", "in UTC"),
        ("time\n2599-01-01", "out of range"),
    ],
)
def test_doubtful_times_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        times(write(text))


def test_a_real_catalogue(data):
    path = data / "formats/metadata/USGS_catalog_M5.5_20150101.csv"
    assert times(path)[0] == "2015-01-02T08:21:55.900000Z"
    assert places(path)[1] == (-43.0546, 171.2364, None)
