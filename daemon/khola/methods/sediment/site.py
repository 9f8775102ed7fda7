"""What both models of river noise share: the channel, its grains and the path to the station."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

GRAVITY_M_S2 = 9.81
ROCK_KG_M3 = 2650.0
WATER_KG_M3 = 1000.0

# Grain sizes follow a raised cosine in ln D, which is summed at the middles of equal steps.
_STEPS = (np.arange(32) + 0.5) / 16 - 1
GRAIN_SHARES: Floats = (1 + np.cos(np.pi * _STEPS)) / len(_STEPS)
_GRAIN_DEVIATES = _STEPS / np.sqrt(1 / 3 - 2 / np.pi**2)


@dataclass(frozen=True)
class Site:
    """A straight river and a station beside it. Fields that are arrays of one shape give many sites.

    `slope` is the tangent of the bed's angle, and `grain_spread` the standard deviation of ln D.
    Rayleigh waves have a phase velocity v f^-`velocity_exponent` and a quality factor
    Q f^`quality_exponent`, where v and Q are the values at 1 Hz.
    """

    distance_m: float | Floats
    width_m: float | Floats
    slope: float | Floats
    grain_median_m: float | Floats
    grain_spread: float | Floats = 0.52
    phase_velocity_m_s: float | Floats = 1295.0
    velocity_exponent: float | Floats = 0.374
    quality_factor: float | Floats = 20.0
    quality_exponent: float | Floats = 0.0


def column(values: ArrayLike) -> Floats:
    """With a last axis added, along which grain sizes or frequencies run."""
    return np.asarray(values, float)[..., None]


def grain_sizes_m(site: Site) -> Floats:
    """The diameters that `GRAIN_SHARES` weigh."""
    return np.asarray(column(site.grain_median_m) * np.exp(column(site.grain_spread) * _GRAIN_DEVIATES))


def roughness_m(site: Site) -> Floats:
    return np.asarray(3 * site.grain_median_m, float)


def shear_velocity_m_s(site: Site, depth_m: ArrayLike) -> Floats:
    return np.asarray(np.sqrt(GRAVITY_M_S2 * np.asarray(depth_m, float) * np.sin(np.arctan(site.slope))))


def attenuation(beta: Floats) -> Floats:
    """χ(β): spreading and loss summed along an endless river, close to 2 K0(β) (Tsai et al. 2012)."""
    near = 2 * np.log1p(1 / beta) * np.exp(-2 * beta)
    return np.asarray(near - np.expm1(-beta) * np.exp(-beta) * np.sqrt(2 * np.pi / beta))


def path_factor(site: Site, frequency_hz: Floats) -> Floats:
    """χ(β) / (v_c³ v_u²), with v_c the phase velocity, v_u the group velocity and β = 2π f r / (v_u Q)."""
    phase_m_s = column(site.phase_velocity_m_s) * frequency_hz ** -column(site.velocity_exponent)
    group_m_s = phase_m_s / (1 + column(site.velocity_exponent))
    quality = column(site.quality_factor) * frequency_hz ** column(site.quality_exponent)
    beta = 2 * np.pi * frequency_hz * column(site.distance_m) / (group_m_s * quality)
    return attenuation(beta) / (phase_m_s**3 * group_m_s**2)
