"""Correlations of many pairs, at short lags only."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

# Cross-spectral matrices are formed a few frequencies at a time, so that they stay in cache.
_CHUNK_ELEMENTS = 2**17


def correlate(traces: ArrayLike, pairs: ArrayLike, max_lag: int) -> NDArray[np.float32]:
    """C(t) = sum over u of a(u) b(u + t), for t from -max_lag to max_lag samples.

    `traces` has one row per channel, and `pairs` one row of indices (a, b) per correlation. A
    wave that travels from a to b appears at positive lag. Nothing wraps around: the result is the
    direct sum, to single precision.

    The traces are cut into blocks a few lags long (overlap-save). The blocks' cross-spectra are
    summed by one matrix product per frequency, which leaves one short inverse FFT per pair.
    """
    samples = np.asarray(traces, np.float32)
    first, second = np.asarray(pairs, np.intp).reshape(-1, 2).T
    if samples.ndim != 2 or max_lag < 0:
        raise ValueError("traces must have one row per channel, and max_lag must not be negative")
    channels, length = samples.shape
    fft_length = scipy.fft.next_fast_len(max(4 * max_lag, 256), real=True)
    hop = fft_length - 2 * max_lag
    blocks = -(-length // hop)
    bins = fft_length // 2 + 1

    leading = np.empty((channels, bins, blocks), np.complex64)
    trailing = np.empty((channels, bins, blocks), np.complex64)
    padded = np.zeros(blocks * hop + 2 * max_lag, np.float32)
    for channel, trace in enumerate(samples):
        padded[max_lag : max_lag + length] = trace
        core = padded[max_lag : max_lag + blocks * hop].reshape(blocks, hop)
        np.conjugate(scipy.fft.rfft(core, fft_length).T, out=leading[channel])
        trailing[channel] = scipy.fft.rfft(sliding_window_view(padded, fft_length)[::hop]).T

    cross = np.empty((len(first), bins), np.complex64)
    step = max(16, _CHUNK_ELEMENTS // channels**2)
    for start in range(0, bins, step):
        chunk = slice(start, start + step)
        matrices = leading[:, chunk].transpose(1, 0, 2) @ trailing[:, chunk].transpose(1, 2, 0)
        cross[:, chunk] = matrices.reshape(len(matrices), -1).take(first * channels + second, axis=1).T
    return np.ascontiguousarray(scipy.fft.irfft(cross, fft_length)[:, : 2 * max_lag + 1])
