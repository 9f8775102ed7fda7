"""Making a river map from the stacks of a time span."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from khola.core.codes import station_of
from khola.core.intervals import Interval
from khola.core.times import format_time
from khola.methods.geodesy import LocalPlane, chainage_km
from khola.methods.noise.conditioning import USABLE_FRACTION
from khola.methods.river import CoherenceMap, Grid, map_coherence, narrowband_envelopes
from khola.products.ccf import PairStack, pair_stacks
from khola.products.channel_choice import why_skipped
from khola.products.correlation_task import CorrelationTask
from khola.products.observatory import Observatory
from khola.products.product import Row
from khola.readers.rivers import RiverLine
from khola.store import coverage

_MOST_PROFILE_POINTS = 5000


@dataclass(frozen=True)
class RiverMap:
    """One row per river, and the map itself in `arrays`, which is empty when there is none.

    The arrays are `coherence` (by north and east), `east_km`, `north_km`, the plane's `centre`
    (latitude, longitude), `stations` and `stations_km`.
    """

    rows: list[Row]
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Profile:
    """Even steps along a river. `is_near` marks those within the pairs' reach."""

    chainage_km: NDArray[np.float64]
    points_km: NDArray[np.float64]
    is_near: NDArray[np.bool_]


def make_map(observatory: Observatory, task: CorrelationTask, span: Interval) -> RiverMap:
    settings = observatory.settings.river
    rates_hz = {channel.code: channel.sampling_hz for channel in coverage.channels(observatory.store)}
    stacks = _one_per_station_pair(pair_stacks(observatory, task, span))
    if not stacks:
        skipped = why_skipped(task.settings, rates_hz)
        return _no_map(
            observatory,
            f"set {task.name} is skipped: {skipped}" if skipped else "no pair has a correlation in this time",
        )

    low_hz, high_hz = (
        task.settings.band_hz[0],
        min(task.settings.band_hz[1], USABLE_FRACTION * task.settings.grid_hz),
    )
    frequency_hz = np.array(
        [centre_hz for centre_hz in settings.frequencies_hz if low_hz <= centre_hz <= high_hz]
    )
    if not len(frequency_hz):
        return _no_map(observatory, f"river.frequency_hz lies outside the band of set {task.name}")
    envelopes = narrowband_envelopes(
        [stack.mean for stack in stacks], task.settings.grid_hz, frequency_hz, settings.sigma_hz
    )
    recorded_hz = np.array(
        [[USABLE_FRACTION * min(rates_hz[channel] for channel in stack.pair)] for stack in stacks]
    )
    selected = (envelopes.snr >= max(settings.min_snr, 1e-9)) & (frequency_hz <= recorded_hz)
    if not selected.any():
        return _no_map(
            observatory, "no pair has a peak above river.min_snr at a frequency that its stations record"
        )

    places = sorted({_place(stack, end) for stack in stacks for end in (0, 1)})
    pairs = [[places.index(_place(stack, end)) for end in (0, 1)] for stack in stacks]
    names, latitude, longitude = zip(*places, strict=True)
    plane = LocalPlane.around(latitude, longitude)
    stations_km = plane.to_km(latitude, longitude)
    reach_km = max(settings.margin_km, max(stack.distance_km for stack in stacks) / 2)
    profiles = [
        _profile(river, plane, stations_km, settings.cell_km, reach_km) for river in observatory.rivers
    ]
    near_km = np.concatenate(
        [np.empty((0, 2)), *(profile.points_km[profile.is_near] for profile in profiles)]
    )
    grid = Grid.around(stations_km, settings.margin_km, settings.cell_km, also_km=near_km)
    result = map_coherence(
        envelopes,
        selected,
        pairs,
        stations_km,
        grid,
        near_km,
        settings.velocities_km_s,
        settings.min_pairs,
        settings.min_significance,
    )

    common = _summary(result, plane, frequency_hz, stacks)
    sections = np.split(result.profile, np.cumsum([profile.is_near.sum() for profile in profiles]))
    rows = [
        _empty_row(river.name) | common | _along(profile, values, plane, reach_km)
        for river, profile, values in zip(observatory.rivers, profiles, sections, strict=False)
    ]
    arrays: dict[str, NDArray[Any]] = {
        "coherence": result.coherence,
        "east_km": grid.east_km,
        "north_km": grid.north_km,
    }
    arrays |= {
        "centre": np.array([plane.latitude, plane.longitude]),
        "stations": np.array(names),
        "stations_km": stations_km,
    }
    return RiverMap(rows or [_empty_row(None) | common], arrays)


