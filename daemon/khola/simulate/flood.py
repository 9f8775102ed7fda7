"""One flood in the invented valley. It carries more bedload as it rises than as it falls."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from khola.core.times import SECOND_NS
from khola.simulate import valley

DURATION_S = 6 * 3600
STEP_S = valley.CHUNK_NS // SECOND_NS
PEAK_S = 2.5 * 3600

_BASE_M, _RISE_M = 1.5, 2.0
_PEAK_FLUX_M2_S = 0.05
_SUPPLY_LEAD_S = 1200


def _pulse(time_s: float) -> float:
    """One at the peak. It rises faster than it falls."""
    return math.exp(-0.5 * (math.log(time_s / PEAK_S) / 0.3) ** 2)


def depth_m(time_s: float) -> float:
    return _BASE_M + _RISE_M * _pulse(time_s)


def flux_m2_s(time_s: float) -> float:
    """Beside the bank station. It peaks before the water does, as when a flood uses up its sediment."""
    return _PEAK_FLUX_M2_S * _pulse(time_s + _SUPPLY_LEAD_S) ** 3


def middles_s() -> range:
    """Of the steps, through each of which the river is steady."""
    return range(STEP_S // 2, DURATION_S, STEP_S)


def ground_velocity(rng: np.random.Generator) -> Iterator[NDArray[np.float64]]:
    """Each step in m/s, with a row for each station of the valley."""
    for time_s in middles_s():
        yield valley.river_noise(depth_m(time_s), flux_m2_s(time_s), rng)
