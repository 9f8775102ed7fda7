"""The simulated network of the stores in tests/upgrade. Their test adds data, so this may not change."""

import numpy as np

from khola.methods.geodesy import LocalPlane
from khola.simulate.noise import point_source_noise
from khola.waveforms.packing import pack
from khola.waveforms.records import decode
from support import RATE_HZ, at

PLANE = LocalPlane(28.0, 85.0)
RIVER_KM = np.array([[0.0, 0], [1, -6], [-1, -12], [0, -20]])
STATIONS_KM = {"A": (2.2, -3), "B": (0.3, -5), "C": (2.1, -7), "D": (-1.6, -9), "E": (1.2, -11)}
# From here, A, B and C have 20 minutes in the archive. Older waveforms have expired.
RECENT_S = 3 * 86_400 + 7200


def noise(start_s, duration_s):
    """Counts by station, from a point on the river."""
    rng = np.random.default_rng(start_s)
    timing = {"duration_s": duration_s, "sampling_hz": RATE_HZ, "velocity_km_s": 3}
    return rng.normal(point_source_noise(list(STATIONS_KM.values()), [(0.3, -8)], [6], rng, **timing), 1)


def packed(counts, start_s, stations="ABCDE"):
    records = [
        decode(raw)
        for name, row in zip(STATIONS_KM, counts, strict=True)
        if name in stations
        for raw in pack(f"XX.{name}.SY.BHZ", at(start_s), RATE_HZ, row.round().astype(np.int32))
    ]
    return sorted(records, key=lambda record: record.end_ns)
