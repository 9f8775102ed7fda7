"""Shear velocity against depth, with its uncertainty, from dispersion curves and receiver functions."""

from khola.methods.inversion.inputs import Curve, Prior, ReceiverStack, check
from khola.methods.inversion.neighbourhood import Ensemble, search_neighbourhood
from khola.methods.inversion.posterior import Posterior
from khola.methods.inversion.sampler import MAX_STEPS, invert

__all__ = [
    "MAX_STEPS",
    "Curve",
    "Ensemble",
    "Posterior",
    "Prior",
    "ReceiverStack",
    "check",
    "invert",
    "search_neighbourhood",
]
