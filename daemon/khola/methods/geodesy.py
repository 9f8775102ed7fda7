"""Distances on the WGS84 ellipsoid, and a flat map of a small region."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproj import Geod, Proj

KM_PER_DEGREE = 6371 * np.pi / 180

_ELLIPSOID = Geod(ellps="WGS84")
_SPHERE = Geod(a=6371e3, b=6371e3)


def distance_km(latitude1: float, longitude1: float, latitude2: float, longitude2: float) -> float:
    return float(_ELLIPSOID.inv(longitude1, latitude1, longitude2, latitude2)[2]) / 1000


def arc_deg(latitude1: float, longitude1: float, latitude2: float, longitude2: float) -> float:
    """The angle between two points on a sphere, which is how travel-time tables take distance."""
    return float(_SPHERE.inv(longitude1, latitude1, longitude2, latitude2)[2]) / 1000 / KM_PER_DEGREE


def azimuths_deg(
    latitude1: float, longitude1: float, latitude2: float, longitude2: float
) -> tuple[float, float]:
    """The direction of the second point from the first, and of the first from the second."""
    forward, back, _ = _ELLIPSOID.inv(longitude1, latitude1, longitude2, latitude2)
    return forward % 360, back % 360


def chainage_km(latitude: ArrayLike, longitude: ArrayLike) -> NDArray[np.float64]:
    """Distance along a line from its first point to each of its points."""
    steps_m = _ELLIPSOID.line_lengths(np.asarray(longitude, float), np.asarray(latitude, float))
    return np.concatenate([[0.0], np.cumsum(steps_m) / 1000])


@dataclass(frozen=True)
class LocalPlane:
    """An azimuthal equidistant map. Within 200 km of its centre, lengths are true to 0.02 %."""

    latitude: float
    longitude: float

    @classmethod
    def around(cls, latitude: ArrayLike, longitude: ArrayLike) -> "LocalPlane":
        """Centred on some points, which may straddle the date line."""
        mean_direction = np.exp(1j * np.radians(longitude)).mean()
        return cls(float(np.mean(np.asarray(latitude))), float(np.degrees(np.angle(mean_direction))))

    @cached_property
    def _projection(self) -> Proj:
        return Proj(proj="aeqd", lat_0=self.latitude, lon_0=self.longitude, ellps="WGS84", units="km")

    def to_km(self, latitude: ArrayLike, longitude: ArrayLike) -> NDArray[np.float64]:
        """East and north of the centre, along the last axis."""
        return np.stack(self._projection(np.asarray(longitude, float), np.asarray(latitude, float)), axis=-1)

    def to_degrees(self, points_km: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Latitude and longitude of points given as `to_km` returns them."""
        points = np.asarray(points_km, float)
        longitude, latitude = self._projection(points[..., 0], points[..., 1], inverse=True)
        return np.asarray(latitude), np.asarray(longitude)
