"""Simulated P waves under one station, from ray theory and ObsPy. They share no method with Khola."""

from functools import cache

import numpy as np
from obspy.geodetics import gps2dist_azimuth, locations2degrees
from obspy.signal.rotate import rotate_rt_ne
from obspy.taup import TauPyModel
from pyproj import Geod

from event_service import as_csv
from khola.core.times import DAY_NS, HOUR_NS, SECOND_NS, parse_time
from khola.readers.events import Event
from khola.waveforms.packing import pack
from support import Site

STATION = (28.0, 85.0)
START_NS = parse_time("2024-03-01", "start")
RATE_HZ, BEFORE_S, AFTER_S = 20, 60, 200
THICKNESS_KM, VP_VS = 42.0, 1.78


@cache
def _earth():
    return TauPyModel("iasp91")


def earthquake(number, distance_deg=None, magnitude=6.4):
    distance_deg = distance_deg or 32 + number * 23 % 57
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(*STATION[::-1], number * 137.5, distance_deg * 111_195)
    time_ns = START_NS + number * DAY_NS + 7 * HOUR_NS + 431 * number * SECOND_NS
    return Event(time_ns, round(latitude, 3), round(longitude, 3), 35.0, magnitude, f"sim{number}")


def shaking(event, turn_deg=0.0):
    """The first sample's time, and counts by channel."""
    rng, distance_deg = (
        np.random.default_rng(event.time_ns),
        locations2degrees(*STATION, event.latitude, event.longitude),
    )
    arrival = _earth().get_travel_times(event.depth_km, distance_deg, ["P" if distance_deg < 100 else "PP"])[
        0
    ]
    p, s = (np.sqrt(v**-2 - (arrival.ray_param / 6371) ** 2) for v in (6.3, 6.3 / VP_VS))
    time_s = np.arange(-BEFORE_S * RATE_HZ, AFTER_S * RATE_HZ) / RATE_HZ
    pulses = np.column_stack([(0, *rng.uniform(1, 9, 3)), (1, *rng.uniform(-0.5, 0.5, 3))])

    def source(delay_s):
        ages_s = (time_s[:, None] - delay_s - pulses[:, 0]).clip(0)
        return 2e4 * (ages_s * (1 - 2 * ages_s) * np.exp(-4 * ages_s)) @ pulses[:, 1]

    phases = zip(THICKNESS_KM * np.array([0, s - p, s + p, 2 * s]), (0.42, 0.14, 0.07, -0.06), strict=True)
    radial = sum(size * source(delay_s) for delay_s, size in phases)
    back_azimuth_deg = gps2dist_azimuth(*STATION, event.latitude, event.longitude)[1]
    north, east = rotate_rt_ne(radial, 0 * radial, (back_azimuth_deg - turn_deg) % 360)
    counts = np.array([source(0), north, east]) + rng.normal(500, 25, (3, len(time_s)))
    return event.time_ns + round((arrival.time - BEFORE_S) * 1000) * 10**6, dict(
        zip(("BHZ", "BHN", "BHE"), counts, strict=True)
    )


def packed(start_ns, counts):
    return [
        raw
        for code, each in counts.items()
        for raw in pack(f"XX.A..{code}", start_ns, RATE_HZ, each.round().astype(np.int32))
    ]


def recorded(events, turn_deg=0.0):
    return [raw for event in events for raw in packed(*shaking(event, turn_deg))]


def site_with(folder, events, *settings, **options):
    site = Site(folder, **options)
    (folder / "events.csv").write_text(as_csv(events))
    site.configure(
        "crust.enabled=true", "correlation.river.enabled=false", "catalog.files='events.csv'", *settings
    )
    return site
