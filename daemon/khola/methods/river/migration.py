"""Envelope migration: how well each place explains the correlations' peaks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from khola.methods.compiled import kernel
from khola.methods.river.envelopes import Envelopes, in_parts

# Points are taken in tiles whose running sums stay in cache while the pairs go by.
_TILE_POINTS = 2048
# Frequencies are taken in groups of a fixed size, which compiles to whole vector instructions.
_LANES = 32


@dataclass(frozen=True)
class VelocityScan:
    """Each frequency's best migration. Values are NaN for a frequency with no pair.

    `significance` is the height of the peak above the mean of the same envelopes read at random
    lags, in standard deviations of that mean. `coherence` is indexed by frequency and point.
    """

    pairs: NDArray[np.intp]
    velocity_km_s: NDArray[np.float64]
    significance: NDArray[np.float64]
    coherence: NDArray[np.float32]


class _Migration:
    """The selected, scaled envelopes, laid out for the kernel and divided by their number.

    `chance` and `spread` are the mean and deviation of their sum, were each read at a random lag.
    """

    def __init__(
        self,
        envelopes: Envelopes,
        selected: ArrayLike,
        pairs: ArrayLike,
        stations_km: ArrayLike,
        points_km: ArrayLike,
        scale: bool = True,
    ) -> None:
        self.pairs = np.ascontiguousarray(pairs, np.intp).reshape(-1, 2)
        stations, points = np.asarray(stations_km, float), np.asarray(points_km, float).reshape(-1, 2)
        chosen = np.broadcast_to(np.asarray(selected, bool), envelopes.amplitude.shape[::2])
        # The kernel checks no index.
        if len(self.pairs) != len(chosen) or not np.all((self.pairs >= 0) & (self.pairs < len(stations))):
            raise ValueError("pairs must hold two station indices for each envelope")
        if not (np.isfinite(stations).all() and np.isfinite(points).all()):
            raise ValueError("positions must be finite")
        self.counts = chosen.sum(axis=0)
        weights = (chosen / np.maximum(self.counts, 1)).astype(np.float32)[:, None]
        lags, frequencies = envelopes.amplitude.shape[1:]
        self.tables = np.zeros((math.ceil(frequencies / _LANES), len(chosen), lags + 3, _LANES), np.float32)
        self.chance, variance = np.zeros((2, frequencies))
        for some, part in in_parts(envelopes):
            weighted = (part.scaled() if scale else part.amplitude) * weights[some]
            # A lag beyond the stack is no evidence either way, so it reads the envelope's mean.
            neutral = weighted.mean(axis=1, keepdims=True)
            padded = np.concatenate([neutral, weighted, neutral, neutral], axis=1)
            for table, first in zip(self.tables, range(0, frequencies, _LANES), strict=True):
                table[some, :, : frequencies - first] = padded[..., first : first + _LANES]
            # The tapered ends would lower the mean, by ever more standard deviations as pairs are added.
            untapered = weighted[:, envelopes.is_untapered]
            self.chance += untapered.mean(axis=1).sum(axis=0)
            variance += untapered.var(axis=1).sum(axis=0)
        self.spread = np.sqrt(variance)
        self.lag_step_s = envelopes.lag_step_s
        self.distance_km = np.linalg.norm(stations[:, None] - points, axis=2).astype(np.float32)

    def at(self, velocity_km_s: float) -> NDArray[np.float32]:
        if not velocity_km_s > 0:
            raise ValueError("velocities must be positive")
        lags_per_km = np.float32(1 / (velocity_km_s * self.lag_step_s))
        sums = [_sum_at_lags(table, self.pairs, self.distance_km, lags_per_km).T for table in self.tables]
        return np.concatenate(sums)[: len(self.counts)]


def migrate(
    envelopes: Envelopes,
    selected: ArrayLike,
    pairs: ArrayLike,
    stations_km: ArrayLike,
    points_km: ArrayLike,
    velocity_km_s: ArrayLike,
    *,
    scale: bool = True,
) -> NDArray[np.float32]:
    """Coherence by frequency and point, at one velocity or at one per frequency.

    A point's coherence is the mean, over the selected pairs, of the scaled envelope at the lag
    (r_second - r_first) / v, where r is the distance from the point to a station (Burtin et al.
    2010, section 3.1). `selected` is indexed by pair and frequency, and `pairs` holds indices
    into `stations_km`. Positions are east and north on a plane. A frequency with no pair, or
    whose velocity is NaN, gives NaN. With `scale` off, the envelopes are taken as they are.
    """
    migration = _Migration(envelopes, selected, pairs, stations_km, points_km, scale)
    velocities = np.broadcast_to(np.asarray(velocity_km_s, float), migration.counts.shape)
    coherence = np.full((len(velocities), migration.distance_km.shape[1]), np.nan, np.float32)
    for velocity in np.unique(velocities[~np.isnan(velocities)]):
        rows = (velocities == velocity) & (migration.counts > 0)
        coherence[rows] = migration.at(velocity)[rows]
    return coherence


def scan_velocities(
    envelopes: Envelopes,
    selected: ArrayLike,
    pairs: ArrayLike,
    stations_km: ArrayLike,
    points_km: ArrayLike,
    velocities_km_s: ArrayLike,
) -> VelocityScan:
    """Migrate at every velocity, and keep for each frequency the map with the highest peak."""
    migration = _Migration(envelopes, selected, pairs, stations_km, points_km)
    frequencies = len(migration.counts)
    best_peak, best_velocity = np.zeros(frequencies), np.full(frequencies, np.nan)
    best = np.full((frequencies, migration.distance_km.shape[1]), np.nan, np.float32)
    for velocity in np.atleast_1d(np.asarray(velocities_km_s, float)):
        coherence = migration.at(velocity)
        peak = coherence.max(axis=1)
        better = peak > best_peak
        best_peak[better], best_velocity[better], best[better] = peak[better], velocity, coherence[better]
    significance = (best_peak - migration.chance) / np.where(migration.spread > 0, migration.spread, np.nan)
    return VelocityScan(migration.counts, best_velocity, significance, best)


@kernel
def _sum_at_lags(
    table: NDArray[np.float32],
    pairs: NDArray[np.intp],
    distance_km: NDArray[np.float32],
    lags_per_km: np.float32,
) -> NDArray[np.float32]:
    lags, points = table.shape[1], distance_km.shape[1]
    zero_lag, last_lag = np.float32((lags - 2) // 2), np.float32(lags - 2)
    total = np.zeros((points, _LANES), np.float32)
    offsets, fractions = np.empty(_TILE_POINTS, np.uint32), np.empty(_TILE_POINTS, np.float32)
    for tile in range(0, points, _TILE_POINTS):
        count = min(_TILE_POINTS, points - tile)
        sums = total[tile : tile + count].reshape(-1)
        for pair in range(len(pairs)):
            first, second = distance_km[pairs[pair, 0], tile:], distance_km[pairs[pair, 1], tile:]
            envelope = table[pair].reshape(-1)
            for point in range(count):
                position = zero_lag + (second[point] - first[point]) * lags_per_km
                position = min(max(position, np.float32(0)), last_lag)
                lag = np.int32(position)
                offsets[point], fractions[point] = lag * _LANES, position - np.float32(lag)
            for point in range(count):
                # Unsigned, since the test for a negative index would stop the vectoriser.
                source, target = np.uint64(offsets[point]), np.uint64(point * _LANES)
                fraction = fractions[point]
                for lane in range(_LANES):
                    before = envelope[source + np.uint64(lane)]
                    after = envelope[source + np.uint64(lane + _LANES)]
                    sums[target + np.uint64(lane)] += before + fraction * (after - before)
    return total
