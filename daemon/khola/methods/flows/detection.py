"""Deciding, from the data up to a moment, whether a flow is in sight."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from khola.methods.flows.fitting import Course, TrackFit
from khola.methods.flows.levels import STEP_S, STEPS_PER_MINUTE, baseline_db, mean_of_known

BASELINE_MINUTES = 60
HISTORY_S = 60 * (BASELINE_MINUTES + 12)
LOOK_EVERY_S = 20

_FEWEST_STEPS, _MOST_STEPS = 8, 60
_MOST_TIMES = 12
_MOST_STATIONS = 8
_AUDIBLE_DB = 3.0
_STEP_SD_DB, _MODEL_SD_DB = 0.5, 0.25
_SEARCH_KM = 9.0
_SPEEDS_M_S = np.geomspace(1, 60, 15)
_TRIAL_SPEEDS_M_S = np.concatenate([-_SPEEDS_M_S[::-1], [0], _SPEEDS_M_S])
DEBUG = []


@dataclass(frozen=True)
class Criteria:
    """`stations` must be `excess_db` over their baselines. `evidence` is a lead in chi-square."""

    excess_db: float = 6.0
    stations: int = 3
    speed_m_s: tuple[float, float] = (2.0, 35.0)
    evidence: float = 25.0


class Sighting(NamedTuple):
    """A flow as fitted to the data from `since_s` to `time_s`, when it is at `chainage_km` of `river`."""

    time_s: float
    since_s: float
    river: int
    chainage_km: float
    chainage_sd_km: float
    speed_m_s: float
    speed_sd_m_s: float
    stations: int
    excess_db: float


def find_sightings(
    levels_db: NDArray[np.floating],
    stations_km: NDArray[np.float64],
    courses: Sequence[Course],
    criteria: Criteria = Criteria(),  # noqa: B008 - It is frozen.
    after_s: float = 0,
) -> list[Sighting]:
    """Look every 20 s after `after_s`, each time using no later data and at most 72 minutes of earlier.

    `levels_db` is by station and ten seconds from time zero, as `measure_levels` gives it, in any unit.
    """
    if len(stations_km) < criteria.stations:
        return []
    quiet_db = baseline_db(levels_db, BASELINE_MINUTES)
    is_loud = levels_db - quiet_db >= criteria.excess_db
    padded = np.pad(levels_db - quiet_db, ((0, 0), (STEPS_PER_MINUTE - 1, 0)), constant_values=np.nan)
    excess_db = mean_of_known(sliding_window_view(padded, STEPS_PER_MINUTE, axis=1), STEPS_PER_MINUTE // 2)
    excess_db = np.nan_to_num(excess_db, nan=-np.inf)
    is_astir = (excess_db >= criteria.excess_db).sum(axis=0) >= criteria.stations
    neighbours = np.linalg.norm(stations_km[:, None] - stations_km, axis=2).argsort(axis=1, kind="stable")
    found = []
    for stop in np.flatnonzero(is_astir) + 1:
        if stop * STEP_S <= after_s or stop * STEP_S % LOOK_EVERY_S:
            continue
        for group in _loud_groups(excess_db[:, stop - 1], neighbours, criteria):
            first = max(0, stop - _MOST_STEPS)
            first += _onset(is_loud[group, first:stop], criteria)
            if stop - first < _FEWEST_STEPS:
                continue
            recent_db = levels_db[group, first:stop] - quiet_db[group, stop - 1 : stop]
            if sighting := _look(recent_db, stations_km[group], courses, criteria, float(stop * STEP_S)):
                found.append(sighting)
    return found


def _loud_groups(
    excess_db: NDArray[np.float64], neighbours: NDArray[np.intp], criteria: Criteria
) -> list[NDArray[np.intp]]:
    """Sets of neighbouring stations, each around a peak of loudness that no one station can make."""
    shared_db = np.sort(excess_db[neighbours[:, :3]], axis=1)[:, 1]
    score_db = np.minimum(shared_db, excess_db) + 0.01 * excess_db
    groups = neighbours[:, :_MOST_STATIONS]
    is_peak = score_db >= score_db[groups].max(axis=1)
    is_shared = (excess_db[groups] >= criteria.excess_db).sum(axis=1) >= min(criteria.stations, _MOST_STATIONS)
    return [group[excess_db[group] >= _AUDIBLE_DB] for group in groups[is_peak & is_shared]]


def _onset(is_loud: NDArray[np.bool_], criteria: Criteria) -> int:
    """The first whole step since the stations were last quiet."""
    is_quiet = is_loud.sum(axis=0) < 2
    is_quiet[-2:] = False  # The newest steps may not have arrived.
    return int(np.flatnonzero(is_quiet)[-1]) + 2 if is_quiet.any() else 0


def _prepare(excess_db: NDArray[np.float64], stations_km: NDArray[np.float64]) -> TrackFit:
    """Average to a few times, take off the baseline's power, and weigh each station by its steadiness."""
    stations, steps = excess_db.shape
    relative_db = excess_db - mean_of_known(excess_db.T)
    jitter_db = np.sqrt(mean_of_known(np.diff(relative_db, 2) ** 2) / 6)
    length = -(-steps // _MOST_TIMES)
    mean_db = mean_of_known(excess_db[:, steps % length :].reshape(stations, -1, length))
    share = 1 - 10 ** (-np.where(mean_db >= _AUDIBLE_DB, mean_db, np.nan) / 10)
    sd_db = np.hypot(np.fmax(jitter_db, _STEP_SD_DB)[:, None] / np.sqrt(length), _MODEL_SD_DB) / share
    # The baseline itself drifts, which matters where the source adds little to it.
    sd_db = np.hypot(sd_db, 2 * (1 - share) / share)
    times_s = STEP_S * length * (np.arange(mean_db.shape[1]) - (mean_db.shape[1] - 1) / 2)
    return TrackFit(mean_db + 10 * np.log10(share), sd_db, times_s, stations_km)


def _look(excess_db, stations_km, courses, criteria, time_s):
    fit = _prepare(excess_db, stations_km)
    if fit.freedom < 8 or fit.change < criteria.evidence + 0.5 * fit.freedom:
        return None
    steps = excess_db.shape[1]
    span_s = STEP_S * (steps - steps % -(-steps // _MOST_TIMES))
    trials = []
    for river, course in enumerate(courses):
        distance_km = np.linalg.norm(course.points_km[::10] - stations_km[0], axis=1)
        positions_km = course.chainage_km[::10][distance_km <= np.hypot(distance_km.min(), _SEARCH_KM)]
        trials.append((river, positions_km, fit.misfits(course, _TRIAL_SPEEDS_M_S, positions_km)))
    river, positions_km, coarse = min(trials, key=lambda trial: trial[2].flow.min())
    speed, position = np.unravel_index(coarse.flow.argmin(), coarse.flow.shape)
    if _TRIAL_SPEEDS_M_S[speed] <= 0:
        return None
    speeds_m_s = _TRIAL_SPEEDS_M_S[speed] * np.geomspace(0.6, 1 / 0.6, 21)
    near_km = positions_km[position] + np.linspace(-0.75, 0.75, 21)
    fine = fit.misfits(courses[river], speeds_m_s, near_km)
    best = float(fine.flow.min())
    scale = max(1.0, best / fit.freedom)
    still = coarse.flow[_TRIAL_SPEEDS_M_S == 0].min()
    up = coarse.flow[_TRIAL_SPEEDS_M_S < 0].min()
    patch = min(coarse.patch.min(), fine.patch.min())
    weights = np.exp((best - fine.flow.astype(float)) / (2 * scale))
    weights /= weights.sum()
    def moments(values):
        mean = float((weights * values).sum())
        return mean, float(np.sqrt((weights * (values - mean) ** 2).sum()))
    v, vsd = moments(speeds_m_s[:, None])
    c, csd = moments(near_km + speeds_m_s[:, None] * span_s / 2000)
    third = max(2, steps // 3)
    trend = np.nanmedian(mean_of_known(excess_db[:, -third:]) - mean_of_known(excess_db[:, :third]))
    off = np.linalg.norm(stations_km - courses[river].at(c), axis=1).min()
    DEBUG.append((time_s, steps, len(stations_km), best / fit.freedom, (still - best) / scale, (up - best) / scale, (patch - best) / scale, (fit.change - best) / scale, v, c, trend, off, np.nanmax(excess_db), fit.change/best))
    return None
