"""Sighting a flow from stations that hear it at once, and gain and lose on one another as it moves."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from khola.methods.flows.fitting import Course, TrackFit
from khola.methods.flows.levels import BASELINE_MINUTES, STEP_S, STEPS_PER_MINUTE, baseline_db, mean_of_known
from khola.methods.flows.sighting import LOOK_EVERY_S, Criteria, Sighting

_FEWEST_STEPS, _MOST_STEPS = 8, 60
_MOST_TIMES = 12
_MOST_STATIONS = 8
_FEWEST_FREEDOM = 8
_AUDIBLE_DB = 3.0
_STEP_SD_DB, _MODEL_SD_DB = 0.5, 0.25
_SEARCH_KM = 9.0
_SPEEDS_M_S = np.geomspace(1, 60, 15)
_TRIAL_SPEEDS_M_S = np.concatenate([-_SPEEDS_M_S[::-1], [0], _SPEEDS_M_S])
# An earthquake fades at most stations at once.
_FADING_DB = 8.0
# Rain and traffic seldom reach this. Anything quieter needs more evidence.
_OVERWHELMING_DB = 30.0
# Gusts of rain can fit a track roughly, so the worse a fit, the more it must gain on a still source.
# Each is the least loudness in dB, the least ratio of the two misfits, and the worst reduced misfit.
_CLEAR_FITS = ((0.0, 30.0, 3.0), (0.0, 10.0, 1.5), (_OVERWHELMING_DB, 10.0, 3.0), (25.0, 5.0, 1.2))
_LONE_GAIN = 30.0
# A lorry is not heard from this far, though one noisy station can briefly seem to hear it.
_AFAR_KM, _BRIEF_STEPS = 2.0, 15
_WORST_SPEED_RATIO = 0.25


class _Track(NamedTuple):
    """The best one downstream, with the misfits of the grid around it and of its best rival."""

    river: int
    speeds_m_s: NDArray[np.float64]
    positions_km: NDArray[np.float64]
    misfits: NDArray[np.float32]
    rival: float


def sight_tracks(
    levels_db: NDArray[np.floating],
    stations_km: NDArray[np.float64],
    courses: Sequence[Course],
    criteria: Criteria,
    after_s: float,
) -> Iterator[Sighting]:
    """Each from the last 80 s to ten minutes, around each place where stations are loud."""
    quiet_db = baseline_db(levels_db, BASELINE_MINUTES)
    is_loud = levels_db - quiet_db >= criteria.excess_db
    padded = np.pad(levels_db - quiet_db, ((0, 0), (STEPS_PER_MINUTE - 1, 0)), constant_values=np.nan)
    excess_db = mean_of_known(sliding_window_view(padded, STEPS_PER_MINUTE, axis=1), STEPS_PER_MINUTE // 2)
    excess_db = np.nan_to_num(excess_db, nan=-np.inf)
    is_astir = (excess_db >= criteria.excess_db).sum(axis=0) >= criteria.stations
    neighbours = np.linalg.norm(stations_km[:, None] - stations_km, axis=2).argsort(axis=1, kind="stable")
    for stop in (np.flatnonzero(is_astir) + 1).tolist():
        if stop * STEP_S <= after_s or stop * STEP_S % LOOK_EVERY_S:
            continue
        for group in _loud_groups(excess_db[:, stop - 1], neighbours, criteria):
            first = max(0, stop - _MOST_STEPS)
            first += _onset(is_loud[group, first:stop], criteria)
            if stop - first < _FEWEST_STEPS:
                continue
            recent_db = levels_db[group, first:stop] - quiet_db[group, stop - 1 : stop]
            if sighting := _look(recent_db, stations_km[group], courses, criteria, float(stop * STEP_S)):
                yield sighting


def _loud_groups(
    excess_db: NDArray[np.float64], neighbours: NDArray[np.intp], criteria: Criteria
) -> list[NDArray[np.intp]]:
    """Sets of neighbouring stations, each around a peak of loudness that no one station can make."""
    shared_db = np.sort(excess_db[neighbours[:, :3]], axis=1)[:, 1]
    score_db = np.minimum(shared_db, excess_db) + 0.01 * excess_db
    groups = neighbours[:, :_MOST_STATIONS]
    is_peak = score_db >= score_db[groups].max(axis=1)
    is_shared = (excess_db[groups] >= criteria.excess_db).sum(axis=1) >= min(
        criteria.stations, _MOST_STATIONS
    )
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


def _look(
    excess_db: NDArray[np.float64],
    stations_km: NDArray[np.float64],
    courses: Sequence[Course],
    criteria: Criteria,
    time_s: float,
) -> Sighting | None:
    """The cheap tests come first, so that most weather costs no search."""
    stations, steps = excess_db.shape
    rise_db = mean_of_known(excess_db[:, -(steps // 3) :]) - mean_of_known(excess_db[:, : steps // 3])
    if np.mean(rise_db < -_FADING_DB) > 0.5:
        return None
    fit, loudest_db = _prepare(excess_db, stations_km), float(np.nanmax(excess_db))
    if fit.freedom < _FEWEST_FREEDOM or not _is_clear(fit, fit.freedom / 2, loudest_db):
        return None
    if (track := _search(fit, stations_km[0], courses)) is None:
        return None
    best = float(track.misfits.min())
    scale = max(1.0, best / fit.freedom)
    lead = criteria.evidence * scale
    is_overwhelming = loudest_db >= _OVERWHELMING_DB
    if not _is_clear(fit, best, loudest_db) or track.rival - best < (lead if is_overwhelming else 2 * lead):
        return None
    may_be_lone = is_overwhelming and fit.change >= _LONE_GAIN * best
    if not may_be_lone and _lead_of_rest(excess_db, stations_km, courses, track) < lead / 2:
        return None
    likelihood = np.exp((best - track.misfits.astype(float)) / (2 * scale))
    speed_m_s, speed_sd_m_s = _mean_and_sd(track.speeds_m_s[:, None], likelihood)
    if (
        not max(criteria.speed_m_s[0], speed_sd_m_s / _WORST_SPEED_RATIO)
        <= speed_m_s
        <= criteria.speed_m_s[1]
    ):
        return None
    now_km, sd_km = _mean_and_sd(
        track.positions_km + track.speeds_m_s[:, None] * fit.span_s / 2000, likelihood
    )
    path_km = courses[track.river].at(now_km - speed_m_s * STEP_S * np.arange(steps)[::-1] / 1000)
    is_afar = np.linalg.norm(stations_km[:, None] - path_km, axis=2) >= _AFAR_KM
    hearing_afar = np.median((is_afar & (excess_db >= criteria.excess_db)).sum(axis=0))
    if not is_overwhelming and hearing_afar < (2 if steps < _BRIEF_STEPS else 1):
        return None
    since_s = time_s - fit.span_s
    return Sighting(
        time_s, since_s, track.river, now_km, sd_km, speed_m_s, speed_sd_m_s, stations, loudest_db
    )


def _is_clear(fit: TrackFit, misfit: float, loudest_db: float) -> bool:
    return any(
        loudest_db >= least_db and misfit <= min(fit.change / gain, scale * fit.freedom)
        for least_db, gain, scale in _CLEAR_FITS
    )


def _search(fit: TrackFit, near_km: NDArray[np.float64], courses: Sequence[Course]) -> _Track | None:
    """None if the best track does not run downstream. Its rivals are still, run upstream, or are weather."""
    trials = []
    for river, course in enumerate(courses):
        distance_km = np.linalg.norm(course.points_km[::10] - near_km, axis=1)
        positions_km = course.chainage_km[::10][distance_km <= np.hypot(distance_km.min(), _SEARCH_KM)]
        trials.append((river, positions_km, fit.misfits(course, _TRIAL_SPEEDS_M_S, positions_km)))
    river, positions_km, coarse = min(trials, key=lambda trial: trial[2].flow.min())
    speed, position = np.unravel_index(coarse.flow.argmin(), coarse.flow.shape)
    if _TRIAL_SPEEDS_M_S[speed] <= 0:
        return None
    speeds_m_s = _TRIAL_SPEEDS_M_S[speed] * np.geomspace(0.6, 1 / 0.6, 21)
    positions_km = positions_km[position] + np.linspace(-0.75, 0.75, 21)
    fine = fit.misfits(courses[river], speeds_m_s, positions_km)
    rival = min(fit.change, coarse.flow[_TRIAL_SPEEDS_M_S <= 0].min(), coarse.patch.min(), fine.patch.min())
    return _Track(river, speeds_m_s, positions_km, fine.flow, float(rival))


def _lead_of_rest(
    excess_db: NDArray[np.float64], stations_km: NDArray[np.float64], courses: Sequence[Course], track: _Track
) -> float:
    """The track's lead over a still source, without the station that changes most."""
    others = ~np.eye(len(stations_km), dtype=bool)
    rest = min((_prepare(excess_db[kept], stations_km[kept]) for kept in others), key=lambda fit: fit.change)
    speed, position = np.unravel_index(track.misfits.argmin(), track.misfits.shape)
    misfits = rest.misfits(courses[track.river], track.speeds_m_s[[speed]], track.positions_km[[position]])
    return rest.change - float(misfits.flow.min())


def _mean_and_sd(values: NDArray[np.float64], weights: NDArray[np.float64]) -> tuple[float, float]:
    mean = float((weights * values).sum() / weights.sum())
    return mean, float(np.sqrt((weights * (values - mean) ** 2).sum() / weights.sum()))
