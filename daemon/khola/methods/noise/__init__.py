"""Noise correlation: from a channel's raw samples to the correlations of station pairs."""

from khola.methods.noise.conditioning import Recipe, prepare
from khola.methods.noise.correlation import correlate
from khola.methods.noise.resampling import Segment

__all__ = ["Recipe", "Segment", "correlate", "prepare"]
