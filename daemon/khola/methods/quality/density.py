"""Power spectral density, by the recipe of McNamara and Buland that ObsPy's PPSD follows."""

import math
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from khola.methods.noise.conditioning import Response

PERIODS_S: NDArray[np.float64] = 2 ** (np.arange(-56, 73) / 8)
"""Eighths of an octave, from 1/128 s to 512 s."""

_TAPER_SHARE = 0.1
_FEWEST_SAMPLES = 64
_FRAMES_AT_ONCE = 8


def smoothed_density_db(samples: ArrayLike, sampling_hz: float) -> NDArray[np.float64]:
    """The one-sided density at `PERIODS_S`, in dB relative to 1 count^2/Hz. NaN where it is not resolved.

    Frames are the longest power of two within a quarter of the samples, and overlap by three
    quarters. Each loses its trend and is tapered. Their mean density is averaged in decibels over
    an octave around each period.
    """
    values = np.asarray(samples)
    if len(values) < _FEWEST_SAMPLES:
        return np.full(len(PERIODS_S), np.nan)
    length = _frame_length(len(values))
    taper, trend, tapered_trend = _frame_tools(length)
    centred = (values - values.mean(dtype=np.float64)).astype(np.float32)
    # Squares of ground motion in metres can underflow single precision.
    peak = float(max(centred.max(), -centred.min())) or 1.0
    centred /= np.float32(peak)
    frames, power = sliding_window_view(centred, length)[:: length // 4], np.zeros(length + 2, np.float32)
    for first in range(0, len(frames), _FRAMES_AT_ONCE):
        some = np.array(frames[first : first + _FRAMES_AT_ONCE])
        fitted = (some @ trend.T) @ tapered_trend
        some *= taper
        some -= fitted
        parts = scipy.fft.rfft(some).view(np.float32)
        power += np.einsum("ij,ij->j", parts, parts)
    scale = 2 * peak**2 / (len(frames) * sampling_hz * float(np.square(taper, dtype=np.float64).sum()))
    with np.errstate(divide="ignore"):
        return _smooth(10 * np.log10(power[2::2] + power[3::2]), sampling_hz) + 10 * math.log10(scale)


@lru_cache(maxsize=1024)
def acceleration_correction_db(response: Response, samples: int, sampling_hz: float) -> NDArray[np.float64]:
    """What turns `smoothed_density_db` of that many samples into dB relative to 1 (m/s^2)^2/Hz."""
    frequency_hz = scipy.fft.rfftfreq(_frame_length(max(samples, _FEWEST_SAMPLES)), 1 / sampling_hz)[1:]
    with np.errstate(divide="ignore"):
        return _smooth(20 * np.log10(2 * np.pi * frequency_hz / np.abs(response(frequency_hz))), sampling_hz)


def _frame_length(samples: int) -> int:
    return 1 << (samples // 4).bit_length() - 1


@lru_cache(maxsize=16)
def _frame_tools(length: int) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.float32]]:
    """The taper; an orthonormal basis of straight lines; and that basis tapered."""
    position = np.linspace(-1, 1, length)
    taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(position)) / (2 * _TAPER_SHARE), 1)) ** 2
    trend = np.stack([np.ones(length) / math.sqrt(length), position / np.linalg.norm(position)])
    return taper.astype(np.float32), trend.astype(np.float32), (trend * taper).astype(np.float32)


def _smooth(decibels: NDArray[np.floating], sampling_hz: float) -> NDArray[np.float64]:
    """From the bins above zero frequency, to octave means."""
    centres = 2 * len(decibels) / sampling_hz / PERIODS_S
    first = np.ceil(centres / math.sqrt(2)).clip(1, len(decibels)).astype(int) - 1
    stop = np.floor(centres * math.sqrt(2)).clip(1, len(decibels)).astype(int)
    known = np.isfinite(decibels)
    sums = np.append(0, np.cumsum(np.where(known, decibels, 0), dtype=np.float64))
    counts = np.append(0, np.cumsum(known))
    bins = counts[stop] - counts[first]
    resolved = (centres >= 1) & (centres <= len(decibels)) & (bins > 0)
    return np.where(resolved, (sums[stop] - sums[first]) / bins.clip(1), np.nan)
