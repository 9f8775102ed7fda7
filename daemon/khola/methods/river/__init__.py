"""Locating river noise by migrating the envelopes of noise correlations (Burtin et al. 2010)."""

from khola.methods.river.envelopes import Envelopes, narrowband_envelopes
from khola.methods.river.mapping import CoherenceMap, Grid, map_coherence
from khola.methods.river.migration import VelocityScan, migrate, scan_velocities

__all__ = [
    "CoherenceMap",
    "Envelopes",
    "Grid",
    "VelocityScan",
    "map_coherence",
    "migrate",
    "narrowband_envelopes",
    "scan_velocities",
]
