"""Clock errors, reversed polarity and velocity changes, from how correlations differ from a reference."""

from khola.methods.timing.solving import Clocks, solve_clocks, solve_polarities
from khola.methods.timing.stretching import Fit, fit_to_reference

__all__ = ["Clocks", "Fit", "fit_to_reference", "solve_clocks", "solve_polarities"]
