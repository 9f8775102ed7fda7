"""Flat layers over a half-space."""

from dataclasses import astuple, dataclass

import numpy as np


@dataclass(frozen=True)
class LayeredModel:
    """One value a layer, from the surface down. The last is the half-space, whose thickness is ignored.

    `qp` and `qs` do not depend on frequency, and the velocities are those at 1 Hz.
    """

    thickness_km: tuple[float, ...]
    vp_km_s: tuple[float, ...]
    vs_km_s: tuple[float, ...]
    density_kg_m3: tuple[float, ...]
    qp: tuple[float, ...]
    qs: tuple[float, ...]

    def __post_init__(self) -> None:
        thickness_km, *properties = astuple(self)
        if len(thickness_km) == 0 or any(len(each) != len(thickness_km) for each in properties):
            raise ValueError("every property needs one value for each layer")
        values = np.concatenate([thickness_km[:-1], *properties])
        if not np.all(np.isfinite(values) & (values > 0)):
            raise ValueError("thicknesses, velocities, densities and Q must be positive")
        if np.any(3 * np.square(self.vp_km_s) <= 4 * np.square(self.vs_km_s)):
            raise ValueError("Vp must be over 1.155 times Vs, as in any solid")
