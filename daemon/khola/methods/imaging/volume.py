"""The nodes under an array, and each station's share of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from khola.methods.tomography.grid import RADIUS_KM, Floats, Grid, degrees_of, unit_vectors

# No ray that the migration follows strays further from its station, for each km of depth.
_REACH_PER_DEPTH = 0.48
_BYTES_PER_NODE, _BYTES_PER_STATION_NODE, _WORKING_BOXES = 90, 28, 30
_FIXED_BYTES = 400_000_000
_WIDEST_DEG = 10.0


@dataclass(frozen=True)
class Gather:
    """A station's radial receiver functions, by event and lag, without moveout. Lags are evenly spaced."""

    latitude: float
    longitude: float
    elevation_km: float
    lag_s: Floats
    traces: Floats
    ray_parameter_s_km: Floats
    back_azimuth_deg: Floats


@dataclass(frozen=True)
class Volume:
    """Cubic cells, by depth, row and column.

    The grid's frame is centred on the array, and depth is below sea level.
    """

    grid: Grid
    top: int
    levels: int

    @classmethod
    def covering(cls, gathers: Sequence[Gather], step_km: float = 2.0, depth_km: float = 100.0) -> "Volume":
        """Nothing is allocated, so `needed_bytes` can be asked first."""
        places = unit_vectors([each.latitude for each in gathers], [each.longitude for each in gathers])
        latitude, longitude = degrees_of(places.mean(axis=0))
        # An origin on the equator would mark the grid as geographic.
        origin, step_deg = (float(latitude) or 1e-9, float(longitude)), math.degrees(step_km / RADIUS_KM)
        at = np.array(degrees_of(Grid(origin, 0, 0, 1, (1, 1)).into_frame(places))) / step_deg
        if np.abs(at).max() * step_deg > _WIDEST_DEG:
            raise ValueError(f"a station is over {_WIDEST_DEG:g} degrees from the array's middle")
        top = min(round(-each.elevation_km / step_km) for each in gathers)
        levels = math.ceil(depth_km / step_km) - top + 1
        low, high = at.round().min(axis=1) - _reach(levels), at.round().max(axis=1) + _reach(levels)
        rows, columns = (high - low + 1).astype(int).tolist()
        return cls(
            Grid(origin, float(low[0] * step_deg), float(low[1] * step_deg), step_deg, (rows, columns)),
            top,
            levels,
        )

    @property
    def step_km(self) -> float:
        return self.grid.step_km

    @property
    def depth_km(self) -> Floats:
        return self.step_km * (self.top + np.arange(self.levels, dtype=np.float64))

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.levels, *self.grid.shape

    def needed_bytes(self, stations: int) -> int:
        box = self.levels * (2 * _reach(self.levels) + 1) ** 2
        return (
            _FIXED_BYTES
            + _BYTES_PER_NODE * math.prod(self.shape)
            + _BYTES_PER_STATION_NODE * box * (stations + _WORKING_BOXES)
        )

    def degrees_at(self, row: Floats, column: Floats) -> tuple[Floats, Floats]:
        grid = self.grid
        return degrees_of(
            grid.out_of_frame(
                unit_vectors(grid.south_deg + row * grid.step_deg, grid.west_deg + column * grid.step_deg)
            )
        )

    def box(self, gather: Gather) -> tuple[slice, slice]:
        """The rows and columns around a station, which is taken to stand on the middle node."""
        row, column = self.grid.steps_of(gather.latitude, gather.longitude).round().astype(int).tolist()
        reach = _reach(self.levels)
        return slice(row - reach, row + reach + 1), slice(column - reach, column + reach + 1)

    def slowness_s_km(self, gather: Gather) -> Floats:
        """By event, the incoming wave's horizontal slowness along rising rows and columns."""
        here, north = (self.grid.steps_of(gather.latitude + shift, gather.longitude) for shift in (0, 1e-4))
        heading = np.radians(gather.back_azimuth_deg + 180) + np.arctan2(*(north - here)[::-1])
        return np.asarray(
            gather.ray_parameter_s_km[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
        )


def _reach(levels: int) -> int:
    return math.ceil(_REACH_PER_DEPTH * levels) + 2
