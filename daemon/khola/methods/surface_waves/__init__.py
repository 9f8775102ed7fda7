"""Rayleigh waves in flat, attenuating layers."""

from khola.methods.surface_waves.green import vertical_green_function
from khola.methods.surface_waves.layers import LayeredModel
from khola.methods.surface_waves.rayleigh import RayleighMode, rayleigh_mode

__all__ = ["LayeredModel", "RayleighMode", "rayleigh_mode", "vertical_green_function"]
