"""Simulated surface-wave surveys. Their velocities come from disba and their geometry from pyproj."""

from itertools import combinations

import numpy as np
from disba import GroupDispersion, PhaseDispersion
from pyproj import Geod, Proj

from khola.core.times import HOUR_NS
from khola.waveforms.packing import pack
from support import T0, Site

CRUST = np.array([[3, 4.5, 2.6, 2.4], [17, 5.9, 3.4, 2.7], [25, 6.6, 3.8, 2.9], [0, 8.1, 4.6, 3.3]]).T
PLACES_KM = [(-190, 10), (-95, 120), (-70, -115), (0, 15), (60, 160), (85, -90), (200, 30), (130, 70)]
HEADER = "latitude1,longitude1,latitude2,longitude2,period_s,kind,velocity_km_s\n"
SPHERE = Geod(a=6371e3, f=0)


def true_km_s(kind, period_s, model=CRUST):
    return {"group": GroupDispersion, "phase": PhaseDispersion}[kind](*model)(
        np.array(period_s, float)
    ).velocity


def wavenumbers(frequency_hz):
    period_s = np.geomspace(1, 120, 150)
    return (
        2
        * np.pi
        * frequency_hz
        / np.interp(1 / (frequency_hz + 1e-9), period_s, true_km_s("phase", period_s))
    )


def noisy_site(folder, hours, *settings):
    """Rayleigh waves from all sides, under as much noise of each station's own, through `backfill`."""
    rng, plane = np.random.default_rng(0), Proj(proj="aeqd", lat_0=28, lon_0=85, units="km")
    folder.mkdir(exist_ok=True)
    places = [
        f"XX,S{n},{north},{east}\n"
        for n, place in enumerate(PLACES_KM)
        for east, north in [plane(*place, inverse=True)]
    ]
    (folder / "array.csv").write_text("network,station,latitude,longitude\n" + "".join(places))
    (folder / "token").write_text("0123456789abcdef")
    site = Site(
        folder,
        "correlation.crust.enabled=true",
        "correlation.river.enabled=false",
        "correlation.crust.window_s=21600",
        "http.token_file=token",
        *settings,
        inventory=folder / "array.csv",
    )
    frequency_hz = np.fft.rfftfreq(hours * 7200, 0.5)
    bearing, phase = rng.uniform(0, 2 * np.pi, (2, len(frequency_hz)))
    along_km = np.array(PLACES_KM) @ [np.sin(bearing), np.cos(bearing)]
    waves = np.fft.irfft(np.exp(1j * (phase - wavenumbers(frequency_hz) * along_km)) / (1 + 8 * frequency_hz))
    counts = (1000 * (waves / waves.std() + rng.normal(0, 0.5, waves.shape))).astype(np.int32)
    site.backfill(
        [
            raw
            for n, samples in enumerate(counts)
            for raw in pack(f"XX.S{n}..MHZ", T0 + HOUR_NS, 2.0, samples, 4096)
        ]
    )
    return site


def paths_between(latitude, longitude):
    return np.array([(*a, *b) for a, b in combinations(zip(latitude, longitude, strict=True), 2)])


def path_velocities(ends_deg, velocity_at, points=60):
    """The mean slowness along each great circle."""
    north, east = ends_deg[:, :1].repeat(points, 1), ends_deg[:, 1:2].repeat(points, 1)
    azimuth, _, length_m = SPHERE.inv(*ends_deg.T[[1, 0, 3, 2]])
    east, north, _ = SPHERE.fwd(
        east,
        north,
        azimuth[:, None].repeat(points, 1),
        np.outer(length_m, (np.arange(points) + 0.5) / points),
    )
    return 1 / np.mean(1 / velocity_at(north, east), axis=1)


def table_lines(ends_deg, velocity_km_s, period_s=10, kind="phase"):
    return "".join(
        f"{a},{b},{c},{d},{period_s},{kind},{v:.5f}\n"
        for (a, b, c, d), v in zip(ends_deg, velocity_km_s, strict=True)
    )


def squares(latitude, longitude):
    """Of 0.6 degrees and 5 %, each with four nodes of a 0.3 degree grid."""
    return 3 * (
        1 + 0.05 * np.sign(np.sin(np.pi * (latitude + 0.15) / 0.6) * np.sin(np.pi * (longitude + 0.15) / 0.6))
    )


def nepal_table(path):
    """185 stations in a strip like Nepal, every pair of them, and 1 % of noise."""
    rng = np.random.default_rng(0)
    longitude = rng.uniform(80.2, 88.2, 185)
    ends_deg = paths_between(29.4 - 0.31 * (longitude - 80.2) + rng.uniform(-1.1, 1.1, 185), longitude)
    path.write_text(
        HEADER
        + table_lines(ends_deg, path_velocities(ends_deg, squares, 150) * rng.normal(1, 0.01, len(ends_deg)))
    )
    return path
