"""The velocities through which receiver functions are migrated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from khola.methods.tomography.grid import Floats

# Singer et al. (2017): P and S, in 1/s.
_CRUST_GRADIENTS, _MANTLE_GRADIENTS = np.array([0.0118, 0.0067]), np.array([0.0016, 0.0009])
_MANTLE_KM_S = np.array([8.05, 4.5])
_REFERENCE_KM = 50.0


@dataclass(frozen=True)
class Earth:
    """Velocities by P and S, and then by depth, row and column, which may each have length 1.

    The mantle lies under a Moho surface. Without one, `crust_km_s` holds at every depth.
    """

    crust_km_s: Floats
    mantle_km_s: Floats | None = None

    @classmethod
    def with_gradients(cls, depth_km: Floats, vp_km_s: float = 6.3, vp_vs: float = 1.73) -> "Earth":
        """The crust has these as its means over 50 km."""
        middle_km_s, below_km = np.array([[vp_km_s], [vp_km_s / vp_vs]]), depth_km - _REFERENCE_KM
        crust_km_s = middle_km_s + np.outer(_CRUST_GRADIENTS, below_km + _REFERENCE_KM / 2)
        mantle_km_s = _MANTLE_KM_S[:, None] + np.outer(_MANTLE_GRADIENTS, below_km)
        return cls(crust_km_s[..., None, None], mantle_km_s[..., None, None])

    def slowness_s_km(
        self, depth_km: Floats, moho_km: Floats, box: tuple[slice, slice]
    ) -> NDArray[np.float32]:
        """Within a box, of which `moho_km` is the surface.

        A cell that the Moho cuts has a share of each side.
        """
        crust = 1 / (self.crust_km_s if self.crust_km_s.shape[-1] == 1 else self.crust_km_s[..., *box])
        under = ((depth_km[:, None, None] - moho_km) / (depth_km[1] - depth_km[0]) + 0.5).clip(0, 1)
        mantle = crust if self.mantle_km_s is None else 1 / self.mantle_km_s
        return np.asarray(crust + under * (mantle - crust), np.float32)
