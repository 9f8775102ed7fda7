"""Each channel's microseism beside its neighbours', which shows a dead sensor or a wrong gain."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from khola.core.codes import station_of
from khola.core.intervals import Interval
from khola.core.times import HOUR_NS, ceil_to
from khola.methods import geodesy
from khola.methods.quality import PERIODS_S, low_noise_db
from khola.methods.quality.noise_models import MICROSEISM, STRAIGHT_DB, UNDER_MODEL_DB, curvature_db
from khola.products.channel_choice import is_vertical
from khola.products.observatory import has_position
from khola.products.quality_task import HALF_HOUR_NS, QualityTask
from khola.readers.epochs import Epoch
from khola.store.coverage import Channel

_NEIGHBOURS, _FARTHEST_KM = 6, 500.0
_BASELINE_NS = 6 * HOUR_NS
# Beyond a tenfold error of gain.
_SILENT_DB = -25.0

_distance_km = lru_cache(maxsize=2**16)(geodesy.distance_km)


@dataclass(frozen=True)
class Hearing:
    """One hour of a channel. Only channels of one `family` are compared."""

    channel: Channel
    epoch: Epoch
    family: tuple[bool, str]
    level_db: float
    curvature_db: float


@dataclass(frozen=True)
class Comparison:
    """`against_db` is None with under two neighbours. In counts, it is the change since the first hours."""

    is_vertical: bool
    is_dead: bool
    against_db: float | None
    neighbours: int


def compare(task: QualityTask, hour_ns: int) -> dict[str, Comparison]:
    """For the channels that should hear the microseism, and have a spectrum of this hour."""
    able = [
        (channel, epoch)
        for channel in task.channels()
        if (epoch := task.observatory.stations.at(channel.code, hour_ns)) and _should_hear(channel, epoch)
    ]
    is_alone = len({station_of(channel.code) for channel, _ in able}) == 1
    heard = [hearing for each in able if (hearing := _hearing(task, *each, hour_ns))]
    return {
        each.channel.code: _compare(task, each, _neighbours(each, heard), is_alone, hour_ns) for each in heard
    }


def _should_hear(channel: Channel, epoch: Epoch) -> bool:
    """Accelerometers and geophones record only their own noise at 6 s."""
    band, instrument = channel.code[-3], channel.code[-2]
    if instrument not in "HL" or channel.sampling_hz < 0.5 or not has_position(epoch):
        return False
    if epoch.response is None:
        return band in "FCHBML"
    at_microseism, higher = np.abs(epoch.response([1 / 6, min(2, 0.3 * channel.sampling_hz)]))
    return bool(at_microseism > 0.02 * higher)


def _hearing(task: QualityTask, channel: Channel, epoch: Epoch, hour_ns: int) -> Hearing | None:
    spectra = task.spectra(channel.code, (hour_ns, hour_ns + HALF_HOUR_NS))
    if not len(spectra.times_ns) or np.isnan(level_db := float(spectra.decibels[0, MICROSEISM].mean())):
        return None
    family = is_vertical(channel.code, epoch), "" if spectra.is_acceleration[0] else channel.code[-3:-1]
    # A digitiser's own noise is straight in counts, and a failed sensor's in acceleration.
    curvature = min(
        float(spectra.raw_curvature_db[0]), curvature_db(spectra.decibels[0], channel.sampling_hz)
    )
    return Hearing(channel, epoch, family, level_db, curvature)


def _neighbours(own: Hearing, heard: list[Hearing]) -> list[Hearing]:
    others = {station_of(each.channel.code): each for each in heard if each.family == own.family}
    del others[station_of(own.channel.code)]
    here = own.epoch.latitude, own.epoch.longitude
    away_km = {code: _distance_km(*here, e.epoch.latitude, e.epoch.longitude) for code, e in others.items()}
    nearest = sorted(others, key=away_km.__getitem__)[:_NEIGHBOURS]
    return [others[code] for code in nearest if away_km[code] <= _FARTHEST_KM]


def _compare(
    task: QualityTask, own: Hearing, near: list[Hearing], is_alone: bool, hour_ns: int
) -> Comparison:
    in_counts, is_straight = bool(own.family[1]), own.curvature_db < STRAIGHT_DB
    is_faint = not in_counts and own.level_db < low_noise_db(PERIODS_S[MICROSEISM]).mean() - UNDER_MODEL_DB
    if not near:
        return Comparison(own.family[0], is_alone and (is_straight or is_faint), None, 0)
    # The median includes the channel, so that one bad neighbour of two cannot move it.
    against_db = own.level_db - float(np.median([each.level_db for each in (own, *near)]))
    is_silent = against_db * (2 if len(near) == 1 else 1) <= _SILENT_DB
    others_hear = np.median([each.curvature_db for each in near]) > 2 * STRAIGHT_DB
    is_dead = bool((is_straight and others_hear) or ((is_straight or is_faint) and is_silent))
    if in_counts and not is_dead:
        against_db -= _first_difference_db(task, own, near, hour_ns)
    is_known = len(near) > 1 and np.isfinite(against_db)
    return Comparison(own.family[0], is_dead, against_db if is_known else None, len(near))


def _first_difference_db(task: QualityTask, own: Hearing, near: list[Hearing], hour_ns: int) -> float:
    """How the channels compared in the first hours that they all ran. NaN until those are over."""
    start_ns = ceil_to(max(each.channel.first_ns for each in (own, *near)), HOUR_NS)
    if hour_ns < start_ns:
        return np.nan
    span = start_ns, min(start_ns + _BASELINE_NS, hour_ns + HALF_HOUR_NS)
    levels_db = np.array([_typical_level_db(task, each.channel.code, span) for each in (own, *near)])
    return (
        float(levels_db[0] - np.median(levels_db[known]))
        if (known := np.isfinite(levels_db)).sum() > 2
        else np.nan
    )


def _typical_level_db(task: QualityTask, channel: str, span: Interval) -> float:
    spectra = task.spectra(channel, span)
    levels_db = spectra.decibels[~spectra.is_acceleration][:, MICROSEISM].mean(axis=1)
    return float(np.median(levels_db)) if len(levels_db) else np.nan
