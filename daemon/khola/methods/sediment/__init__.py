"""Bedload and flow depth from river noise, and how its power follows a gauge."""

from khola.methods.sediment.bedload import bedload_spectrum
from khola.methods.sediment.hysteresis import Loop, find_floods, hysteresis_loop
from khola.methods.sediment.inversion import Doubt, Estimates, Inversion, Uncertainty
from khola.methods.sediment.scaling import PowerLaw, fit_power_law
from khola.methods.sediment.site import Site
from khola.methods.sediment.turbulence import turbulence_spectrum

__all__ = [
    "Doubt",
    "Estimates",
    "Inversion",
    "Loop",
    "PowerLaw",
    "Site",
    "Uncertainty",
    "bedload_spectrum",
    "find_floods",
    "fit_power_law",
    "hysteresis_loop",
    "turbulence_spectrum",
]
