"""The crust's thickness and Vp/Vs from Ps and its multiples (Zhu and Kanamori 2000)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import maximum_filter

from khola.methods.teleseism.deconvolution import Floats
from khola.methods.teleseism.receiver_functions import vertical_slowness

_DRAWS = 200
_RIVAL_HEIGHT_RATIO, _RIVAL_SHARE = 0.9, 0.2
# Maxima closer than this are one.
_SAME_KM, _SAME_VP_VS = 4.0, 0.12
_SIGNIFICANT_SE = 3.0


@dataclass(frozen=True)
class HKappa:
    """`surface` is by thickness and Vp/Vs. Deviations are in the order (thickness in km, Vp/Vs).

    `draws` are the maxima of the bootstrap. `reason` says why the result should be doubted, or is None.
    """

    thickness_km: float
    vp_vs: float
    curvature_sd: tuple[float, float]
    bootstrap_sd: tuple[float, float]
    surface: NDArray[np.float32]
    draws: Floats
    reason: str | None

    @property
    def poisson_ratio(self) -> float:
        return (1 - 1 / (self.vp_vs**2 - 1)) / 2


def delays_s(
    thickness_km: ArrayLike, vp_vs: ArrayLike, vp_km_s: float, ray_parameter_s_km: ArrayLike
) -> Floats:
    """Of Ps, PpPs and PpSs+PsPs after direct P, along a new first axis."""
    p, s = (vertical_slowness(v, ray_parameter_s_km) for v in (vp_km_s, vp_km_s / np.asarray(vp_vs, float)))
    return np.stack([np.asarray(thickness_km) * each for each in (s - p, s + p, 2 * s)])


def stack_h_kappa(
    radials: ArrayLike,
    lag_s: ArrayLike,
    ray_parameter_s_km: ArrayLike,
    vp_km_s: float,
    thickness_km: ArrayLike,
    vp_vs: ArrayLike,
    weights: tuple[float, float, float] = (0.7, 0.2, 0.1),
    min_events: int = 5,
) -> HKappa:
    """`radials` have no moveout, and are NaN beyond their records. Both grids are evenly spaced.

    `vp_vs` may have a row for each thickness. With no weight on the multiples, such rows give the
    search by Ps alone of Singer et al. (2017), and only the thickness can be on an edge.
    """
    traces, lags = np.nan_to_num(np.asarray(radials, float)), np.asarray(lag_s, float)
    slowness, depths = np.asarray(ray_parameter_s_km, float), np.asarray(thickness_km, float)[:, None]
    if traces.ndim != 2 or not len(traces) or traces.shape != (len(slowness), len(lags)):
        raise ValueError("radials must have a row for each ray parameter, and a column for each lag")
    depths, ratios = np.broadcast_arrays(depths, np.asarray(vp_vs, float))
    signs = np.array(weights) * (1, 1, -1) / sum(weights)

    def phases(index: int, cell: tuple[int, int] | tuple[()] = ()) -> Floats:
        times_s = delays_s(depths[cell], ratios[cell], vp_km_s, slowness[index])
        return np.asarray(np.interp(times_s, lags, traces[index], right=0))

    count = len(traces)
    each = np.array([(signs @ phases(index).reshape(3, -1)).astype(np.float32) for index in range(count)])
    surface = each.mean(axis=0).reshape(depths.shape)
    best = divmod(int(surface.argmax()), surface.shape[1])
    picks = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _DRAWS).astype(np.float32)
    draws = np.column_stack([depths.ravel(), ratios.ravel()])[(picks @ each).argmax(axis=1)]
    at_best = signs * np.array([phases(index, best) for index in range(count)])

    def is_apart(depth_km: Floats, ratio: Floats) -> NDArray[np.bool_]:
        return np.asarray(
            (np.abs(depth_km - depths[best]) > _SAME_KM) | (np.abs(ratio - ratios[best]) > _SAME_VP_VS)
        )

    rivals = np.where((surface == maximum_filter(surface, 3)) & is_apart(depths, ratios), surface, -np.inf)
    has_multiples, reason = weights[1] + weights[2] > 0, None
    if count < min_events:
        reason = f"too few receiver functions: {count}, and {min_events} are needed"
    elif best[0] in (0, surface.shape[0] - 1) or (has_multiples and best[1] in (0, surface.shape[1] - 1)):
        reason = "the maximum is on the edge of the search"
    elif rivals.max() >= _RIVAL_HEIGHT_RATIO * surface[best]:
        reason = f"a rival maximum at {depths.flat[rivals.argmax()]:.1f} km is nearly as high"
    elif (elsewhere := is_apart(*draws.T).mean()) > _RIVAL_SHARE:
        reason = f"rival maxima win {elsewhere:.0%} of the bootstrap draws"
    elif not _stands_out(at_best[:, 0]):
        reason = "no conversion stands clear of the noise"
    elif has_multiples and not _stands_out(at_best[:, 1:].sum(axis=1)):
        reason = "no multiple stands clear of the noise, so thickness trades off with Vp/Vs"
    steps = depths[1, 0] - depths[0, 0], ratios[best[0], 1] - ratios[best[0], 0]
    curvature_sd = _curvature_sd(surface, best, steps, _standard_error(at_best.sum(axis=1)))
    # A grid cannot place a maximum better than its own step allows.
    spread = np.hypot(draws.std(axis=0), np.divide(steps, 12**0.5)) if count > 1 else np.full(2, np.nan)
    return HKappa(
        float(depths[best]), float(ratios[best]), curvature_sd, (spread[0], spread[1]), surface, draws, reason
    )


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def _stands_out(values: Floats) -> bool:
    return bool(values.mean() > _SIGNIFICANT_SE * _standard_error(values))


def _curvature_sd(
    surface: NDArray[np.float32], best: tuple[int, int], steps: tuple[float, float], error: float
) -> tuple[float, float]:
    """sqrt(2 error / curvature) along each axis.

    The stencil is wide, as interpolation roughens the surface.
    """
    found = []
    for line, at, step in zip((surface[:, best[1]], surface[best[0]]), best, steps, strict=True):
        reach = min(3, at, len(line) - 1 - at)
        fall = 2 * line[at] - line[at - reach] - line[at + reach]
        found.append(float(reach * step * np.sqrt(2 * error / fall)) if fall > 0 else np.nan)
    return found[0], found[1]