def _one_per_station_pair(stacks: list[PairStack]) -> list[PairStack]:
    """Where a station changed channel, the longer stack speaks for the pair."""
    by_windows = sorted(stacks, key=lambda stack: stack.total.windows)
    longest = {tuple(map(station_of, stack.pair)): stack for stack in by_windows}
    return sorted(longest.values(), key=lambda stack: stack.pair)


def _place(stack: PairStack, end: int) -> tuple[str, float, float]:
    epoch = (stack.first, stack.second)[end]
    return station_of(stack.pair[end]), epoch.latitude, epoch.longitude


def _profile(
    river: RiverLine, plane: LocalPlane, stations_km: NDArray[np.float64], step_km: float, reach_km: float
) -> _Profile:
    along_km = chainage_km(river.latitude, river.longitude)
    steps_km = np.arange(0, along_km[-1] + 1e-9, max(step_km, along_km[-1] / _MOST_PROFILE_POINTS))
    points_km = np.column_stack(
        [np.interp(steps_km, along_km, axis) for axis in plane.to_km(river.latitude, river.longitude).T]
    )
    nearest_km = np.linalg.norm(points_km[:, None] - stations_km, axis=2).min(axis=1)
    return _Profile(steps_km, points_km, nearest_km <= reach_km)


def _summary(
    result: CoherenceMap, plane: LocalPlane, frequency_hz: NDArray[np.float64], stacks: list[PairStack]
) -> Row:
    latitude, longitude = plane.to_degrees(result.peak_km)
    return {
        "start": format_time(min(stack.total.start_ns for stack in stacks)),
        "end": format_time(max(stack.total.end_ns for stack in stacks)),
        "velocity_km_s": round(result.velocity_km_s, 6),
        "pairs": result.pairs,
        "reliable": result.reason is None,
        "reason": result.reason,
        "peak_latitude": round(float(latitude), 5),
        "peak_longitude": round(float(longitude), 5),
        "peak_coherence": round(float(result.coherence.max()), 5),
        "frequencies": [
            {
                "frequency_hz": centre_hz,
                "pairs": pairs,
                "velocity_km_s": velocity,
                "significance": significance,
                "reliable": reliable,
            }
            for centre_hz, pairs, velocity, significance, reliable in zip(
                frequency_hz.tolist(),
                result.scan.pairs.tolist(),
                _listed(result.scan.velocity_km_s),
                _listed(result.scan.significance),
                result.reliable.tolist(),
                strict=True,
            )
        ],
    }


def _along(profile: _Profile, values: NDArray[np.float32], plane: LocalPlane, reach_km: float) -> Row:
    coherence = np.full(len(profile.chainage_km), np.nan)
    coherence[profile.is_near] = values
    latitude, longitude = plane.to_degrees(profile.points_km)
    row: Row = {
        "chainage_km": _listed(profile.chainage_km),
        "latitude": _listed(latitude),
        "longitude": _listed(longitude),
    }
    row |= {"coherence": _listed(coherence), "corrected": [None] * len(coherence)}
    if not profile.is_near.any():
        return row | {
            "reliable": False,
            "reason": f"the river line is over {reach_km:.0f} km from every station; check its coordinates",
        }
    return row | {"peak_chainage_km": row["chainage_km"][int(np.nanargmax(coherence))]}


def _listed(values: NDArray[np.float64]) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.round(5).tolist()]


def _empty_row(river: str | None) -> Row:
    row: Row = {
        "river": river,
        "start": None,
        "end": None,
        "velocity_km_s": None,
        "pairs": 0,
        "reliable": False,
        "reason": None,
    }
    row |= dict.fromkeys(("peak_latitude", "peak_longitude", "peak_coherence", "peak_chainage_km"))
    return row | {
        key: [] for key in ("chainage_km", "latitude", "longitude", "coherence", "corrected", "frequencies")
    }


def _no_map(observatory: Observatory, reason: str) -> RiverMap:
    names: list[str | None] = [river.name for river in observatory.rivers]
    return RiverMap([_empty_row(name) | {"reason": reason} for name in names or [None]])
