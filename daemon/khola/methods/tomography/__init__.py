"""Maps of surface-wave velocity, from the velocities of paths between stations."""

from khola.methods.tomography.grid import Grid
from khola.methods.tomography.mapping import VelocityMap, map_bent_rays, map_straight_rays
from khola.methods.tomography.paths import Paths

__all__ = ["Grid", "Paths", "VelocityMap", "map_bent_rays", "map_straight_rays"]
