import json

import pytest

from khola.core.times import format_time
from support import STATIONS, Site, at, network, records

TOKEN = "correct-horse-battery-staple"
RIVER = '=cmd|\' <b onmouseover=alert(1)>"Trisuli" $x^$ & त्रिशूली'


@pytest.fixture(scope="session")
def busy(tmp_path_factory):
    """A running daemon with six days of data, one dead station and hostile names."""
    folder = tmp_path_factory.mktemp("busy")
    (folder / "token").write_text(TOKEN + "\n")
    (folder / "line.csv").write_text("lat,lon\n28.2,85.01\n27.9,85.02\n")
    (folder / "stations.csv").write_text(
        STATIONS + "XX,<b>X</b>,28,85,0\nXX,=1+1,28,85,0\n-X,E,28.1,85.05,0\nXX,F,28,85.05,0\n"
    )
    minutes = [day * 1440 + step for day in (-5, -4, -2, 0) for step in range(0, 120, 5)]
    readings = (f"{format_time(at(60 * minute))},{100 + minute % 97}\n" for minute in minutes)
    (folder / "gauge.csv").write_text("time,discharge (m3/s)\n" + "".join(readings))
    settings = [
        "http.token_file=token",
        "power.enabled=true",
        "quality.enabled=true",
        "clocks.enabled=true",
        "crust.enabled=true",
        "gauge.bridge.file=gauge.csv",
        "river.min_pairs=3",
        "river.min_significance=2",
        "river.velocity_step_km_s=0.25",
    ]
    settings += [
        f"river.lines={{{json.dumps(RIVER)} = 'line.csv'}}",
        "site.name='</title><script>alert(2)</script>'",
    ]
    site = Site(folder, *settings, inventory=folder / "stations.csv")
    site.river, site.token = RIVER, TOKEN
    earlier = [record for day in (-5, -4, -2) for record in network(day * 86400, 1200)]
    odd = [record.raw[:18] + b"-X" + record.raw[20:] for record in records("E", 0, 7200)]
    site.backfill(earlier + network() + records("D", 0, 1800) + odd)
    with site.daemon():
        yield site


@pytest.fixture(scope="session")
def empty(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("empty"))
    with site.daemon():
        yield site
