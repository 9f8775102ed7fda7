"""Group and phase velocity of Rayleigh waves, from stacked noise correlations."""

from khola.methods.dispersion.branches import settle_branches
from khola.methods.dispersion.picking import PickRules, Picks, pick_velocities
from khola.methods.dispersion.ridge import Ridge, follow_ridge
from khola.methods.dispersion.sides import Sides, choose_sides

__all__ = [
    "PickRules",
    "Picks",
    "Ridge",
    "Sides",
    "choose_sides",
    "follow_ridge",
    "pick_velocities",
    "settle_branches",
]
