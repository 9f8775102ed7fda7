"""Multiple-filter analysis: one ridge of arrivals through the periods, and its phase.

A first pass follows the peaks of narrow-band envelopes. A second takes that dispersion out of the
spectrum and measures what is left, which removes the bias of filtering a chirp.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from khola.methods.dispersion.filters import ALPHA, FilterBank
from khola.methods.dispersion.sides import Floats

_RIVAL_RATIO = 0.6
_LARGEST_STEP_RATIO, _LARGEST_STEP_PERIODS = 0.06, 0.4
_LARGEST_DETUNING = 0.2
_LEAST_SNR, _FEWEST_CYCLES = 3.0, 1.5
_FEWEST_FILTERS = 4
_NO_ENERGY = "the stack has no energy at this period"


@dataclass(frozen=True)
class Ridge:
    """By rising instantaneous period. `phase_rad` is wavenumber times distance, but for a multiple of 2 pi.

    `ends` say why it stops at its short and at its long end.
    """

    distance_km: float
    period_s: Floats
    group_time_s: Floats
    group_time_sd_s: Floats
    phase_rad: Floats
    phase_sd_rad: Floats
    snr: Floats
    ends: tuple[str, str]

    @property
    def group_km_s(self) -> Floats:
        return self.distance_km / self.group_time_s

    def phase_km_s(self, cycles: ArrayLike) -> Floats:
        """With that many cycles added, along a last axis of periods.

        NaN where the phase is then not positive.
        """
        phase_rad = self.phase_rad + 2 * np.pi * np.asarray(cycles, float)[..., None]
        return np.asarray(
            2 * np.pi * self.distance_km / self.period_s / np.where(phase_rad > 0, phase_rad, np.nan)
        )


def follow_ridge(
    side: ArrayLike,
    sampling_hz: float,
    distance_km: float,
    period_s: tuple[float, float],
    velocity_km_s: tuple[float, float],
    parts: ArrayLike = (),
) -> Ridge | None:
    """From the clearest period outwards, for as long as the next peak is near. None if there is no such run.

    `side` starts at zero lag. `parts` are the same side of three or more sub-stacks, whose scatter
    gives the errors where it exceeds what the noise implies.
    """
    bank = FilterBank(np.asarray(side, float), sampling_hz, period_s)
    noise = bank.noise(distance_km, velocity_km_s)
    used, times_s, ends = _trace(bank, noise, distance_km / velocity_km_s[1], distance_km / velocity_km_s[0])
    if len(used) < _FEWEST_FILTERS:
        return None
    return _refine(bank, used, times_s, noise, np.asarray(parts, float), distance_km, ends)


def _refine(
    bank: FilterBank,
    used: list[int],
    times_s: Floats,
    noise: Floats,
    sub_stacks: Floats,
    distance_km: float,
    ends: tuple[str, str],
) -> Ridge | None:
    """The second pass, from the first one's time in each filter that it used."""
    gains, omega = bank.gains[used], bank.omega
    centres = _measure(gains * bank.spectrum, omega, times_s)[1]
    order = np.argsort(centres)
    delay_s = np.interp(omega, centres[order], times_s[order])
    taken_rad = np.append(0, np.cumsum(np.diff(omega) * (delay_s[1:] + delay_s[:-1]) / 2))
    matched = gains * np.exp(1j * taken_rad)
    # A Gaussian envelope's logarithm has this curvature, which makes each step a Newton step.
    variance_s2, left_s = 2 * ALPHA / (2 * np.pi / bank.period_s[used]) ** 2, np.zeros(len(used))
    for _ in range(4):
        slope = _measure(matched * bank.spectrum, omega, left_s)[2]
        left_s = left_s + (variance_s2 * slope).clip(-bank.period_s[used] / 4, bank.period_s[used] / 4)
    value, centres, _ = _measure(matched * bank.spectrum, omega, left_s)
    # The spectrum of a noise correlation is J0(k r), whose outgoing half leads by pi / 4.
    phase_rad = (
        np.unwrap(centres * left_s - np.angle(value)) + np.interp(centres, omega, taken_rad) + np.pi / 4
    )
    snr = np.abs(value) / noise[used]
    time_sd_s, phase_sd_rad = np.sqrt(variance_s2 / 2) / snr, 1 / snr
    if len(sub_stacks) >= 3:
        kernels, spectra = matched * np.exp(1j * omega * left_s[:, None]), bank.transform(sub_stacks)
        values = spectra @ kernels.T / value
        rates = spectra @ (1j * (omega - centres[:, None]) * kernels).T / value
        scale = np.sqrt(len(sub_stacks)) * np.abs(values.real.mean(axis=0))
        time_sd_s = np.maximum(time_sd_s, variance_s2 * rates.real.std(axis=0, ddof=1) / scale)
        phase_sd_rad = np.maximum(phase_sd_rad, values.imag.std(axis=0, ddof=1) / scale)
    # A large correction by the second pass means that the curve bends within a filter, and is in doubt.
    time_sd_s = np.maximum(time_sd_s, np.abs(left_s))
    # At the band's edge, or beside a hole in the spectrum, a filter passes other periods than its own.
    kept = np.abs(centres * bank.period_s[used] / (2 * np.pi) - 1) <= _LARGEST_DETUNING
    kept &= np.where(kept, centres, np.inf) <= np.minimum.accumulate(np.where(kept, centres, np.inf))
    if kept.sum() < _FEWEST_FILTERS:
        return None
    group_time_s = np.interp(centres, omega, delay_s) + left_s
    columns = 2 * np.pi / centres, group_time_s, time_sd_s, phase_rad, phase_sd_rad, snr
    periods, group_s, group_sd_s, phases, phases_sd, snrs = (column[kept] for column in columns)
    reasons = ends[0] if kept[0] else _NO_ENERGY, ends[1] if kept[-1] else _NO_ENERGY
    return Ridge(distance_km, periods, group_s, group_sd_s, phases, phases_sd, snrs, reasons)


