"""Noise correlation: from a channel's raw samples to the correlations of station pairs."""

from khola.methods.noise.conditioning import Recipe, prepare
from khola.methods.noise.correlation import correlate
from khola.methods.noise.resampling import Segment
from khola.methods.noise.spectra import band_power

__all__ = ["Recipe", "Segment", "band_power", "correlate", "prepare"]
