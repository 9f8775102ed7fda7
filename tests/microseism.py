"""A simulated network in a scattered microseism, made an hour at a time. It shares no method with Khola."""

from functools import cache

import numpy as np
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

from khola.core.times import DAY_NS, HOUR_NS, format_time, parse_time
from khola.waveforms.packing import pack
from support import Site

START_NS = parse_time("2024-05-20", "start")
RATE_HZ = 5
PLACES_KM = dict(
    zip(
        "ABCDEFGH",
        [(0, 0), (14, 3), (5, 16), (-11, 9), (-8, -12), (9, -13), (22, 18), (-21, -3)],
        strict=True,
    )
)
FREQUENCY_HZ = np.fft.rfftfreq(3600 * RATE_HZ, 1 / RATE_HZ)
SOURCES = 24


def when(day):
    return format_time(START_NS + round(day * DAY_NS))


def peaked(centre_hz, octaves):
    return np.exp(-0.5 * (np.log2((FREQUENCY_HZ + 1e-9) / centre_hz) / octaves) ** 2)


def delay(seconds):
    return np.exp(-2j * np.pi * FREQUENCY_HZ * np.asarray(seconds)[..., None]).astype(np.complex64)


@cache
def paths(station, dvv):
    """From each distant source: a direct wave at 3 km/s, and five scattered ones."""
    rng, bearing = np.random.default_rng(ord(station)), 2 * np.pi * np.arange(SOURCES) / SOURCES
    direct_s = np.array(PLACES_KM[station]) @ [np.sin(bearing), np.cos(bearing)] / 3
    late_s = np.column_stack([np.zeros(SOURCES), rng.uniform(3, 60, (SOURCES, 5))])
    sizes = np.where(late_s, rng.normal(0, 0.6, late_s.shape) * np.exp(-late_s / 40), 1)
    return (
        (sizes[..., None] * delay((direct_s[:, None] + late_s) / (1 + dvv))).sum(axis=1).astype(np.complex64)
    )


def hour_of(stations, hour, dvv=0.0, clocks_s=None, river=0.0, seed=0, fickle=0.3):
    """Counts by station. The sources wax and wane, so that no two hours are lit alike."""
    rng = np.random.default_rng([seed, hour])

    def noise(*shape):
        return rng.standard_normal((*shape, 2 * len(FREQUENCY_HZ)), np.float32).view(np.complex64)

    storms = 1 + fickle * np.sin(hour / 15 + 2.4 * np.arange(SOURCES))[:, None]
    ocean = (peaked(0.2, 0.7) + 0.05 * peaked(0.6, 0.8)) * (1 + 0.5 * np.sin(hour / 40))
    sources, torrent = noise(SOURCES) * np.float32(storms), noise() * river * peaked(1.6, 0.4)
    counts = {}
    for name in stations:
        to_river_km = np.hypot(*np.subtract(PLACES_KM[name], (4, 6)))
        spectrum = (sources * paths(name, dvv)).sum(axis=0) * ocean + torrent * delay(
            to_river_km / 2
        ) / to_river_km**0.5
        spectrum = spectrum * delay((clocks_s or {}).get(name, 0)) + noise() * (0.02 + 2 * ocean)
        counts[name] = 2e4 * 10 ** (np.sin(ord(name)) / 10) * np.fft.irfft(spectrum)
    return counts


def packed(counts, hour):
    start_ns = START_NS + hour * HOUR_NS
    return [
        raw
        for name, samples in counts.items()
        for raw in pack(f"XX.{name}..BHZ", start_ns, RATE_HZ, samples.round().astype(np.int32), 4096)
    ]


def site_of(folder, stations, *settings):
    folder.mkdir(exist_ok=True)
    response = Response.from_paz([0j, 0j], [-0.037 + 0.037j, -0.037 - 0.037j], 1e9, output_units="COUNTS")
    listed = []
    for name in stations:
        place = 28 + PLACES_KM[name][1] / 111, 85 + PLACES_KM[name][0] / 98, 900
        channel = Channel("BHZ", "", *place, 0, dip=-90, sample_rate=RATE_HZ, response=response)
        listed.append(Station(name, *place, channels=[channel]))
    Inventory([Network("XX", listed)]).write(str(folder / "stations.xml"), format="STATIONXML")
    quick = (
        "correlation.river.enabled=false",
        "power.enabled=false",
        "ingest.commit_s=0.1",
        "ingest.grace_s=1",
    )
    return Site(folder, *quick, *settings, inventory=folder / "stations.xml", quick=False)
