"""Floods, and whether a river is louder as it rises than as it falls."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from khola.methods.sediment.scaling import MIN_CORRELATION, correlation
from khola.methods.sediment.site import Floats

_EDGE_SHARE = 0.1
_LEVELS = 12
_FEWEST_ON_LIMB = 3
_SMALLEST_SHARED_RANGE = 0.4
_SMALLEST_INDEX = 0.05


@dataclass(frozen=True)
class Loop:
    """The power of both limbs at the levels that they share. Without a loop, `index` is NaN.

    `sense` is "clockwise", "anticlockwise" or "none", and is None if there is a `reason` for doubt.
    """

    reason: str | None
    index: float = np.nan
    sense: str | None = None
    level: Floats = field(default_factory=lambda: np.empty(0))
    rising_db: Floats = field(default_factory=lambda: np.empty(0))
    falling_db: Floats = field(default_factory=lambda: np.empty(0))


def find_floods(level: ArrayLike, least_rise: float) -> list[tuple[int, int, int]]:
    """The indices of the start, peak and end of each rise and fall by `least_rise` or more.

    `level` is stage or log discharge, with no NaN. A flood starts and ends a tenth of the way up from
    the higher of the troughs beside it. A single stray reading is no flood.
    """
    level = np.asarray(level, float)
    if len(level) < 3:
        return []
    level = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(level, 1, "edge"), 3), axis=1)
    turns, floods = _turning_points(level.tolist(), least_rise), []
    for before, peak, after in zip(turns[::2], turns[1::2], turns[2::2], strict=False):
        base = max(level[before], level[after])
        low = level[before : after + 1] <= base + _EDGE_SHARE * (level[peak] - base)
        rise, fall = int(low[peak - before :: -1].argmax()), int(low[peak - before :].argmax())
        floods.append((peak - rise, peak, peak + fall))
    return floods


def _turning_points(level: list[float], least_rise: float) -> list[int]:
    """Troughs and peaks in turn, from a trough. The last is the extreme so far."""
    turns, direction = [0], -1
    for index, value in enumerate(level):
        onward = direction * (value - level[turns[-1]])
        if onward > 0:
            turns[-1] = index
        elif -onward >= least_rise:
            turns.append(index)
            direction = -direction
    return turns


def hysteresis_loop(level: ArrayLike, power_db: ArrayLike, peak: int) -> Loop:
    """The loop of one rise and fall, which turns at the sample `peak`. Power may be NaN; level may not.

        index = mean(rising - falling) / (highest - lowest power on the loop)

    It lies between -1 and 1. It is positive, and the loop clockwise, where the rise is louder.
    """
    level, power_db = np.asarray(level, float), np.asarray(power_db, float)
    known, order = np.isfinite(power_db), np.arange(len(level))
    limbs = known & (order <= peak), known & (order >= peak)
    if min(limb.sum() for limb in limbs) < _FEWEST_ON_LIMB or not np.ptp(level):
        return Loop("too few readings with power on the rise or the fall")
    edges = np.linspace(level.min(), level.max(), _LEVELS + 1)[1:-1]
    rising, falling = (_medians(level[limb], power_db[limb], edges) for limb in limbs)
    low, high = max(rising[0, 0], falling[0, 0]), min(rising[0, -1], falling[0, -1])
    if high - low < _SMALLEST_SHARED_RANGE * np.ptp(level):
        return Loop("the rise and the fall have too few levels in common")

    shared = np.linspace(low, high, _LEVELS)
    rising_db, falling_db = np.interp(shared, *rising), np.interp(shared, *falling)
    gaps = (rising_db - falling_db) / max(np.ptp([*rising[1], *falling[1]]), 1e-9)
    index = float(gaps.mean())
    if not correlation(level[known], power_db[known]) >= MIN_CORRELATION:
        return Loop("power does not rise with the gauge", index, None, shared, rising_db, falling_db)
    standard_error = gaps.std() / np.sqrt(min(rising.shape[1], falling.shape[1]) - 1)
    clear = abs(index) > max(_SMALLEST_INDEX, 2 * standard_error)
    sense = "none" if not clear else "clockwise" if index > 0 else "anticlockwise"
    return Loop(None, index, sense, shared, rising_db, falling_db)


def _medians(level: Floats, power_db: Floats, edges: Floats) -> Floats:
    """Two rows: the median level and power between each pair of edges that has samples."""
    bins, samples = np.digitize(level, edges), np.array([level, power_db])
    return np.column_stack([np.median(samples[:, bins == each], axis=1) for each in np.unique(bins)])
