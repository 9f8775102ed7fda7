from concurrent.futures import ThreadPoolExecutor

import numpy as np
import obspy
import pytest

from khola.readers.stations import read_stations

FREQUENCY_HZ = np.geomspace(0.001, 400, 500)
S = 2j * np.pi * FREQUENCY_HZ


@pytest.fixture
def epoch(write, station_xml, channel_xml):
    return lambda **changes: read_stations([write(station_xml(channel_xml(**changes)))]).at("XF.A.00.HHZ", 0)


@pytest.mark.parametrize(
    ("units", "factor"),
    [("m/s", 1), ("nm/s", 1e9), ("µm/sec", 1e6), ("M/S**2", S), ("nm/s^2", 1e9 * S), ("m", 1 / S)],
)
def test_units_convert_to_velocity_as_the_closed_form_does(epoch, units, factor):
    response = epoch(units=units).response
    np.testing.assert_allclose(response(FREQUENCY_HZ), 1000 * S / (S + 1) * factor, rtol=1e-4)
    assert response(np.zeros(1)) == 0


@pytest.mark.parametrize(
    "name",
    [
        "noise-piton-ya/YA.stations.xml",
        "psd-kapi/RESP.KAPI.II.00.BHZ.txt",
        "himalaya-geometry/stationxml/XF.H0330.xml",
    ],
)
def test_real_responses_agree_with_evalresp(data, name):
    stations = read_stations([data / name])
    for network in obspy.read_inventory(data / name):
        for station, channel in ((site, channel) for site in network for channel in site):
            code = f"{network.code}.{station.code}.{channel.location_code}.{channel.code}"
            response = stations.at(code, channel.start_date.ns).response
            frequency_hz = np.geomspace(1e-4, 0.45 * channel.sample_rate, 999)
            expected = channel.response.get_evalresp_response_for_frequencies(frequency_hz, "VEL")
            np.testing.assert_allclose(response(frequency_hz), expected, rtol=1e-3)
            assert np.isfinite(response(np.linspace(0, 5 * channel.sample_rate, 1001))).all()


def test_responses_compare_by_value(epoch):
    assert len({epoch().response, epoch(units="M/S").response}) == 1
    different = epoch(), epoch(gain=2), epoch(pole=-2), epoch(units="nm/s"), epoch(units="m")
    assert len({each.response for each in different}) == len({each.fingerprint for each in different}) == 5


def test_fingerprint_is_the_same_in_every_process(epoch):
    assert epoch().fingerprint == "9291187ef39e"


def test_threads_get_their_own_answers(epoch):
    gains = range(11, 19)
    responses = [epoch(gain=gain).response for gain in gains]
    with ThreadPoolExecutor(8) as pool:
        for gain, values in zip(gains, pool.map(lambda each: each(FREQUENCY_HZ), responses), strict=True):
            np.testing.assert_allclose(values, gain * S / (S + 1), rtol=1e-4)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"stages": 0}, "no stages"),
        ({"stages": 2}, "evalresp rejects"),
        ({"gain": 0}, "evalresp rejects"),
        ({"units": "Pa"}, "'Pa' is not ground motion"),
        ({"pole": "1e999"}, "zero or NaN"),
        ({"pole": "-0,5"}, "malformed"),
    ],
)
def test_a_bad_response_is_one_warning_and_prints_nothing(
    write, station_xml, channel_xml, capfd, fault, reason
):
    channels = channel_xml("HHE", **fault), channel_xml("HHZ"), channel_xml("HDF", units="Pa")
    stations = read_stations([write(station_xml(*channels))])
    assert stations.at("XF.A.00.HHE", 0).response is None
    assert stations.at("XF.A.00.HHZ", 0).response is not None
    (warning,) = stations.warnings
    assert "XF.A.00.HHE" in warning
    assert reason in warning
    assert capfd.readouterr() == ("", "")


def test_an_overall_sensitivity_is_kept_in_si_units(epoch):
    assert epoch(stages=0, units="nm/s", gain=2).sensitivity == (2e9, "M/S")
    assert epoch(stages=0, units="Pa").sensitivity is None
    assert epoch(stages=0, gain=0).sensitivity is None
    assert epoch(stages=0, gain=2).fingerprint != epoch(stages=0).fingerprint
