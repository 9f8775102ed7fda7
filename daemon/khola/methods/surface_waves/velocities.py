"""Phase and group velocities of the fundamental Rayleigh mode, and their sensitivity to each layer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from khola.methods.surface_waves.layers import LayeredModel
from khola.methods.surface_waves.roots import FOUND, WORK_SIZE, solve
from khola.methods.surface_waves.stiffness import Floats

_TOLERANCE = 1e-9
_RELATIVE_STEP = 1e-3


@dataclass(frozen=True)
class Sensitivity:
    """Derivatives of velocity in km/s by one property of a layer, each shaped (2, period, layer).

    Phase velocity comes first and group velocity second. Divide by thickness for a kernel per kilometre.
    """

    thickness_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats
    density_kg_m3: Floats


def rayleigh_velocities(model: LayeredModel, period_s: ArrayLike) -> tuple[Floats, Floats]:
    """Elastic phase and group velocity in km/s. NaN where the wave would leak into a slower half-space."""
    omega = _angular_frequency(period_s)
    phase, group = _velocities(_layers(model), omega, np.zeros(len(omega)))
    return phase, group


def rayleigh_sensitivity(model: LayeredModel, period_s: ArrayLike) -> Sensitivity:
    """Central differences, each root starting from the unchanged model's."""
    layers, omega = _layers(model), _angular_frequency(period_s)
    guess = _velocities(layers, omega, np.zeros(len(omega)))[0]
    derivatives = np.zeros((4, 2, len(omega), layers.shape[1]))
    for row, layer in np.ndindex(layers.shape):
        if (row, layer) != (0, layers.shape[1] - 1):
            step = np.zeros_like(layers)
            step[row, layer] = _RELATIVE_STEP * layers[row, layer]
            change = _velocities(layers + step, omega, guess) - _velocities(layers - step, omega, guess)
            derivatives[row, ..., layer] = change / (2 * step[row, layer])
    return Sensitivity(*derivatives)


def _layers(model: LayeredModel) -> Floats:
    return np.array([model.thickness_km, model.vp_km_s, model.vs_km_s, model.density_kg_m3], float)


def _angular_frequency(period_s: ArrayLike) -> Floats:
    periods_s = np.atleast_1d(np.asarray(period_s, float))
    if periods_s.ndim > 1 or not np.all(np.isfinite(periods_s) & (periods_s > 0)):
        raise ValueError("period_s must be a list of positive numbers")
    return np.asarray(2 * np.pi / periods_s)


def _velocities(layers: Floats, omega: Floats, guess_km_s: Floats) -> Floats:
    velocity = np.array([guess_km_s, guess_km_s])
    wants_group, work = np.ones(len(omega), bool), np.zeros(WORK_SIZE)
    if solve(layers, layers.shape[1], omega, wants_group, velocity, work, _TOLERANCE) == FOUND:
        return velocity
    if len(omega) == 1:
        return np.full((2, 1), np.nan)
    return np.hstack([_velocities(layers, omega[[each]], guess_km_s[[each]]) for each in range(len(omega))])
