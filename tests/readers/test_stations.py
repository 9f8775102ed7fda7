import math

import pytest

from khola.core.errors import InputError
from khola.core.times import EARLIEST_NS, LATEST_NS, parse_time
from khola.readers.epochs import Epoch
from khola.readers.stations import read_stations

HEADER = "network,station,latitude,longitude,elevation\n"
KAPI = "II.KAPI.00.BHZ"
KAPI_RESP = "psd-kapi/RESP.KAPI.II.00.BHZ.txt"


def ns(text):
    return parse_time(text, "test")


def test_table_keeps_codes_as_text_and_wraps_longitude(write):
    stations = read_stations([write(HEADER + "NA,007,19.5,204.75,\n")])
    assert stations.epochs == (Epoch("NA.007", EARLIEST_NS, LATEST_NS, 19.5, -155.25),)


def test_fdsn_text_at_channel_level(write):
    path = write(
        "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Azimuth|Dip|SampleRate|StartTime|EndTime\n"
        "XF|A|--|BHN|28.1|85.2|900|238|0|18.8|2003-05-01T00:00:00|2599-12-31T23:59:59\n"
    )
    expected = Epoch("XF.A..BHN", ns("2003-05-01"), LATEST_NS, 28.1, 85.2, 900, 18.8, 238, 0)
    assert read_stations([path]).epochs == (expected,)


def test_bad_codes_and_rival_positions_are_warnings(write):
    stations = read_stations([write(HEADER + "XF,A,28,85,0\nXF,a/b,28,85,0\nXF,A,29,85,0\n")])
    assert [epoch.latitude for epoch in stations.epochs] == [28]
    assert "line 3: skipped 'XF.a/b'" in stations.warnings[0]
    assert "XF.A has two positions" in stations.warnings[1]


def test_bands_locations_and_epochs_stay_apart(write, station_xml, channel_xml):
    document = station_xml(
        channel_xml("BHN", azimuth=238, dates='endDate="2020-01-01T00:00:00"'),
        channel_xml("BHN", azimuth=1, dates='startDate="2020-01-01T00:00:00"'),
        channel_xml("BHN", "10", azimuth=2),
        channel_xml("HHN", azimuth=3),
    )
    stations, change_ns = read_stations([write(document)]), ns("2020-01-01")
    assert stations.channels == ["XF.A.00.BHN", "XF.A.00.HHN", "XF.A.10.BHN"]
    assert [stations.at(channel, change_ns).azimuth_deg for channel in stations.channels] == [1, 3, 2]
    assert stations.at("XF.A.00.BHN", change_ns - 1).azimuth_deg == 238


def test_a_file_given_twice_counts_once_whatever_its_name(write, station_xml, channel_xml):
    document = station_xml(channel_xml())
    paths = [write(document, "[a]*?.csv"), write(document.encode("utf-16"), "http:/copy")]
    stations = read_stations(paths + paths)
    assert [epoch.code for epoch in stations.epochs] == ["XF.A", "XF.A.00.HHZ"]
    assert not stations.warnings


def test_folder_passes_over_other_files_and_warns_of_broken_ones(write, tmp_path, station_xml):
    write(HEADER + "XF,B,28,85,0\n", "deep/er/list")
    write("Lists (network, station, lat, lon) are below.\n", "README")
    write(b"000001D " + bytes(504), "waveform")
    write("<quakeml/>", "events.xml")
    write(station_xml()[:-9], "cut.xml")
    stations = read_stations([tmp_path])
    assert stations.codes == ["XF.B"]
    (warning,) = stations.warnings
    assert "cut.xml: broken XML" in warning


def test_nothing_to_read_is_an_error(write, tmp_path):
    write("Nothing yet.", "README")
    with pytest.raises(InputError, match="no stations in it"):
        read_stations([tmp_path])
    with pytest.raises(InputError, match="No such file"):
        read_stations([tmp_path / "absent"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "XF,A,120.5,28,0", "line 2: latitude 120.5 .* swapped"),
        ("station,lat,lon\nA,1,2", "no header names network"),
        (HEADER + "XF,A B,1,2,0", "no usable station"),
        ("<quakeml/>", "not station metadata"),
        (bytes(range(256)), "not station metadata"),
        ("<FDSNStationXML/>", "no stations"),
        ("000001V 010 junk", "broken SEED"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><FDSNStationXML>&b;</FDSNStationXML>', "entities"),
        ('<!DOCTYPE a SYSTEM "other.dtd"><FDSNStationXML/>', "external references"),
    ],
)
def test_a_broken_file_named_directly_is_an_error(write, content, message):
    with pytest.raises(InputError, match=message):
        read_stations([write(content)])


def test_whitespace_table_with_spaces_in_site_names(data):
    stations = read_stations([data / "himalaya-geometry/sta_GANSSER.txt"])
    assert len(stations.codes) == 45
    assert stations.epochs[0] == Epoch(
        "XA.BHE01", ns("2013-01-28"), ns("2014-04-07"), 26.80247, 91.50078, 123
    )


def test_dataless_and_xml_beside_waveforms(data):
    stations = read_stations([data / "noise-piton-ya"])
    assert (len(stations.codes), stations.warnings) == (21, ())
    merged, alone = (
        each.at("YA.UV05.00.HHZ", ns("2010-09-01"))
        for each in (stations, read_stations([data / "noise-piton-ya/YA.stations.xml"]))
    )
    assert (merged.latitude, merged.dip_deg, merged.sampling_hz) == (alone.latitude, -90, 100)
    assert merged.response([1.0]) == pytest.approx(alone.response([1.0]))


def test_resp_completes_stationxml(data):
    stations = read_stations([data / "psd-kapi"])
    epoch = stations.at(KAPI, ns("2013-01-06"))
    assert (epoch.latitude, epoch.longitude, epoch.dip_deg, epoch.sampling_hz) == (-5.0142, 119.7517, -90, 20)
    assert all(epoch.response for epoch in stations.epochs if epoch.code == KAPI)
    assert not any(KAPI in warning for warning in stations.warnings)
    assert any("II.KAPI.10.BHZ" in warning for warning in stations.warnings)


def test_resp_follows_a_station_that_a_table_moves(data, write):
    table = write("net,sta,lat,lon,start,end\nII,KAPI,1,2,,2013-01-06\nII,KAPI,3,4,2013-01-06,\n")
    stations = read_stations([data / KAPI_RESP, table])
    before, after = (stations.at(KAPI, ns(day)) for day in ("2013-01-05", "2013-01-06"))
    assert (before.latitude, after.latitude, after.elevation_m, stations.warnings) == (1, 3, None, ())
    assert before.response == after.response is not None


def test_resp_alone_has_a_response_and_no_position(data, write):
    stations = read_stations([write((data / KAPI_RESP).read_text().replace("\n", "\r\n"))])
    epoch = stations.at(KAPI, ns("2013-01-06"))
    assert epoch.response
    assert math.isnan(epoch.latitude) and math.isnan(epoch.longitude) and epoch.elevation_m is None
    (warning,) = stations.warnings
    assert "II.KAPI has no position" in warning
