"""Settling the whole cycles that a phase leaves open."""

from collections.abc import Sequence

import numpy as np

from khola.methods.dispersion.ridge import Ridge
from khola.methods.dispersion.sides import Floats

# ln(c / U) in crust whose velocity rises with depth. A basin can raise it far, but little lowers it.
_USUAL_EXCESS, _EXCESS_SD_BELOW, _EXCESS_SD_ABOVE = 0.10, 0.05, 0.10
_NETWORK_SD = 0.04
# A path that is slow in group velocity is slow in phase too, by about this share, give or take the second.
_FOLLOWING, _FOLLOWING_SD = 0.7, 0.4
_FASTEST_RATIO = 1.2
_LEAD, _WORST_COST = 5.0, 16.0
_CLEAR_SNR, _LONG_END_RATIO = 5.0, 1.3
_FEWEST_CURVES = 3


def settle_branches(
    ridges: Sequence[Ridge], fastest_km_s: float, known: Sequence[Floats] = ()
) -> list[int | None]:
    """The cycles to add to each ridge's phase, or None where two branches are about as likely.

    Branches lie furthest apart at the longest period, where phase velocity should be a little over
    group velocity. The pairs that this settles give a mean curve, which settles longer paths in turn.
    `known` is such a curve from elsewhere: periods, and phase and group velocities.
    """
    cycles = [_best(ridge, fastest_km_s, known) for ridge in ridges]
    for _ in range(0 if len(known) else 3):
        curve = mean_curve(ridges, cycles)
        cycles = [_best(ridge, fastest_km_s, curve) for ridge in ridges]
    return cycles


def mean_curve(ridges: Sequence[Ridge], cycles: Sequence[int | None]) -> list[Floats]:
    """Periods and the median phase and group velocities, where three or more pairs have one.

    Empty if none do.
    """
    settled = [(ridge, count) for ridge, count in zip(ridges, cycles, strict=True) if count is not None]
    if len(settled) < _FEWEST_CURVES:
        return []
    period_s = np.geomspace(
        min(r.period_s[0] for r, _ in settled), max(r.period_s[-1] for r, _ in settled), 60
    )
    curves = np.array(
        [np.interp(period_s, r.period_s, r.phase_km_s(count), np.nan, np.nan) for r, count in settled]
    )
    groups = np.array([np.interp(period_s, r.period_s, r.group_km_s, np.nan, np.nan) for r, _ in settled])
    enough = np.isfinite(curves).sum(axis=0) >= _FEWEST_CURVES
    return (
        [period_s[enough], *(np.nanmedian(each[:, enough], axis=0) for each in (curves, groups))]
        if enough.any()
        else []
    )


def _best(ridge: Ridge, fastest_km_s: float, curve: Sequence[Floats]) -> int | None:
    clear = ridge.snr >= min(_CLEAR_SNR, ridge.snr.max())
    long_end = clear & (ridge.period_s >= ridge.period_s[clear][-1] / _LONG_END_RATIO)
    last = np.flatnonzero(long_end)[-1]
    nearest = round(
        ridge.group_time_s[last] / ridge.period_s[last] / 1.1 - ridge.phase_rad[last] / (2 * np.pi)
    )
    cycles = nearest + np.arange(-6, 5)
    phase_km_s = ridge.phase_km_s(cycles)
    excess = np.log(phase_km_s / ridge.group_km_s)[:, long_end].mean(axis=1) - _USUAL_EXCESS
    cost = (excess / np.where(excess < 0, _EXCESS_SD_BELOW, _EXCESS_SD_ABOVE)) ** 2
    expected_km_s = (
        np.interp(ridge.period_s, curve[0], curve[1], np.nan, np.nan)
        if len(curve)
        else np.nan * ridge.period_s
    )
    if (shared := clear & np.isfinite(expected_km_s)).any():
        shared &= ridge.period_s >= ridge.period_s[shared][-1] / _LONG_END_RATIO
        slower = np.log(ridge.group_km_s / np.interp(ridge.period_s, curve[0], curve[2]))[shared].mean()
        apart = np.log(phase_km_s / expected_km_s)[:, shared].mean(axis=1) - _FOLLOWING * slower
        apart /= np.hypot(_NETWORK_SD, _FOLLOWING_SD * slower)
        # Heavy tails keep an unusual path from being forced onto a wrong branch.
        cost += 4 * np.log1p(apart**2 / 3)
    cost = np.where(
        phase_km_s[:, last] <= _FASTEST_RATIO * fastest_km_s, np.nan_to_num(cost, nan=np.inf), np.inf
    )
    best, second = np.argsort(cost)[:2]
    return int(cycles[best]) if cost[best] <= _WORST_COST and cost[second] - cost[best] >= _LEAD else None
