"""Locating river noise by migrating the envelopes of noise correlations (Burtin et al. 2010)."""

from khola.methods.river.correction import even_source_envelopes, pairs_in_reach
from khola.methods.river.envelopes import Envelopes, narrowband_envelopes
from khola.methods.river.mapping import CoherenceMap, Grid, map_coherence
from khola.methods.river.migration import VelocityScan, migrate, scan_velocities
from khola.methods.river.selection import is_louder
from khola.methods.river.source_power import invert_source_power

__all__ = [
    "CoherenceMap",
    "Envelopes",
    "Grid",
    "VelocityScan",
    "even_source_envelopes",
    "invert_source_power",
    "is_louder",
    "map_coherence",
    "migrate",
    "narrowband_envelopes",
    "pairs_in_reach",
    "scan_velocities",
]
