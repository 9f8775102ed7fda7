"""How strongly each reach radiates, from the power at the stations."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Closer than this, neither the river line nor the far-field law is good enough.
_NEAREST_KM = 0.2


def invert_source_power(
    station_power: ArrayLike,
    stations_km: ArrayLike,
    reaches_km: ArrayLike,
    reach_length_km: float,
    damping_per_km: float,
    neighbours: ArrayLike,
    smoothing_km: float = 1.0,
) -> NDArray[np.float64]:
    """Each reach's power per kilometre of river, as it would be 1 km away without damping.

    The model is P_i = B + sum over reaches of S_k L exp(-a r_ik) / r_ik, where B is a background
    common to all stations and a = 2 pi f / (v Q) is `damping_per_km`. S and B are not negative.
    They minimise the squared relative misfits, plus the integral of the squared slope of S between
    `neighbours` (pairs of reach indices), in units of the uniform S that the loudest stations need.
    """
    from scipy.optimize import nnls  # Slow to import.

    power, reaches = np.asarray(station_power, float), np.asarray(reaches_km, float)
    if not np.all(np.isfinite(power) & (power > 0)):
        raise ValueError("station powers must be positive")
    distance_km = np.hypot(
        np.linalg.norm(np.asarray(stations_km, float)[:, None] - reaches, axis=2), _NEAREST_KM
    )
    response = reach_length_km * np.exp(-damping_per_km * distance_km) / distance_km / power[:, None]
    scale = float(np.percentile(1 / response.sum(axis=1), 75))
    upper, lower = np.asarray(neighbours, np.intp).reshape(-1, 2).T
    slope = np.zeros((len(upper), len(reaches) + 1))
    slope[np.arange(len(upper)), upper], slope[np.arange(len(upper)), lower] = -1, 1
    design = np.vstack(
        [
            np.column_stack([response * scale, power.min() / power]),
            0.1 * np.sqrt(smoothing_km / reach_length_km) * slope,
        ]
    )
    solution, _ = nnls(
        design, np.concatenate([np.ones(len(power)), np.zeros(len(upper))]), maxiter=50 * design.shape[1]
    )
    return np.asarray(solution[:-1] * scale)
