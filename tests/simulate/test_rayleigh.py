"""The Rayleigh mode against closed forms and disba."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from khola.methods.surface_waves import LayeredModel, rayleigh_mode, vertical_green_function

ROCK = LayeredModel((0.0,), (5.6,), (3.2,), (2700.0,), (100.0,), (100.0,))
VALLEY_FILL = LayeredModel(
    (0.02, 0.3, 2.0, 0.0),
    (0.9, 2.5, 4.8, 5.6),
    (0.35, 1.3, 2.7, 3.2),
    (1800.0, 2200.0, 2500.0, 2700.0),
    (40.0, 100.0, 200.0, 400.0),
    (20.0, 50.0, 100.0, 200.0),
)


@pytest.mark.parametrize("vp_km_s", [4.6, 5.6, 16.0])
def test_a_half_space_is_lambs_solution(vp_km_s):
    """Lamb's response is a wavenumber integral, and the Rayleigh wave is the residue at its pole."""
    ratio = (3.2 / vp_km_s) ** 2

    def rayleigh_function(slowness):  # In units of the shear slowness.
        square = slowness**2
        return (2 * square - 1) ** 2 - 4 * square * np.sqrt((square - ratio) * (square - 1))

    pole = brentq(rayleigh_function, 1, 1.5)
    slope = (rayleigh_function(pole + 1e-6) - rayleigh_function(pole - 1e-6)) / 2e-6
    frequency_hz = np.array([0.1, 3, 24])
    shear_per_m, rigidity_pa = 2 * np.pi * frequency_hz / 3200, 2700 * 3200.0**2
    excitation_m_n = shear_per_m * pole * np.sqrt(pole**2 - ratio) / (2 * rigidity_pa * -slope)

    mode = rayleigh_mode(replace(ROCK, vp_km_s=(vp_km_s,)), frequency_hz)
    np.testing.assert_allclose([mode.phase_km_s, mode.group_km_s], 3.2 / pole, rtol=1e-5)
    np.testing.assert_allclose(mode.quality_factor, 100, rtol=1e-5)
    np.testing.assert_allclose(mode.excitation_m_n, excitation_m_n, rtol=1e-4)


def test_layers_agree_with_disba():
    disba = pytest.importorskip("disba")
    frequency_hz = np.geomspace(24, 0.2, 25)
    model = VALLEY_FILL
    layers = np.array([model.thickness_km, model.vp_km_s, model.vs_km_s, np.divide(model.density_kg_m3, 1e3)])
    phase, above, below = (
        disba.PhaseDispersion(*layers, dc=0.0005)(1 / (frequency_hz * factor)).velocity
        for factor in (1, 1.002, 0.998)
    )
    mode = rayleigh_mode(model, frequency_hz)
    np.testing.assert_allclose(mode.phase_km_s, phase, rtol=1e-4)
    np.testing.assert_allclose(mode.group_km_s, 0.004 / (1.002 / above - 0.998 / below), rtol=5e-3)


def test_q_weighs_each_layer_by_its_hold_on_the_phase_velocity():
    """Raising every velocity by the share e / Q raises c by the share e c / (U Q of the mode)."""
    model, step = VALLEY_FILL, 0.01
    faster = replace(
        model,
        vp_km_s=tuple(model.vp_km_s * (1 + step / np.array(model.qp))),
        vs_km_s=tuple(model.vs_km_s * (1 + step / np.array(model.qs))),
    )
    mode, shifted = (rayleigh_mode(each, [0.5, 2, 5, 15]) for each in (model, faster))
    expected = step * mode.phase_km_s / mode.group_km_s / (shifted.phase_km_s / mode.phase_km_s - 1)
    np.testing.assert_allclose(mode.quality_factor, expected, rtol=0.01)


@pytest.mark.parametrize(
    "change", [{"vs_km_s": (0.0,)}, {"vp_km_s": (3.3,)}, {"qs": (np.nan,)}, {"qp": (100.0, 100.0)}]
)
def test_impossible_models_are_refused(change):
    with pytest.raises(ValueError, match=r"positive|solid|each layer"):
        replace(ROCK, **change)


def test_zero_frequency_and_distance_are_refused():
    with pytest.raises(ValueError, match="frequency_hz"):
        rayleigh_mode(ROCK, [0, 1])
    with pytest.raises(ValueError, match="distance_km"):
        vertical_green_function(rayleigh_mode(ROCK, 1), 0)
