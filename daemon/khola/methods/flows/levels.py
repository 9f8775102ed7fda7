"""Band power every ten seconds, and its baseline."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from khola.methods.noise import Segment, band_power

STEP_S = 10
STEPS_PER_MINUTE = 6
BASELINE_MINUTES = 60

_FRAME_S = 4
_FRAME_STARTS_S = np.array([0, 2, 4, 6])
_BASELINE_QUANTILE = 0.1
_FEWEST_MINUTES = 2


def measure_levels(
    segments: Sequence[Segment], steps: int, band_hz: tuple[float, float]
) -> NDArray[np.float64]:
    """Decibels in each ten seconds from time zero, in the samples' own unit. NaN across a gap."""
    starts_s = STEP_S * np.arange(steps)[:, None] + _FRAME_STARTS_S
    power = band_power(segments, starts_s.ravel(), _FRAME_S, band_hz).reshape(starts_s.shape)
    return np.asarray(10 * np.log10(power.mean(axis=1)))


def mean_of_known(values: NDArray[np.floating], fewest: int = 1) -> NDArray[np.float64]:
    """Along the last axis. NaN where under `fewest` values are known."""
    counts = np.isfinite(values).sum(axis=-1)
    return np.where(counts >= fewest, np.nansum(values, axis=-1) / counts.clip(1), np.nan)


def baseline_db(levels_db: NDArray[np.floating], minutes: int) -> NDArray[np.float64]:
    """By station and step: the quietest tenth of the whole minutes before, of which two are enough."""
    stations, steps = levels_db.shape
    padding = (minutes * STEPS_PER_MINUTE, -steps % STEPS_PER_MINUTE)
    padded = np.pad(levels_db, ((0, 0), padding), constant_values=np.nan)
    by_minute = mean_of_known(padded.reshape(stations, -1, STEPS_PER_MINUTE), STEPS_PER_MINUTE // 2)
    ordered = np.sort(sliding_window_view(by_minute[:, :-1], minutes, axis=1))
    counts = np.isfinite(ordered).sum(axis=2, keepdims=True)
    quiet_db = np.take_along_axis(ordered, (counts * _BASELINE_QUANTILE).astype(int), axis=2)
    known_db = np.where(counts >= _FEWEST_MINUTES, quiet_db, np.nan)[..., 0]
    return np.repeat(known_db, STEPS_PER_MINUTE, axis=1)[:, :steps]
