"""The tabulated pulses against the whole wavefield, from pygrt-kit. `pytest -s` prints the agreement."""

import numpy as np
import obspy
import pytest

from khola.methods.surface_waves import LayeredModel
from khola.simulate.impacts import CRUST
from khola.simulate.pulses import LEAD_S, SAMPLING_HZ, STEP_KM, tabulate_pulses

WEATHERED = LayeredModel(
    (0.3, 1.0, 0.0), (3.5, 4.8, 5.6), (2.0, 2.7, 3.2), (2300, 2500, 2700), (100, 160, 300), (50, 80, 150)
)
DISTANCES_KM = (5, 10, 20)
PEER_HZ, DURATION_S = 16, 16
FREQUENCY_HZ = np.arange(PEER_HZ * DURATION_S // 2) / DURATION_S


def peer_spectra(model, folder):
    """Upward velocity in m/s for a downward impulse of 1 N s, at each distance."""
    pygrt = pytest.importorskip("pygrt")
    # pygrt-kit takes the velocities at its Nyquist frequency, and Khola at 1 Hz.
    vp, vs = (
        np.multiply(speed, 1 + np.log(PEER_HZ / 2) / (np.pi * np.array(q)))
        for speed, q in ((model.vp_km_s, model.qp), (model.vs_km_s, model.qs))
    )
    columns = model.thickness_km, vp, vs, np.divide(model.density_kg_m3, 1000), model.qp, model.qs
    np.savetxt(folder / "model", np.column_stack(columns), fmt="%.6f")
    pygrt.PyModel1D(grn=folder / "green", modelpath=folder / "model").greenfn(
        depsrc=0,
        deprcv=0,
        dists=DISTANCES_KM,
        nt=PEER_HZ * DURATION_S,
        dt=1 / PEER_HZ,
        gf_source=["VF"],
        nthreads=1,
        print_log=False,
    )
    for distance_km in DISTANCES_KM:
        (path,) = folder.glob(f"green/*_{distance_km}/VFZ.sac")
        displacement_m = 1e-12 * obspy.read(path)[0].data.astype(float)  # From 1e-15 cm per dyne.
        yield 2j * np.pi * FREQUENCY_HZ * np.fft.rfft(displacement_m)[:-1] / PEER_HZ


def own_spectra(model):
    table = tabulate_pulses(model, max(DISTANCES_KM))
    for distance_km in DISTANCES_KM:
        row = round(distance_km / STEP_KM)
        pulse = table.samples[table.bounds[row] : table.bounds[row + 1]]
        time_s = (table.delays[row] + np.arange(len(pulse))) / SAMPLING_HZ - LEAD_S
        yield np.exp(-2j * np.pi * np.outer(FREQUENCY_HZ, time_s)) @ pulse / SAMPLING_HZ


def arrival(spectrum, centre_hz):
    """The time in s of the envelope's peak in a narrow band, and the analytic signal there."""
    signal = np.fft.ifft(spectrum * np.exp(-2 * (FREQUENCY_HZ - centre_hz) ** 2), 1000 * DURATION_S)
    return np.abs(signal).argmax() / 1000, signal


@pytest.mark.parametrize("model", [CRUST, WEATHERED], ids=["crust", "weathered"])
def test_arrival_amplitude_and_polarity_agree_with_pygrt(model, tmp_path):
    for distance_km, own, peer in zip(
        DISTANCES_KM, own_spectra(model), peer_spectra(model, tmp_path), strict=True
    ):
        for centre_hz in (2, 4, 6):
            (own_s, own_signal), (peer_s, peer_signal) = arrival(own, centre_hz), arrival(peer, centre_hz)
            level_db = 20 * np.log10(np.abs(own_signal).max() / np.abs(peer_signal).max())
            phase_deg = np.angle(np.vdot(peer_signal, own_signal), deg=True)
            print(distance_km, "km", centre_hz, f"Hz: {own_s} s, peer {peer_s} s, {level_db:+.2f} dB")
            assert own_s == pytest.approx(peer_s, abs=1 / SAMPLING_HZ, rel=0.01)
            assert abs(level_db) < 1
            assert abs(phase_deg) < 30
