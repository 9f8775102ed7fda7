"""Judging receiver functions, and moving them to one ray parameter."""

import numpy as np
from numpy.typing import ArrayLike

from khola.methods.teleseism.deconvolution import Floats

REFERENCE_S_KM = 0.0576
"""The ray parameter of P at 67 degrees."""

# iasp91 in steps: the depth in km of each one's base, and its Vp and Vs in km/s.
_EARTH = np.array(
    [
        (20, 5.8, 3.36),
        (35, 6.5, 3.75),
        (210, 8.1, 4.5),
        (410, 8.67, 4.7),
        (660, 9.78, 5.33),
        (1500, 11.3, 6.3),
    ]
)
_P_WITHIN_S, _QUIET_S, _WIDEST_S = 0.5, 5.0, 3.5


def vertical_slowness(velocity_km_s: ArrayLike, ray_parameter_s_km: ArrayLike) -> Floats:
    """In s/km; zero for a wave that has turned."""
    return np.asarray(
        np.sqrt((np.asarray(velocity_km_s, float) ** -2 - np.square(ray_parameter_s_km)).clip(0))
    )


def why_rejected(values: Floats, lag_s: Floats, width: float, *, is_radial: bool) -> str | None:
    """The first rule of Singer et al. (2017) on its shape that a receiver function breaks."""
    near_zero, largest = np.abs(lag_s) <= _P_WITHIN_S + 1e-6, np.abs(values).max()
    if is_radial:
        direct = int(np.where(near_zero, values, -np.inf).argmax())
        if values[direct] <= 0 or values[direct] < -values[near_zero].min():
            return "direct P is not positive"
        if values[direct] < values[direct - 1 : direct + 2].max():
            return "direct P peaks over 0.5 s from zero"
        if values[direct] > 1:
            return "direct P is over 1.0"
        if largest > 2 * values[direct]:
            return "an arrival is over twice direct P"
    # The direct pulse's own flank is no noise.
    before = (lag_s >= -_QUIET_S) & (lag_s < -_P_WITHIN_S - 1 / width)
    if np.abs(values[before]).max(initial=0) >= 0.4 * largest:
        return "noise before P is over 40 % of the maximum"
    return "a pulse is wider than 3.5 s" if _widest_pulse_s(values, lag_s) > _WIDEST_S else None


def _widest_pulse_s(values: Floats, lag_s: Floats) -> float:
    """At half its height, of the pulses over a fifth of the largest."""
    size = np.abs(values)
    peaks = np.flatnonzero((size >= np.roll(size, 1)) & (size > np.roll(size, -1)) & (size >= size.max() / 5))
    widest = 0
    for peak in peaks:
        low = np.flatnonzero(values / values[peak] < 0.5)
        first, stop = low[low < peak].max(initial=-1) + 1, low[low > peak].min(initial=len(values))
        # A shoulder of a higher pulse is no pulse.
        widest = max(widest, (stop - first) * (size[first:stop].max() == size[peak]))
    return float(widest * (lag_s[1] - lag_s[0]))


def moveout(
    values: ArrayLike, lag_s: ArrayLike, ray_parameter_s_km: float, reference_s_km: float = REFERENCE_S_KM
) -> Floats:
    """Stretch time so that every Ps conversion in iasp91 lies where it would at the reference."""
    base_km, vp_km_s, vs_km_s = _EARTH.T
    own_s, wanted_s = (
        np.cumsum(
            np.diff(base_km, prepend=0) * (vertical_slowness(vs_km_s, p) - vertical_slowness(vp_km_s, p))
        )
        for p in (ray_parameter_s_km, reference_s_km)
    )
    lags = np.asarray(lag_s, float)
    source_s = np.where(lags > 0, np.interp(lags, np.append(0, wanted_s), np.append(0, own_s)), lags)
    return np.asarray(np.interp(source_s, lags, np.asarray(values, float), right=np.nan))


def mean_and_deviation(traces: Floats) -> tuple[Floats, Floats]:
    """At each lag, over the traces that reach it. The deviation is NaN where under two do."""
    counts = np.isfinite(traces).sum(axis=0)
    mean = np.nansum(traces, axis=0) / np.where(counts > 0, counts, np.nan)
    return mean, np.sqrt(np.nansum((traces - mean) ** 2, axis=0) / np.where(counts > 1, counts - 1, np.nan))
