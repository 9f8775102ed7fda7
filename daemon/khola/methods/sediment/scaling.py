"""How seismic power grows with discharge."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from khola.methods.sediment.site import Floats

MIN_CORRELATION = 0.5

_OUTLIER_SD = 6
_FLOOD_SD = 3
_FEWEST_SAMPLES = 12
_SMALLEST_RANGE = 1.3
_SIGNIFICANT_SD = 2


@dataclass(frozen=True)
class PowerLaw:
    """Power in dB is `intercept_db` + 10 `exponent` log10(discharge). Without a fit, numbers are NaN.

    `kept` marks the samples used, and `reason` is None if the fit is reliable.
    """

    kept: NDArray[np.bool_]
    reason: str | None
    exponent: float = np.nan
    exponent_sd: float = np.nan
    intercept_db: float = np.nan
    correlation: float = np.nan
    independent_samples: float = np.nan


def fit_power_law(discharge: ArrayLike, power_db: ArrayLike) -> PowerLaw:
    """Least squares of log power on log discharge, for samples in order of time. NaN is no value."""
    discharge, power_db = np.asarray(discharge, float), np.asarray(power_db, float)
    discharge_db = 10 * np.log10(np.where(discharge > 0, discharge, np.nan))
    kept = without_outliers(discharge_db, power_db)
    discharge_db, power_db, count = discharge_db[kept], power_db[kept], int(kept.sum())
    if count < _FEWEST_SAMPLES:
        return PowerLaw(kept, f"too little overlap: {count} of the {_FEWEST_SAMPLES} readings needed")
    if not np.ptp(discharge_db) or not np.ptp(power_db):
        return PowerLaw(kept, "too little range: discharge or power is constant")

    exponent, intercept_db = np.polyfit(discharge_db, power_db, 1).tolist()
    residual_db = power_db - exponent * discharge_db - intercept_db
    independent = max(3.0, count / _dependence(discharge_db, residual_db))
    exponent_sd = float(residual_db.std() / discharge_db.std() / np.sqrt(independent - 2))
    r = correlation(discharge_db, power_db)

    reason = None
    if (ratio := 10 ** (np.ptp(np.percentile(discharge_db, [1, 99])) / 10)) < _SMALLEST_RANGE:
        reason = f"too little range: discharge varies by only {ratio - 1:.0%}"
    elif r < MIN_CORRELATION:
        reason = f"no relation: power does not rise with discharge (r = {r:.2f})"
    elif exponent < _SIGNIFICANT_SD * exponent_sd:
        reason = f"too little overlap: the readings are worth {independent:.0f} independent ones"
    return PowerLaw(kept, reason, exponent, exponent_sd, intercept_db, r, independent)


def without_outliers(level: Floats, power_db: Floats) -> NDArray[np.bool_]:
    """Marks the samples that have both values, less those whose power is far from the median.

    After a long steady flow a flood is far from the median too, so power that the gauge follows is kept.
    """
    kept = np.isfinite(level) & np.isfinite(power_db)
    if kept.any():
        power_sd, level_sd = _deviations(power_db[kept]), _deviations(level[kept])
        kept[kept] = (np.abs(power_sd) <= _OUTLIER_SD) | ((power_sd > 0) & (level_sd > _FLOOD_SD))
    return np.asarray(kept)


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's r, or NaN if either is constant."""
    varied = len(first) > 2 and np.ptp(first) and np.ptp(second)
    return float(np.corrcoef(first, second)[0, 1]) if varied else np.nan


def _deviations(values: Floats) -> Floats:
    """Distances from the median, in median absolute deviations scaled to a standard deviation."""
    centred = values - np.median(values)
    return np.asarray(centred / max(1.4826 * float(np.median(np.abs(centred))), 1e-9))


def _dependence(level: Floats, residual: Floats) -> float:
    """How many samples are worth one: the product of both autocorrelations, summed over lags."""
    centred = np.array([level - level.mean(), residual])
    covariances = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(level))) ** 2)[:, : len(level)]
    product = covariances.prod(axis=0)
    # Lags beyond the first that is not positive add only noise.
    leading = product[np.logical_and.accumulate(product > 0)]
    return float(2 * leading.sum() / leading[0] - 1) if len(leading) else 1.0
