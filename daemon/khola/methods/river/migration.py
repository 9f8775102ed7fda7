"""Envelope migration: how well each place explains the correlations' peaks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from khola.methods.compiled import kernel
from khola.methods.river.envelopes import Envelopes

# Points are taken in tiles whose running sums stay in cache while the pairs go by.
_TILE_POINTS = 512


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
    """The selected, scaled envelopes, laid out for the kernel and divided by their number."""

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
        amplitude = envelopes.scaled() if scale else envelopes.amplitude
        self.weighted = amplitude * (chosen / np.maximum(self.counts, 1)).astype(np.float32)[:, None]
        # A lag beyond the stack is no evidence either way, so it reads the envelope's mean.
        neutral = self.weighted.mean(axis=1, keepdims=True)
        self.table = np.concatenate([neutral, self.weighted, neutral, neutral], axis=1)
        self.lag_step_s = envelopes.lag_step_s
        self.distance_km = np.linalg.norm(stations[:, None] - points, axis=2).astype(np.float32)

    def at(self, velocity_km_s: float) -> NDArray[np.float32]:
        if not velocity_km_s > 0:
            raise ValueError("velocities must be positive")
        lags_per_km = np.float32(1 / (velocity_km_s * self.lag_step_s))
        return _sum_at_lags(self.table, self.pairs, self.distance_km, lags_per_km).T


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
    # The tapered ends would lower the mean, by ever more standard deviations as pairs are added.
    untapered = migration.weighted[:, envelopes.is_untapered]
    chance, spread = untapered.mean(axis=1).sum(axis=0), np.sqrt(untapered.var(axis=1).sum(axis=0))
    significance = (best_peak - chance) / np.where(spread > 0, spread, np.nan)
    return VelocityScan(migration.counts, best_velocity, significance, best)


@kernel
def _sum_at_lags(
    table: NDArray[np.float32],
    pairs: NDArray[np.intp],
    distance_km: NDArray[np.float32],
    lags_per_km: np.float32,
) -> NDArray[np.float32]:
    lags, frequencies = table.shape[1:]
    points = distance_km.shape[1]
    zero_lag, last_lag = np.float32((lags - 2) // 2), np.float32(lags - 2)
    total = np.zeros((points, frequencies), np.float32)
    for tile in range(0, points, _TILE_POINTS):
        for pair in range(len(pairs)):
            first, second, envelope = distance_km[pairs[pair, 0]], distance_km[pairs[pair, 1]], table[pair]
            for point in range(tile, min(tile + _TILE_POINTS, points)):
                position = zero_lag + (second[point] - first[point]) * lags_per_km
                position = min(max(position, np.float32(0)), last_lag)
                lag = int(position)
                fraction = position - np.float32(lag)
                before, after, row = envelope[lag], envelope[lag + 1], total[point]
                for frequency in range(frequencies):
                    row[frequency] += before[frequency] + fraction * (after[frequency] - before[frequency])
    return total
