"""Rayleigh waves in flat, attenuating layers."""

from khola.methods.surface_waves.green import vertical_green_function
from khola.methods.surface_waves.layers import LayeredModel
from khola.methods.surface_waves.rayleigh import RayleighMode, rayleigh_mode
from khola.methods.surface_waves.velocities import Sensitivity, rayleigh_sensitivity, rayleigh_velocities

__all__ = [
    "LayeredModel",
    "RayleighMode",
    "Sensitivity",
    "rayleigh_mode",
    "rayleigh_sensitivity",
    "rayleigh_velocities",
    "vertical_green_function",
]
