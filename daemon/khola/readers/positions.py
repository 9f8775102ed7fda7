"""The one check that every latitude and longitude passes."""

import math

from khola.core.errors import InputError


def checked_position(latitude: float, longitude: float, where: str) -> tuple[float, float]:
    """The position, with a longitude from 180 to 360 wrapped to the west."""
    if not math.isfinite(latitude + longitude):
        raise InputError(f"{where}: latitude {latitude}, longitude {longitude} is no position; correct it")
    if abs(latitude) > 360 or abs(longitude) > 360:
        raise InputError(
            f"{where}: latitude {latitude:.10g}, longitude {longitude:.10g} look like projected "
            "coordinates; convert them to WGS84 degrees (EPSG:4326)"
        )
    if abs(latitude) > 90:
        raise InputError(
            f"{where}: latitude {latitude:.10g} is outside -90 to 90; are latitude and longitude swapped?"
        )
    if longitude < -180:
        raise InputError(f"{where}: longitude {longitude:.10g} is out of range; give -180 to 180 or 0 to 360")
    return latitude, longitude - 360 if longitude > 180 else longitude
