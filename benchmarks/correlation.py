"""Khola's correlation beside MSNoise's functions: simulated noise, 50 Hz, 1 h, 40 s of lag, all pairs."""

import tracemalloc
from collections.abc import Callable
from itertools import combinations

from harness import cpu_seconds, heading

# isort: split
import numpy as np
import scipy.fft
from msnoise.move2obspy import myCorr2, whiten2
from scipy.signal.windows import tukey

from khola.methods.noise import Recipe, Segment, correlate, prepare

RATE_HZ, WINDOW_S, MAX_LAG = 50.0, 3600, 2000
RECIPE = Recipe((1.0, 20.0), RATE_HZ, WINDOW_S, "one-bit", whiten=True)


def with_khola(counts: np.ndarray, pairs: list[tuple[int, int]]) -> np.ndarray:
    """Detrend, taper, band-pass, one-bit, whitening, correlation."""
    return correlate([prepare([Segment(0, RATE_HZ, row)], RECIPE) for row in counts], pairs, MAX_LAG)


def with_msnoise(counts: np.ndarray, pairs: list[tuple[int, int]]) -> np.ndarray:
    """Demean, one-bit, taper, whitening, correlation, in single precision. It is spared the band-pass."""
    traces = np.sign(counts - counts.mean(axis=1, keepdims=True)).astype(np.float32)
    traces *= tukey(traces.shape[1], 0.08).astype(np.float32)
    length = scipy.fft.next_fast_len(traces.shape[1])
    spectra = scipy.fft.fft(traces, length)
    low, high = (round(corner_hz * length / RATE_HZ) for corner_hz in RECIPE.band_hz)
    whiten2(spectra, length, low - 100, high + 100, low, high, None, "B")
    found = myCorr2(spectra, MAX_LAG, None, [(pair, *pair) for pair in pairs], nfft=length)
    return np.array([found[pair] for pair in pairs])


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def compare(stations: int) -> None:
    rng = np.random.default_rng(stations)
    common = rng.normal(0, 500, round(RATE_HZ * WINDOW_S))
    counts = np.int32([np.roll(common, 7 * k) + rng.normal(0, 500, len(common)) for k in range(stations)])
    pairs = list(combinations(range(stations), 2))
    ours, theirs = (lambda: with_khola(counts, pairs)), (lambda: with_msnoise(counts, pairs))
    # In turns, so that both meet the same machine and the same state of the allocator.
    turns = [(cpu_seconds(ours, 1), cpu_seconds(theirs, 1)) for _ in range(7 if stations < 50 else 3)]
    ours_s, theirs_s = np.median(turns, axis=0)

    found = ours()
    first, last = (prepare([Segment(0, RATE_HZ, counts[k])], RECIPE).astype(float) for k in (0, -1))
    direct = np.correlate(np.pad(last, MAX_LAG), first, "valid")
    error = np.abs(found[stations - 2] - direct).max() / np.abs(direct).max()
    likeness = np.corrcoef(found[0], with_msnoise(counts[:2], [(0, 1)])[0])[0, 1]
    print(
        f"{stations:4} stations: Khola {ours_s:.2f} s, MSNoise {theirs_s:.2f} s,"
        f" {theirs_s / ours_s:.1f} times as fast;"
        f" {peak_bytes(ours) / peak_bytes(theirs):.1f} times the memory;"
        f" {error:.0e} from the direct sum; correlates {likeness:.2f} with MSNoise's"
    )


if __name__ == "__main__":
    heading(__doc__)
    compare(20)
    compare(100)
