import time
from dataclasses import replace

import pytest

from event_service import as_csv, as_quakeml, as_text, event_service
from khola.core.errors import InputError, KholaError
from khola.core.times import DAY_NS, HOUR_NS, SECOND_NS, parse_time
from khola.readers import fdsn_events
from khola.readers.events import Event
from khola.readers.fdsn_events import fetch_events

START_NS = parse_time("2026-07-01", "start")
SPAN = (START_NS, START_NS + 2 * DAY_NS)
TIMES = ("starttime", "endtime")


def quakes(count, step_ns=HOUR_NS, start_ns=START_NS):
    return [Event(start_ns + n * step_ns, -6.5, 130.25, 35, 6, f"smi:test/{n}") for n in range(count)]


@pytest.fixture(autouse=True)
def short_pages(monkeypatch):
    monkeypatch.setattr(fdsn_events, "PAGE_EVENTS", 10)


@pytest.mark.parametrize("count", [0, 1, 2, 10, 23])
@pytest.mark.parametrize(
    "habits",
    [
        {},
        {"write": as_text},
        {"write": as_csv},
        {"no_data": 404},
        {"no_data": 200},
        {"first_offset": 0},
        {"cap": 1},
        {"cap": 7, "ignores": ("offset", "orderby")},
        {"cap": 7, "ignores": TIMES},
        {"cap": 7, "ignores": TIMES, "first_offset": 0},
        {"most": 4},
        {"most": 4, "too_many": 400, "refuses": ("limit",)},
        {"ignores": ("offset",)},
        {"ignores": ("limit",)},
        {"ignores": ("orderby",)},
        {"ignores": TIMES},
        {"ignores": ("endtime",)},
        {"refuses": ("offset",)},
        {"refuses": ("orderby",)},
        {"refuses": ("limit", "offset", "orderby"), "cap": 7},
    ],
    ids=lambda habits: " ".join(f"{k}={getattr(v, '__name__', v)}" for k, v in habits.items()),
)
def test_every_event_arrives_once(habits, count):
    with event_service(quakes(count), **habits) as service:
        assert fetch_events(service.url, SPAN, 5.5) == (quakes(count), [])


def test_selection_holds_when_the_service_ignores_every_parameter():
    inside = quakes(3)
    others = [replace(inside[0], time_ns=time_ns, identifier=None) for time_ns in (START_NS - 1000, SPAN[1])]
    small = replace(inside[1], magnitude=4, identifier="small")
    ignores = (*TIMES, "minmagnitude", "limit", "offset", "orderby")
    with event_service([*inside, *others, small], ignores=ignores) as service:
        assert fetch_events(service.url, SPAN, 5.5).events == inside
        assert len(service.queries) < 10


@pytest.mark.parametrize("path", ["", "/", "/fdsnws/event/1", "/fdsnws/event/1/query"])
def test_query_follows_the_standard(path):
    with event_service() as service:
        fetch_events(service.url + path, (START_NS + 1, SPAN[1] - 1), 5.5)
    bounds = {"starttime": "2026-07-01T00:00:00", "endtime": "2026-07-03T00:00:00"}
    assert service.queries == [bounds | {"minmagnitude": "5.5", "orderby": "time-asc", "limit": "10"}]


def test_withdrawal_between_pages_loses_no_other_event():
    def withdraw_the_first(events):
        service.events[:] = quakes(23)[1:]
        return as_quakeml(events)

    with event_service(quakes(23), write=withdraw_the_first) as service:
        assert fetch_events(service.url, SPAN, 5.5).events[-22:] == quakes(23)[1:]


def test_events_that_are_passed_over_still_count_in_a_page():
    def as_landslides(events):
        return as_quakeml(events).replace('/3"><type>earthquake', '/3"><type>landslide')

    with event_service(quakes(23), write=as_landslides) as service:
        assert fetch_events(service.url, SPAN, 5.5) == (quakes(23)[:3] + quakes(23)[4:], [])


@pytest.mark.parametrize("write", [as_quakeml, as_text])
def test_unreadable_event_is_a_warning(write):
    good = quakes(4)
    with event_service([*good[:3], replace(good[3], latitude=99)], write=write) as service:
        events, (warning,) = fetch_events(service.url, SPAN, 5.5)
    assert events == good[:3]
    assert "latitude 99" in warning


def test_simultaneous_events_are_paged():
    with event_service(quakes(9, step_ns=0), cap=4) as service:
        assert fetch_events(service.url, SPAN, 5.5).events == quakes(9, step_ns=0)


@pytest.mark.parametrize(
    ("habits", "cause"),
    [
        ({"failure": 503}, "HTTP 503"),
        ({"failure": 400}, "HTTP 400.*Simulated failure"),
        ({"failure": 404}, "HTTP 404"),
        ({"failure": "html"}, "a web page"),
        ({"failure": "truncate", "write": as_text}, "cut off"),
        ({"write": lambda events: as_quakeml(events)[:-30]}, "broken XML"),
        ({"write": lambda events: as_text(events)[:-40]}, "cut off"),
        ({"write": lambda events: "Database is down\n"}, "no header"),
        ({"ignores": (*TIMES, "offset")}, "stops at 10 events"),
        ({"ignores": TIMES, "most": 4}, "HTTP 413"),
        ({"most": 0}, "HTTP 413"),
    ],
)
def test_no_partial_list_is_returned(habits, cause):
    with event_service(quakes(23), **habits) as service, pytest.raises(KholaError, match=cause) as error:
        fetch_events(service.url, SPAN, 5.5)
    assert not isinstance(error.value, InputError)
    assert service.url in str(error.value)


def test_wrong_address_is_not_an_empty_catalogue():
    with event_service(quakes(3)) as service, pytest.raises(KholaError, match="HTTP 404"):
        fetch_events(f"{service.url}/elsewhere", SPAN, 5.5)


def slowly(events):
    time.sleep(0.1)
    return as_quakeml(events)


@pytest.mark.parametrize(
    "habits",
    [{"failure": "hang"}, {"failure": "trickle"}, {"failure": "slow headers"}, {"write": slowly, "cap": 2}],
)
def test_one_deadline_covers_the_poll(habits):
    with event_service(quakes(40, 10 * SECOND_NS), **habits) as service:
        started_s = time.monotonic()
        with pytest.raises(KholaError, match="timed out"):
            fetch_events(service.url, SPAN, 5.5, timeout_s=0.3)
        assert time.monotonic() - started_s < 2
