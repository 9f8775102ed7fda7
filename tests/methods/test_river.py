from itertools import combinations

import numpy as np
import pytest
from scipy.signal import hilbert

from khola.methods.geodesy import LocalPlane, distance_km
from khola.methods.river import Grid, map_coherence, migrate, narrowband_envelopes
from khola.methods.river.migration import scan_velocities

RATE_HZ = 50
LAG_S = np.arange(-1000, 1001) / RATE_HZ
STATIONS = np.random.default_rng(0).uniform(-8, 8, (9, 2))
PAIRS = np.array(list(combinations(range(9), 2)))
VELOCITIES = np.arange(1, 5.01, 0.1)


def pulses(source_km, velocity_km_s):
    """The exact correlations of one white source."""
    distance = np.linalg.norm(STATIONS - source_km, axis=1)
    delay_s = (distance[PAIRS[:, 1]] - distance[PAIRS[:, 0]]) / velocity_km_s
    return np.sinc(40 * (LAG_S - delay_s[:, None]))


def locate(stacks, **options):
    envelopes = narrowband_envelopes(stacks, RATE_HZ, [3, 4, 5, 6])
    grid = Grid.around(STATIONS, 5, 0.5)
    return map_coherence(
        envelopes, envelopes.snr >= 3.5, PAIRS, STATIONS, grid, [[0, 0]], VELOCITIES, **options
    )


def test_envelopes_match_a_filtered_hilbert_transform():
    stack = np.random.default_rng(1).normal(size=len(LAG_S))
    envelopes = narrowband_envelopes([stack], RATE_HZ, [4.0])
    gain = np.exp(-0.5 * ((np.fft.rfftfreq(8192, 1 / RATE_HZ) - 4) / 0.25) ** 2)
    expected = np.abs(hilbert(np.fft.irfft(np.fft.rfft(stack, 8192) * gain)))[: len(stack)]
    found = envelopes.amplitude[0, :, 0]
    lag_s = (np.arange(len(found)) - len(found) // 2) * envelopes.lag_step_s
    inner = np.abs(lag_s) < 16
    np.testing.assert_allclose(
        found[inner], np.interp(lag_s, LAG_S, expected)[inner], atol=0.01 * expected.max()
    )


def test_strong_low_frequencies_do_not_leak_at_the_ends():
    stack = 300 * np.cos(2 * np.pi * 1.1 * LAG_S) + np.sinc(40 * (LAG_S - 3))
    envelopes = narrowband_envelopes([stack], RATE_HZ, [9.0])
    assert envelopes.lag_s[envelopes.amplitude[0].argmax()] == pytest.approx(3, abs=0.1)


def test_migration_matches_the_closed_form():
    source, points = np.array([2.0, -1.0]), np.random.default_rng(2).uniform(-10, 10, (50, 2))
    found = migrate(narrowband_envelopes(pulses(source, 3), RATE_HZ, [5]), True, PAIRS, STATIONS, points, 3)
    extra_km = np.linalg.norm(points[:, None] - STATIONS, axis=2) - np.linalg.norm(source - STATIONS, axis=1)
    misfit_s = (extra_km[:, PAIRS[:, 1]] - extra_km[:, PAIRS[:, 0]]) / 3
    np.testing.assert_allclose(
        found[0], np.exp(-0.5 * (2 * np.pi * 0.25 * misfit_s) ** 2).mean(axis=1), atol=0.01
    )


def test_a_point_source_is_found():
    result = locate(pulses([2.2, -1.1], 2.4))
    assert result.reason is None
    assert np.linalg.norm(result.peak_km - [2.2, -1.1]) < 0.4
    assert result.velocity_km_s == pytest.approx(2.4, abs=0.11)


@pytest.mark.parametrize("seed", range(5))
def test_unrelated_noise_passes_the_snr_test_but_is_not_reliable(seed):
    result = locate(np.random.default_rng(seed).normal(size=(len(PAIRS), len(LAG_S))))
    assert result.pairs > 30
    assert "unrelated noise" in result.reason


def test_chance_does_not_grow_with_the_number_of_pairs():
    random, pairs = np.random.default_rng(0), list(combinations(range(30), 2))
    envelopes = narrowband_envelopes(random.normal(size=(len(pairs), len(LAG_S))), RATE_HZ, range(3, 20))
    scan = scan_velocities(envelopes, True, pairs, random.uniform(-8, 8, (30, 2)), [[0, 0]], [1])
    assert scan.significance.mean() == pytest.approx(0, abs=0.6)


def test_a_peak_in_one_band_must_stand_higher():
    stacks = pulses([2, -1], 3)
    heights = locate(stacks).scan.significance
    assert locate(stacks, min_significance=0.9 * heights.min()).reason is None
    envelopes, grid = narrowband_envelopes(stacks, RATE_HZ, [3]), Grid.around(STATIONS, 5, 0.5)
    geometry = envelopes, envelopes.snr > 0, PAIRS, STATIONS, grid, [[0, 0]], VELOCITIES
    assert "no peak" in map_coherence(*geometry, min_significance=0.9 * heights[0]).reason
    assert map_coherence(*geometry, min_significance=0.7 * heights[0]).reason is None


def test_each_doubt_has_its_reason():
    assert "velocity is on the edge" in locate(pulses([1, 1], 6.5)).reason
    assert "edge of the map" in locate(pulses([60, 10], 3)).reason
    assert "too few pairs" in locate(pulses([1, 1], 3), min_pairs=37).reason


def test_bad_indices_are_refused_before_the_kernel():
    envelopes = narrowband_envelopes(pulses([0, 0], 3), RATE_HZ, [5])
    with pytest.raises(ValueError, match="station indices"):
        migrate(envelopes, True, PAIRS + 1, STATIONS, [[0, 0]], 3)


@pytest.mark.parametrize(
    ("latitude", "longitude"), [([28, 28.2], [85, 85.2]), ([-71, -71.1], [179.8, -179.7])]
)
def test_the_plane_keeps_distances_anywhere(latitude, longitude):
    plane = LocalPlane.around(latitude, longitude)
    points = plane.to_km(latitude, longitude)
    expected = distance_km(latitude[0], longitude[0], latitude[1], longitude[1])
    assert np.linalg.norm(points[1] - points[0]) == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(plane.to_degrees(points), [latitude, longitude])
