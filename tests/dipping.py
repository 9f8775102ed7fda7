"""Simulated receiver functions over a Moho of two planes, from Snell's law in uniform layers."""

import numpy as np
from pyproj import Proj

from khola.methods.imaging import Earth, Gather

CRUST_KM_S, MANTLE_KM_S = (6.2, 3.55), (8.1, 4.55)
LAG_S = np.arange(-50, 301) / 10
PLANE = Proj(proj="aeqd", lat_0=27.35, lon_0=89.6, units="km")


def western_array(data):
    """Latitude, longitude and elevation in km of 15 GANSSER stations."""
    lines = (
        line.split() for line in (data / "himalaya-geometry" / "sta_GANSSER.txt").read_text().splitlines()
    )
    return [
        (float(w[2]), float(w[3]), float(w[4]) / 1000)
        for w in lines
        if w[0] == "XA" and "BHW01" <= w[1] <= "BHW15"
    ]


def moho_km(latitude, longitude, dip_deg):
    """At 50 km in the south, and dipping north from the array's middle."""
    return 50 + np.tan(np.radians(dip_deg)) * np.clip(PLANE(longitude, latitude)[1], 0, None)


def uniform_earth(volume):
    return Earth(
        *(
            np.array(each)[:, None, None, None] * np.ones((volume.levels, 1, 1))
            for each in (CRUST_KM_S, MANTLE_KM_S)
        )
    )


def refracted(horizontal, dip_deg):
    """East, north and down: the plane's normal, and the slownesses of P and S above it."""
    normal = np.array([0, -np.sin(np.radians(dip_deg)), np.cos(np.radians(dip_deg))])
    incoming = np.append(horizontal, -np.sqrt(MANTLE_KM_S[0] ** -2 - horizontal @ horizontal))
    along = incoming - (incoming @ normal) * normal
    return normal, *(along - np.sqrt(v**-2 - along @ along) * normal for v in CRUST_KM_S), incoming


def arrival_s(station_km, horizontal, dip_deg, wave):
    """The first P (0) or S (1), through either plane or else round the kink."""
    times_s = []
    for own_deg, side in ((0, -1), (dip_deg, 1)):
        normal, *slownesses, incoming = refracted(horizontal, own_deg)
        ray, from_kink_km = slownesses[wave], station_km - [0, 0, 50]
        if side * (from_kink_km - ray * (from_kink_km @ normal) / (ray @ normal))[1] >= 0:
            times_s.append(ray @ from_kink_km)
    across_s_km = np.sqrt(CRUST_KM_S[wave] ** -2 - incoming[0] ** 2)
    return min(times_s, default=incoming[0] * from_kink_km[0] + across_s_km * np.hypot(*from_kink_km[1:]))


def gathers(stations, dip_deg, events, seed=0, shallow=0.0, noise=0.03):
    """As in Singer et al. (2017), most events lie to the north-east and south-east, and few to the west.

    `shallow` is the strength of a flat converter at 14 km, with its PpPs.
    """
    rng = np.random.default_rng(seed)
    back_azimuth_deg = (
        rng.normal(rng.choice([55, 115, 290, 210], events, p=[0.4, 0.42, 0.13, 0.05]), 15) % 360
    )
    p = rng.uniform(0.042, 0.079, events)
    horizontals = -p[:, None] * np.column_stack(
        [np.sin(np.radians(back_azimuth_deg)), np.cos(np.radians(back_azimuth_deg))]
    )
    qp, qs = (np.sqrt(v**-2 - p**2) for v in CRUST_KM_S)

    def pulses(delay_s):
        return np.exp(-((2 * (LAG_S - np.reshape(delay_s, (-1, 1)))) ** 2))

    found = []
    for latitude, longitude, elevation_km in stations:
        place_km = np.array([*PLANE(longitude, latitude), -elevation_km])
        ps_s = [
            arrival_s(place_km, each, dip_deg, 1) - arrival_s(place_km, each, dip_deg, 0)
            for each in horizontals
        ]
        scatter = rng.normal(size=(events, len(LAG_S))) @ pulses(LAG_S)
        traces = 0.45 * pulses(0) + 0.11 * pulses(ps_s) + noise * scatter / scatter.std()
        traces += shallow * (
            pulses((14 + elevation_km) * (qs - qp)) + 0.7 * pulses((14 + elevation_km) * (qs + qp))
        )
        found.append(Gather(latitude, longitude, elevation_km, LAG_S, traces, p, back_azimuth_deg))
    return found
