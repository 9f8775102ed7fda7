"""Where the stations and the river of a simulation lie."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from khola.core.errors import InputError
from khola.methods.geodesy import LocalPlane, chainage_km

_STEP_KM = 0.05
_BESIDE_KM = 5.0


@dataclass(frozen=True)
class Station:
    code: str  # NET.STA
    latitude: float
    longitude: float
    elevation_m: float


@dataclass(frozen=True)
class Geometry:
    """Positions in km are east and north on `plane`."""

    stations: tuple[Station, ...]
    river_name: str
    river_latitude: NDArray[np.float64]
    river_longitude: NDArray[np.float64]

    @cached_property
    def plane(self) -> LocalPlane:
        return LocalPlane.around(self.river_latitude, self.river_longitude)

    @cached_property
    def stations_km(self) -> NDArray[np.float64]:
        return self.plane.to_km(*np.transpose([(each.latitude, each.longitude) for each in self.stations]))

    @cached_property
    def _vertices_km(self) -> NDArray[np.float64]:
        return chainage_km(self.river_latitude, self.river_longitude)

    @property
    def river_length_km(self) -> float:
        return float(self._vertices_km[-1])

    def river_at(self, chainage_km: ArrayLike) -> NDArray[np.float64]:
        line_km, along_km = (
            self.plane.to_km(self.river_latitude, self.river_longitude),
            np.asarray(chainage_km),
        )
        return np.stack([np.interp(along_km, self._vertices_km, axis) for axis in line_km.T], axis=-1)

    def within(self, limit_km: float) -> "Geometry":
        """Without the stations that are farther from the river."""
        offsets_km, _ = self._beside_river()
        kept = tuple(each for each, km in zip(self.stations, offsets_km, strict=True) if km <= limit_km)
        if not kept:
            raise InputError(
                f"no station is within {limit_km:g} km of the river (nearest: {offsets_km.min():,.0f} km);"
                " check that latitude and longitude are not swapped, or raise --within"
            )
        return replace(self, stations=kept)

    def among_stations_km(self) -> NDArray[np.float64]:
        """Even steps of chainage from the first riverside station to the last, less long gaps."""
        offsets_km, abreast_km = self._beside_river()
        beside_km = max(_BESIDE_KM, 2 * offsets_km.min())
        abreast_km = abreast_km[offsets_km <= beside_km]
        steps_km = np.arange(abreast_km.min(), abreast_km.max() + _STEP_KM / 2, _STEP_KM)
        nearest_km, _ = KDTree(self.stations_km).query(self.river_at(steps_km))
        return np.asarray(steps_km[nearest_km <= 2 * beside_km])

    def _beside_river(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each station's distance from the river, and the chainage abreast of it."""
        steps_km = np.arange(0, self.river_length_km, _STEP_KM)
        offsets_km, nearest = KDTree(self.river_at(steps_km)).query(self.stations_km)
        return np.asarray(offsets_km), steps_km[nearest]
