from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy import Trace, read_inventory
from obspy.signal.filter import bandpass

from khola.methods.noise import Recipe, Segment, correlate, long_fft, prepare
from khola.readers.responses import VelocityResponse

PLAIN = Recipe((0.5, 4.0), 20.0, 300, normalization="none")


def tones(time_s):
    return sum(np.sin(2 * np.pi * hertz * time_s + hertz) for hertz in (1.3, 1.57, 1.9))


def unit(values):
    return values / np.linalg.norm(values)


@given(st.integers(1, 3000), st.integers(0, 400), st.integers(2, 5))
def test_correlation_is_the_direct_sum(length, max_lag, channels):
    traces = np.random.default_rng(length).normal(size=(channels, length)).astype(np.float32)
    pairs = [*combinations(range(channels), 2), (1, 0), (0, 0)]
    for (a, b), found in zip(pairs, correlate(traces, pairs, max_lag), strict=True):
        direct = np.correlate(np.pad(traces[b].astype(float), max_lag), traces[a].astype(float), "valid")
        np.testing.assert_allclose(found, direct, atol=2e-6 * max(length, 10))


@given(st.integers(1, 5000), st.integers(0, 50))
def test_the_folded_fft_is_numpys(count, padding):
    samples, length = np.random.default_rng(count).normal(size=count).astype(np.float32), count + padding
    spectrum = long_fft.rfft(samples, length)
    np.testing.assert_allclose(spectrum, np.fft.rfft(samples, length), atol=1e-5 * length**0.5)
    for other in (length, length // 3 + 1, 2 * length + 1):
        np.testing.assert_allclose(long_fft.irfft(spectrum, other), np.fft.irfft(spectrum, other), atol=1e-4)


def test_a_wave_from_first_to_second_is_at_positive_lag():
    first, second = np.zeros((2, 100))
    first[40], second[47] = 1, 1
    assert correlate([first, second], [(0, 1)], 10)[0].argmax() == 10 + 7


@pytest.mark.parametrize("rate_hz", [20, 18.8, 40, 40.000016, 40.01, 50, 62.5, 100, 12.5, 1000 / 7])
@pytest.mark.parametrize("start_s", [0, 0.0037, 0.049, 3.21])
def test_resampling_shifts_no_time(rate_hz, start_s):
    time_s = start_s + np.arange(int((300 - start_s) * rate_hz)) / rate_hz
    found = prepare([Segment(start_s, rate_hz, 1e6 + 5 * time_s + tones(time_s))], PLAIN)
    middle = slice(600, -600)
    # A shift of 0.2 ms would exceed this.
    assert np.linalg.norm(unit(found[middle]) - unit(tones(np.arange(6000) / 20)[middle])) < 2e-3


def test_the_band_pass_matches_a_zero_phase_butterworth():
    samples = np.random.default_rng(1).normal(size=30000)
    recipe = Recipe((0.5, 2.0), 100.0, 300, normalization="none")
    expected = bandpass(samples, 0.5, 2.0, 100, corners=4, zerophase=True)
    found = prepare([Segment(0, 100, samples)], recipe)
    assert unit(found[3000:-3000]) @ unit(expected[3000:-3000]) > 0.9999


def test_energy_above_the_new_nyquist_is_not_aliased():
    time_s = np.arange(30000) / 100
    found = prepare([Segment(0, 100, tones(time_s) + 1000 * np.sin(2 * np.pi * 18 * time_s))], PLAIN)
    assert unit(found[600:-600]) @ unit(tones(np.arange(6000) / 20)[600:-600]) > 0.9999


def test_response_removal_matches_obspy():
    response = read_inventory().get_response("BW.RJOB..EHZ", "2007-01-01")
    trace = Trace(np.random.default_rng(2).normal(size=60000), {"sampling_rate": 200.0, "response": response})
    found = prepare([Segment(0, 200, trace.data.copy())], PLAIN, VelocityResponse(response, 200))
    counts = prepare([Segment(0, 200, trace.data.copy())], PLAIN)
    trace.remove_response(output="VEL", water_level=None, pre_filt=(0.05, 0.1, 20, 30))
    expected = bandpass(trace.data, 0.5, 4, 200, corners=4, zerophase=True)[::10]
    assert unit(found[600:-600]) @ unit(expected[600:-600]) > 0.999
    assert unit(counts[600:-600]) @ unit(expected[600:-600]) < 0.8


@pytest.mark.parametrize("normalization", ["one-bit", "running-mean"])
def test_normalisation_tames_an_earthquake(normalization):
    samples = np.random.default_rng(3).normal(size=6000)
    samples[3000:3600] *= 1000
    found = prepare([Segment(0, 20, samples)], Recipe((0.5, 4.0), 20, 300, normalization))
    assert np.sum(found[3000:3600] ** 2) == pytest.approx(0.1, abs=0.03)


def test_whitening_flattens_the_band_and_empties_the_rest():
    red = np.cumsum(np.random.default_rng(4).normal(size=6000))
    spectrum = np.abs(np.fft.rfft(prepare([Segment(0, 20, red)], Recipe((1, 4), 20, 300, whiten=True))))
    hertz = np.fft.rfftfreq(6000, 1 / 20)
    inside = spectrum[(hertz > 1.1) & (hertz < 3.7)]
    assert inside.std() / inside.mean() < 0.01
    assert spectrum[(hertz < 0.99) | (hertz > 4.01)].max() < 0.01 * inside.mean()


@pytest.mark.parametrize("whiten", [False, True])
def test_a_gap_stays_empty(whiten):
    samples = np.random.default_rng(5).normal(size=6000)
    segments = [Segment(0, 20, samples[:2000] + 1e4), Segment(130, 20, samples[2600:])]
    found = prepare(segments, Recipe((1, 4), 20, 300, whiten=whiten))
    assert not found[2000:2600].any()
    assert np.count_nonzero(found) == 5400
    assert np.sum(found**2) == pytest.approx(1, abs=1e-5)


def test_a_window_with_too_little_signal_gives_nothing():
    samples = np.random.default_rng(6).normal(size=6000)
    assert prepare([], PLAIN) is None
    assert prepare([Segment(0, 20, samples[:4000])], PLAIN) is None
    assert prepare([Segment(0, 20, np.full(6000, 17))], PLAIN) is None
    assert prepare([Segment(0, 1, samples[:300])], PLAIN) is None
