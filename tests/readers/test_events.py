from dataclasses import replace

import pytest

from event_service import as_csv, as_quakeml, as_text
from khola.core.errors import InputError
from khola.core.times import HOUR_NS, parse_time
from khola.readers.events import Event, read_catalogue

TIME = "2026-07-15T06:30:12.5Z"
QUAKE = Event(parse_time(TIME, "time"), -6.5, 130.25, 35, 6.1)
QUAKES = [replace(QUAKE, time_ns=QUAKE.time_ns + n * HOUR_NS, identifier=f"e{n}") for n in range(3)]
HEADER = "time,latitude,longitude,depth,mag\n"
ROW = f"{TIME},-6.5,130.25,35,6.1\n"


def origin(name, depth_m=35000, status="final"):
    values = {"time": TIME, "latitude": -6.5, "longitude": 130.25, "depth": depth_m}
    cells = "".join(f"<{key}><value>{value}</value></{key}>" for key, value in values.items())
    return f'<origin publicID="{name}">{cells}<evaluationStatus>{status}</evaluationStatus></origin>'


def quakeml(*events):
    body = "".join(f"<event>{event}</event>" for event in events)
    return f"<quakeml><eventParameters>{body}</eventParameters></quakeml>"


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("formats/metadata/2010-02-27_event.xml", 40),
        ("rf-pb01/example_events.xml", 13),
    ],
)
def test_quakeml_agrees_with_obspy(data, name, count):
    from obspy import read_events

    events, warnings = read_catalogue(data / name)
    assert (len(events), warnings) == (count, [])
    for ours, theirs in zip(events, read_events(data / name), strict=True):
        at = theirs.preferred_origin()
        assert (ours.time_ns, ours.latitude, ours.longitude) == (at.time.ns, at.latitude, at.longitude)
        assert (ours.depth_km, ours.magnitude) == (at.depth / 1000, theirs.preferred_magnitude().mag)


def test_public_folder_gives_its_catalogues_and_not_its_stations(data):
    events, warnings = read_catalogue(data / "formats/metadata")
    assert (len(events), warnings) == (40 + 1687 + 1849, [])
    times_ns = [parse_time(text, "time") for text in ("2015-01-02T08:21:55.9", "2016-11-10T21:45:57.708")]
    assert Event(times_ns[0], 6.5739, 60.3653, 10, 5.5, "usc000tb8r", times_ns[1]) in events


@pytest.mark.parametrize("form", [as_quakeml, as_text, as_csv])
@pytest.mark.parametrize("events", [[], QUAKES * 2, [replace(QUAKE, magnitude=None)]])
def test_formats(write, form, events):
    assert read_catalogue(write(form(events).encode("utf-16"))) == (events, [])


@pytest.mark.parametrize("form", [as_quakeml, as_csv])
def test_withdrawn_event_is_kept_and_marked(write, form):
    events = [replace(QUAKE, is_withdrawn=True)]
    assert read_catalogue(write(form(events))).events == events


def test_choice_of_origin_and_type(write):
    document = quakeml(
        origin("a", 1000) + origin("b", 2000) + "<preferredOriginID>b</preferredOriginID>",
        origin("a", 3000) + origin("b") + "<type>nuclear explosion</type>",
        origin("a", 4000, "rejected"),
        origin("a") + "<type>landslide</type>",
        "<type>not existing</type>",
        origin("a", "deep"),
    )
    events, (warning,) = read_catalogue(write(document))
    assert [(event.depth_km, event.is_withdrawn) for event in events] == [(2, False), (3, False), (4, True)]
    assert "event 6: depth 'deep'" in warning


@pytest.mark.parametrize(
    ("table", "warning_count"),
    [
        ("Date;Time;Lat;Lon;Depth (m);Mw\n15/07/2026;06:30:12,5;6,5 S;130,25;35000;6,1\n", 0),
        (f"mag evdp evla evlo origin_time\n6.1 35 -6.5 130.25 {TIME}", 0),
        (f"{HEADER[:-1]},type\n{ROW[:-1]},mww\n{ROW[:-1]},landslide\n", 0),
        (HEADER + ROW.replace(",35,", ",35000,"), 1),
        (HEADER + ROW.replace(",35,", ",-35,"), 1),
    ],
)
def test_other_tables(write, table, warning_count):
    events, warnings = read_catalogue(write(table))
    assert (events, len(warnings)) == ([QUAKE], warning_count)


def test_source_above_sea_level_and_placeholder_magnitude(write):
    path = write(HEADER + ROW.replace("35,6.1", "-1.2,-999"))
    assert read_catalogue(path).events == [replace(QUAKE, depth_km=0, magnitude=None)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (ROW.replace(",35,", ",,"), "depth '' holds no value"),
        (ROW.replace(",35,", ",3500,"), "3500 km deep"),
        (ROW.replace("6.1", "61"), "magnitude 61"),
        (ROW.replace("-6.5", "96"), "latitude 96"),
        (ROW.replace(TIME, "2026-07-15"), "no seconds"),
        (ROW.replace("6.1", "6,1"), "6 cells"),
        (ROW[:-6], "still being written"),
    ],
)
def test_bad_row_costs_only_itself(write, row, cause):
    events, (warning,) = read_catalogue(write(HEADER + ROW + ROW + row))
    assert events == [QUAKE, QUAKE]
    assert "line 4" in warning
    assert cause in warning


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (b"000001D \0\1\2" * 9, "not an earthquake catalogue"),
        ("<FDSNStationXML/>", "not QuakeML"),
        (as_quakeml(QUAKES)[:-50], "broken XML"),
        ("time,latitude,longitude,mag\n", "no header names depth"),
        (HEADER + ROW.replace("-6.5", "north"), "no usable event.*line 2"),
    ],
)
def test_no_catalogue(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read_catalogue(write(content))


def test_folder(write):
    folder = write("Notes", "events/README").parent
    with pytest.raises(InputError, match="no usable catalogue"):
        read_catalogue(folder)
    write(as_quakeml(QUAKES)[:-50], "events/broken")
    write(as_text(QUAKES), "events/2026/july")
    events, (warning,) = read_catalogue(folder)
    assert events == QUAKES
    assert "broken XML" in warning