def _measure(
    spectra: NDArray[np.complex128], omega: Floats, times_s: Floats
) -> tuple[NDArray[np.complex128], Floats, Floats]:
    """Each row's analytic signal at its time, its angular frequency, and the slope of its log envelope."""
    turned = spectra * np.exp(1j * omega * times_s[:, None])
    value = turned.sum(axis=1)
    rate = turned @ omega / value
    return value, rate.real, -rate.imag


def _trace(
    bank: FilterBank, noise: Floats, earliest_s: float, latest_s: float
) -> tuple[list[int], Floats, tuple[str, str]]:
    envelopes, lag_s = bank.envelopes, bank.lag_s
    inside = (lag_s[1:-1] >= earliest_s) & (lag_s[1:-1] <= latest_s)
    is_peak = (envelopes[:, 1:-1] > envelopes[:, :-2]) & (envelopes[:, 1:-1] >= envelopes[:, 2:]) & inside
    heights = np.where(is_peak, envelopes[:, 1:-1], 0)
    clarity = heights.max(axis=1) / noise * (lag_s[heights.argmax(axis=1) + 1] >= 2 * bank.period_s)
    # Neighbours must be clear too, so that one lucky filter cannot start the ridge.
    start = int(np.minimum(clarity, np.minimum(np.roll(clarity, 1), np.roll(clarity, -1))).argmax())
    if clarity[start] < _LEAST_SNR:
        return [], np.empty(0), ("", "")
    chosen, ends = {start: int(heights[start].argmax())}, []
    for step in (-1, 1):
        index, reason = start, None
        while reason is None:
            previous, index = chosen[index], index + step
            if not 0 <= index < len(noise):
                reason = _NO_ENERGY
            elif not len(peaks := np.flatnonzero(is_peak[index])):
                reason = "there is no arrival within the velocities searched"
            else:
                peak = int(peaks[np.abs(peaks - previous).argmin()])
                reason = _why_broken(
                    heights[index], noise[index], lag_s[1:], peak, previous, bank.period_s[index]
                )
                chosen |= {} if reason else {index: peak}
        ends.append(reason)
    used = sorted(chosen)
    at = np.array([chosen[index] for index in used]) + 1
    before, top, after = (np.log(envelopes[used, at + side]) for side in (-1, 0, 1))
    return (
        used,
        lag_s[at] + lag_s[1] * (before - after) / (2 * (before - 2 * top + after)),
        (ends[0], ends[1]),
    )


def _why_broken(
    heights: Floats, noise: float, lag_s: Floats, peak: int, previous: int, period_s: float
) -> str | None:
    if lag_s[peak] < _FEWEST_CYCLES * period_s:
        return "the path is too few wavelengths long"
    if heights[peak] < _LEAST_SNR * noise:
        return "the ridge is lost in the noise"
    allowed_s = max(_LARGEST_STEP_RATIO * lag_s[previous], _LARGEST_STEP_PERIODS * period_s) + lag_s[0]
    if abs(lag_s[peak] - lag_s[previous]) > allowed_s:
        return "the ridge breaks"
    if heights[peak] < _RIVAL_RATIO * heights.max():
        return "another arrival is stronger than the ridge"
    return None
