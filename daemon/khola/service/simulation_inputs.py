"""The user's stations, river and ground, in the form that the simulator takes."""

import math
import os
import time
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from khola.config.loading import find_configuration, load_settings
from khola.config.settings import Settings
from khola.core.codes import station_of
from khola.core.errors import InputError
from khola.core.times import parse_time, to_datetime
from khola.methods.surface_waves import LayeredModel
from khola.readers.columns import Column
from khola.readers.epochs import Epoch, Stations
from khola.readers.rivers import RiverLine, read_river
from khola.readers.stations import read_stations
from khola.readers.tables import Row, read_table
from khola.simulate import valley
from khola.simulate.geometry import Geometry, Station
from khola.simulate.impacts import CRUST

_PAPER_YEAR = 2003
_SPEED = {"km/s": 1.0, "m/s": 1e-3}
_THICKNESS = Column("thickness_km", ("thickness", "h"), {"km": 1.0, "m": 1e-3})
_VP = Column("vp_km_s", ("vp",), _SPEED)
_VS = Column("vs_km_s", ("vs",), _SPEED)
_DENSITY = Column("density_kg_m3", ("density", "rho"), {"kg/m3": 1.0, "g/cm3": 1e3}, required=False)
_QP = Column("qp", required=False)
_QS = Column("qs", ("q",), required=False)
# Wide enough for any ground, and narrow enough to catch a wrong unit.
_LIMITS = {
    _THICKNESS: (1e-3, 1000),
    _VP: (0.05, 15),
    _VS: (0.03, 8),
    _DENSITY: (500, 6000),
    _QP: (10, 100_000),
    _QS: (10, 100_000),
}


def read_geometry(
    inventory: Sequence[Path],
    river: Path | None,
    config: Path | None,
    *,
    within_km: float,
    start_ns: int | None,
    duration_ns: int,
) -> tuple[Geometry, int]:
    """From the files, else the configuration, else the invented valley. Also the time to start at.

    Every station is returned, but only those `within_km` of the river have a say in the time.
    """
    if not (inventory or river or config):
        config = find_configuration(None)
        if not config.exists() and not os.environ.get("KHOLA_CONFIG"):
            return valley.geometry(), _mid_july_ns(_PAPER_YEAR) if start_ns is None else start_ns
    settings = load_settings(config) if config else None
    stations, line = _stations(inventory, settings), _river(river, settings)
    if start_ns is None:
        near = _geometry(stations, line, _mid_july_ns(_PAPER_YEAR)).within(within_km)
        codes = {station.code for station in near.stations}
        epochs = [epoch for epoch in stations.epochs if _station(epoch).code in codes]
        start_ns = _fullest_july_ns(epochs, time.time_ns() - duration_ns)
    return _geometry(stations, line, start_ns), start_ns


def read_model(path: Path) -> LayeredModel:
    """One row a layer. The last is the half-space."""
    rows = read_table(path, list(_LIMITS)).rows
    for upper, lower in pairwise(rows):
        if lower.number(_VS) < upper.number(_VS):
            raise lower.error(_VS, "is below the layer above, which one mode cannot simulate; merge the two")
    qs = tuple(_value(row, _QS, CRUST.qs[0]) for row in rows)
    try:
        return LayeredModel(
            thickness_km=(*(_value(row, _THICKNESS) for row in rows[:-1]), 0.0),
            vp_km_s=tuple(_value(row, _VP) for row in rows),
            vs_km_s=tuple(_value(row, _VS) for row in rows),
            density_kg_m3=tuple(_value(row, _DENSITY, CRUST.density_kg_m3[0]) for row in rows),
            qp=tuple(_value(row, _QP, default) for row, default in zip(rows, qs, strict=True)),
            qs=qs,
        )
    except ValueError as fault:
        raise InputError(f"{path}: {fault}; correct the table") from None


def _value(row: Row, column: Column, default: float | None = None) -> float:
    if default is not None and not row.has(column):
        return default
    value, (low, high) = row.number(column), _LIMITS[column]
    if not low <= value <= high:
        raise row.error(column, f"is not between {low:g} and {high:g}; check it and its unit")
    return value


def _stations(inventory: Sequence[Path], settings: Settings | None) -> Stations:
    if inventory:
        return read_stations(inventory)
    if settings is None:
        raise InputError("--river needs stations too; add --inventory PATH or -c FILE")
    if not settings.stations.fdsn_url:
        return read_stations(settings.stations.inventory)
    from khola.products.observatory import Observatory  # Only the service's last reply needs the store.

    return Observatory(settings).stations


def _river(path: Path | None, settings: Settings | None) -> RiverLine:
    if path:
        return read_river(path, path.stem)
    if settings is None or not settings.river.lines:
        raise InputError("there are stations but no river line; add --river FILE")
    name, path = next(iter(settings.river.lines.items()))
    return read_river(path, name)


def _geometry(stations: Stations, line: RiverLine, time_ns: int) -> Geometry:
    epochs = filter(None, (stations.at(code, time_ns) for code in stations.codes))
    placed = {station.code: station for station in map(_station, epochs) if math.isfinite(station.latitude)}
    if not placed:
        raise InputError("no station has a position; give --inventory with StationXML or a station table")
    return Geometry(tuple(placed.values()), line.name, line.latitude, line.longitude)


def _station(epoch: Epoch) -> Station:
    network, name = station_of(epoch.code).split(".")
    return Station(f"{network or 'XX'}.{name}", epoch.latitude, epoch.longitude, epoch.elevation_m or 0.0)


def _fullest_july_ns(epochs: Sequence[Epoch], latest_ns: int) -> int:
    """The past July with the most stations running, and of those the nearest to the paper's."""

    def merit(year: int) -> tuple[int, int]:
        time_ns = _mid_july_ns(year)
        running = {station_of(each.code) for each in epochs if each.start_ns <= time_ns < each.end_ns}
        return len(running), -abs(year - _PAPER_YEAR)

    years = (year for year in range(1970, to_datetime(latest_ns).year + 1) if _mid_july_ns(year) <= latest_ns)
    return _mid_july_ns(max(years, key=merit))


def _mid_july_ns(year: int) -> int:
    return parse_time(f"{year}-07-15", "--start")
