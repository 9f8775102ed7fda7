"""Travel times through a box of slownesses, by depth, row and column."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable

import eikonalfm
import numpy as np
from numpy.typing import NDArray

from khola.methods.compiled import kernel

Singles = NDArray[np.float32]

# At half of this, a lag from 50 km is wrong by 0.02 s.
_SLOWNESS_STEP_S_KM = 0.002
_KEPT_BYTES = 150e6
_kept: OrderedDict[tuple[object, ...], Singles] = OrderedDict()


class Fields:
    """A field is kept for whichever station, event or iteration next meets the same box."""

    def __init__(self, slowness_s_km: Singles, step_km: float) -> None:
        """`slowness_s_km` is by P and S first."""
        self._slowness_s_km, self._step_km = slowness_s_km, step_km
        self._name = (
            hashlib.sha1(slowness_s_km.tobytes(), usedforsecurity=False).digest(),
            slowness_s_km.shape,
            step_km,
        )

    def from_station(self, level: int) -> Singles:
        """S from the middle of a level, by factored fast marching."""

        def march() -> Singles:
            slowness, steps = self._slowness_s_km[1].astype(float), (self._step_km,) * 3
            source = level, slowness.shape[1] // 2, slowness.shape[2] // 2
            factor = eikonalfm.factored_fast_marching(1 / slowness, source, steps, 2)
            return np.asarray(
                factor * eikonalfm.distance(slowness.shape, steps, source, indexing="ij"), np.float32
            )

        return _recall((*self._name, level), march)

    def from_below(self, horizontal_s_km: NDArray[np.float64]) -> Singles:
        """P that enters the bottom as a plane wave."""
        north, east = (_SLOWNESS_STEP_S_KM * (horizontal_s_km / _SLOWNESS_STEP_S_KM).round()).tolist()
        return _recall(
            (*self._name, north, east),
            lambda: _march_upwards(self._slowness_s_km[0], self._step_km, north, east),
        )


def _recall(key: tuple[object, ...], make: Callable[[], Singles]) -> Singles:
    field = _kept.pop(key, None)
    _kept[key] = field = make() if field is None else field
    while len(_kept) > 1 and len(_kept) * field.nbytes > _KEPT_BYTES:
        _kept.popitem(last=False)
    return field


@kernel
def _march_upwards(slowness: Singles, step_km: float, north: float, east: float) -> Singles:
    """A wave that only rises reaches the levels in turn, so its marching needs no heap.

    Each node follows its ray down to the level below. What is interpolated there is the time less the
    plane wave's own slope, which can be carried on past the box's sides.
    """
    levels, rows, columns = slowness.shape
    left = np.zeros((levels, rows, columns), np.float32)
    for level in range(levels - 2, -1, -1):
        below = left[level + 1]
        for row in range(rows):
            south, beyond = max(row - 1, 0), min(row + 1, rows - 1)
            for column in range(columns):
                west, past = max(column - 1, 0), min(column + 1, columns - 1)
                along = north + (below[beyond, column] - below[south, column]) / (step_km * (beyond - south))
                across = east + (below[row, past] - below[row, west]) / (step_km * (past - west))
                own = (slowness[level, row, column] + slowness[level + 1, row, column]) / 2
                vertical = np.sqrt(max(own * own - along * along - across * across, 0.1 * own * own))
                up, right = along / vertical, across / vertical
                own = (
                    slowness[level, row, column] + _between(slowness[level + 1], row - up, column - right)
                ) / 2
                leg = own * np.sqrt(1 + up * up + right * right) - north * up - east * right
                left[level, row, column] = _between(below, row - up, column - right) + step_km * leg
    for row in range(rows):
        for column in range(columns):
            left[:, row, column] += np.float32(step_km * (north * row + east * column))
    return left


@kernel
def _between(values: Singles, row: float, column: float) -> float:
    row = min(max(row, 0.0), values.shape[0] - 1.0001)
    column = min(max(column, 0.0), values.shape[1] - 1.0001)
    south, west = int(row), int(column)
    up, right = row - south, column - west
    lower = values[south, west] + right * (values[south, west + 1] - values[south, west])
    upper = values[south + 1, west] + right * (values[south + 1, west + 1] - values[south + 1, west])
    return float(lower + up * (upper - lower))
