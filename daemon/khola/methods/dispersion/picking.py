"""Velocities at chosen periods, each with its error or the reason why there is none."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from khola.methods.dispersion.ridge import Ridge
from khola.methods.dispersion.sides import Floats

_USUAL_PHASE_OVER_GROUP = 1.1
# What the filters get wrong even without noise.
_GROUP_BIAS_RATIO, _PHASE_BIAS_RATIO = 0.004, 0.001


@dataclass(frozen=True)
class PickRules:
    """`min_snr` is within each filter's band, and `max_error_ratio` is relative to the velocity."""

    min_wavelengths: float = 2.0
    min_snr: float = 5.0
    max_error_ratio: float = 0.05


@dataclass(frozen=True)
class Picks:
    """By period. A velocity is NaN exactly where it has a reason."""

    group_km_s: Floats
    group_sd_km_s: Floats
    phase_km_s: Floats
    phase_sd_km_s: Floats
    snr: Floats
    group_reasons: list[str | None]
    phase_reasons: list[str | None]


def pick_velocities(
    ridge: Ridge, cycles: int | None, period_s: ArrayLike, rules: PickRules = PickRules()
) -> Picks:
    """`cycles` comes from `settle_branches`."""
    periods = np.asarray(period_s, float)

    def at_periods(values: Floats) -> Floats:
        return np.asarray(np.interp(np.log(periods), np.log(ridge.period_s), values, np.nan, np.nan))

    snr, group_km_s = at_periods(ridge.snr), at_periods(ridge.group_km_s)
    phase_km_s = at_periods(ridge.phase_km_s(np.nan if cycles is None else cycles))
    group_error = at_periods(ridge.group_time_sd_s / ridge.group_time_s)
    phase_error = at_periods(ridge.phase_sd_rad) * phase_km_s * periods / (2 * np.pi * ridge.distance_km)
    group_error = np.hypot(group_error, _GROUP_BIAS_RATIO)
    phase_error = np.hypot(phase_error, _PHASE_BIAS_RATIO)
    wavelength_km = periods * np.where(np.isnan(phase_km_s), _USUAL_PHASE_OVER_GROUP * group_km_s, phase_km_s)
    shared = {
        ridge.ends[0]: periods < ridge.period_s[0],
        f"the path is under {rules.min_wavelengths:g} wavelengths long": ridge.distance_km
        < rules.min_wavelengths * wavelength_km,
        f"the SNR at this period is under {rules.min_snr:g}": snr < rules.min_snr,
    }
    shared[ridge.ends[1]] = shared.get(ridge.ends[1], False) | (periods > ridge.period_s[-1])
    uncertain = f"the error is over {rules.max_error_ratio:.0%}"

    def reasons(own: dict[str, Floats | np.ndarray]) -> list[str | None]:
        tests = shared | own
        return [
            next((text for text, fails in tests.items() if fails[index]), None)
            for index in range(len(periods))
        ]

    group_reasons = reasons({uncertain: ~(group_error <= rules.max_error_ratio)})
    phase_reasons = reasons(
        {"the 2 pi branch is ambiguous": np.isnan(phase_km_s), uncertain: phase_error > rules.max_error_ratio}
    )
    group_km_s[[reason is not None for reason in group_reasons]] = np.nan
    phase_km_s[[reason is not None for reason in phase_reasons]] = np.nan
    return Picks(
        group_km_s,
        group_error * group_km_s,
        phase_km_s,
        phase_error * phase_km_s,
        snr,
        group_reasons,
        phase_reasons,
    )
