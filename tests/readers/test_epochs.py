from dataclasses import replace

from khola.readers.epochs import Epoch, Stations
from khola.readers.stations import read_stations

CHANNEL = "XF.A.00.HHZ"


def test_look_up_falls_back_from_channel_to_station_to_nearest_position():
    channel, site = Epoch(CHANNEL, 10, 20, 1, 1, dip_deg=-90), Epoch("XF.A", 5, 30, 2, 2)
    stations = Stations([channel, site, Epoch(CHANNEL, 100, 200, 3, 3, dip_deg=-90)])
    assert (stations.codes, stations.channels) == (["XF.A"], [CHANNEL])
    assert stations.at(CHANNEL, 10) == channel
    assert stations.at(CHANNEL, 20) == stations.at("XF.A.10.HHZ", 10) == site
    assert stations.at(CHANNEL, 40).latitude == 2
    assert stations.at(CHANNEL, 90) == Epoch("XF.A", 100, 200, 3, 3)
    assert stations.at("XF.B.00.HHZ", 10) is None


def test_of_overlapping_epochs_a_response_wins_and_then_the_latest_start(write, station_xml, channel_xml):
    response = read_stations([write(station_xml(channel_xml()))]).at(CHANNEL, 0).response
    epochs = [Epoch(CHANNEL, 0, 50, 1, 1, response=response), Epoch(CHANNEL, 10, 99, 2, 2)]
    stations = Stations([*epochs, Epoch(CHANNEL, 20, 99, 3, 3)])
    assert [stations.at(CHANNEL, time_ns).latitude for time_ns in (30, 60)] == [1, 3]


def test_an_empty_network_code_finds_a_unique_station():
    stations = Stations(Epoch(code, 0, 9, 1, 1) for code in (CHANNEL, "XF.B", "YA.B"))
    assert stations.at(".A.00.HHZ", 0).code == CHANNEL
    assert stations.at(".B.00.HHZ", 0) is None


def test_fingerprint_ignores_only_the_dates():
    epoch = Epoch(CHANNEL, 0, 9, 28, 85, azimuth_deg=0)
    assert replace(epoch, start_ns=1, end_ns=5, latitude=28.0).fingerprint == epoch.fingerprint
    fields = "latitude", "longitude", "elevation_m", "sampling_hz", "azimuth_deg", "dip_deg"
    assert len({epoch.fingerprint, *(replace(epoch, **{name: 7}).fingerprint for name in fields)}) == 7
