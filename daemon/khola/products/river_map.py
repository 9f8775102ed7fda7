"""Making a river map from the stacks of a time span."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from khola.core.codes import station_of
from khola.core.errors import NoData
from khola.core.intervals import Interval
from khola.core.times import format_time
from khola.methods.river import CoherenceMap, Grid, map_coherence
from khola.products.correlation_task import CorrelationTask
from khola.products.observatory import Observatory
from khola.products.product import Row, listed, typed
from khola.products.river_profile import Rivers
from khola.products.river_selection import ONE_AT_A_TIME, Selection, select
from khola.products.source_power import source_power_db

_STRONG_DB = 6.0
_OFF_RIVER_KM = 2.0
_SIDE_LOBE_RATIO = 0.75

FIELDS = typed(
    string="river start end reason lacks",
    boolean="reliable seasonal_test",
    integer="pairs",
    number="velocity_km_s peak_latitude peak_longitude peak_coherence peak_distance_km peak_chainage_km"
    " chainage_km[] latitude[] longitude[] coherence[] corrected[] source_power_db[]",
    object="frequencies[]",
)


@dataclass(frozen=True)
class RiverMap:
    """One row per river, and the map itself in `arrays`, which is empty when there is none.

    The arrays are `coherence` (by north and east), `east_km`, `north_km`, the plane's `centre`
    (latitude, longitude), `stations` and `stations_km`.
    """

    rows: list[Row]
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)


def make_map(observatory: Observatory, task: CorrelationTask, span: Interval, *, is_season: bool) -> RiverMap:
    with ONE_AT_A_TIME:
        return _make_map(observatory, task, span, is_season)


def _make_map(observatory: Observatory, task: CorrelationTask, span: Interval, is_season: bool) -> RiverMap:
    settings = observatory.settings.river
    try:
        selection = select(observatory, task, span, is_season=is_season)
    except NoData as reason:
        names: list[str | None] = [river.name for river in observatory.rivers]
        return RiverMap([_empty_row() | {"river": name, "reason": str(reason)} for name in names or [None]])
    rivers = Rivers(observatory.rivers, selection, settings)
    grid = Grid.around(selection.stations_km, settings.margin_km, settings.cell_km, also_km=rivers.near_km)
    result = map_coherence(
        selection.envelopes,
        selection.selected,
        selection.pairs,
        selection.stations_km,
        grid,
        rivers.near_km,
        settings.velocities_km_s,
        settings.min_pairs,
        settings.min_significance,
    )
    summary = _empty_row() | _summary(result, selection)
    arrays: dict[str, NDArray[Any]] = {
        "coherence": result.coherence,
        "east_km": grid.east_km,
        "north_km": grid.north_km,
        "centre": np.array([selection.plane.latitude, selection.plane.longitude]),
        "stations": np.array([station_of(channel) for channel, _, _ in selection.places]),
        "stations_km": selection.stations_km,
    }
    return RiverMap(
        _river_rows(observatory, selection, rivers, grid, result, summary) if rivers.courses else [summary],
        arrays,
    )


def _empty_row() -> Row:
    row: Row = {name: [] if kind.endswith("[]") else None for name, kind in FIELDS.items()}
    return row | {"pairs": 0, "reliable": False, "seasonal_test": False}


def _summary(result: CoherenceMap, selection: Selection) -> Row:
    latitude, longitude = selection.plane.to_degrees(result.peak_km)
    reason = result.reason or selection.doubt
    by_frequency = {
        "frequency_hz": selection.envelopes.frequency_hz.tolist(),
        "pairs": result.scan.pairs.tolist(),
        "velocity_km_s": listed(result.scan.velocity_km_s),
        "significance": listed(result.scan.significance, 2),
        "reliable": result.reliable.tolist(),
    }
    return {
        "start": format_time(min(stack.total.start_ns for stack in selection.stacks)),
        "end": format_time(max(stack.total.end_ns for stack in selection.stacks)),
        "velocity_km_s": round(result.velocity_km_s, 6),
        "pairs": result.pairs,
        "reliable": reason is None,
        "reason": reason,
        "seasonal_test": selection.seasonal_test,
        "lacks": selection.lacks,
        "peak_latitude": round(float(latitude), 5),
        "peak_longitude": round(float(longitude), 5),
        "peak_coherence": round(float(result.coherence.max()), 5),
        "frequencies": [
            dict(zip(by_frequency, values, strict=True))
            for values in zip(*by_frequency.values(), strict=True)
        ],
    }


def _is_side_lobe(
    grid: Grid, result: CoherenceMap, points_km: NDArray[np.float64], coherence: NDArray[np.float64]
) -> bool:
    """Whether a river's best place is only the flank of a much higher peak away from it."""
    summit_km, height = grid.summit(result.coherence, points_km[np.nanargmax(coherence)])
    is_far = np.linalg.norm(points_km - summit_km, axis=1).min() > _OFF_RIVER_KM
    return bool(is_far and np.nanmax(coherence) < _SIDE_LOBE_RATIO * height)


def _river_rows(
    observatory: Observatory,
    selection: Selection,
    rivers: Rivers,
    grid: Grid,
    result: CoherenceMap,
    summary: Row,
) -> list[Row]:
    corrected = rivers.correct(result.profile, result.used, result.scan.velocity_km_s)
    power_db = np.full(len(corrected), np.nan)
    try:
        if summary["reliable"]:
            power_db = source_power_db(observatory, selection, rivers, corrected, result.velocity_km_s)
    except NoData as lacking:
        summary["lacks"] = "; ".join(filter(None, [summary["lacks"], f"{lacking}, for source power"]))
    profiles: dict[str, NDArray[Any]] = {
        "coherence": result.profile,
        "corrected": corrected,
        "source_power_db": power_db,
    }
    by_river = {name: rivers.split(rivers.spread(values)) for name, values in profiles.items()}
    to_peak_km = rivers.split(np.linalg.norm(rivers.points_km - result.peak_km, axis=1))
    rows, points_km = [], rivers.split(rivers.points_km)
    for index, course in enumerate(rivers.courses):
        row = summary | {"river": course.name, "peak_distance_km": round(float(to_peak_km[index].min()), 2)}
        row |= {name: listed(getattr(course, name)) for name in ("chainage_km", "latitude", "longitude")}
        row |= {name: listed(values[index]) for name, values in by_river.items()}
        coherence = by_river["coherence"][index]
        supported = by_river["corrected"][index] >= observatory.settings.river.min_corrected
        if np.isfinite(power_db := by_river["source_power_db"][index]).any():
            # A line of stations also finds coherence between two active reaches, where there is no power.
            supported &= power_db >= np.nanmax(power_db) - _STRONG_DB
        if supported.any() and _is_side_lobe(grid, result, points_km[index], coherence):
            wanted = "a peak near this river, for source power and the peak's chainage"
            row["lacks"] = f"{row['lacks']}; {wanted}" if row["lacks"] else wanted
            row["source_power_db"] = [None] * len(coherence)
        elif supported.any() and row["reliable"]:
            row["peak_chainage_km"] = round(
                course.chainage_km[np.where(supported, coherence, 0).argmax()].item(), 5
            )
        if np.isnan(coherence).all():
            reason = (
                f"the river line is over {rivers.reach_km:.0f} km from every station; check its coordinates"
            )
            row |= {"reliable": False, "reason": reason}
        rows.append(row)
    return rows
