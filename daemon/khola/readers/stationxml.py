"""StationXML.

ObsPy is given one response at a time. Given a whole file, it fails on the first bad value anywhere,
drops channels that lack a depth, and parses a response again for every channel that repeats it.
"""

import io
import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from xml.etree.ElementTree import Element, tostring

from khola.core.codes import channel_id
from khola.core.dates import parse_lone_moment
from khola.core.errors import InputError, one_line
from khola.core.times import EARLIEST_NS, LATEST_NS, from_datetime, within_range_ns
from khola.readers.epochs import Epoch
from khola.readers.markup import parse_xml
from khola.readers.metadata import Metadata
from khola.readers.positions import checked_position
from khola.readers.quiet import quiet_obspy
from khola.readers.responses import VelocityResponse, parse_sensitivity, response_or_fault

_POSITION = "<Latitude>0</Latitude><Longitude>0</Longitude><Elevation>0</Elevation>"
_AROUND_A_RESPONSE = (
    '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2">'
    "<Source>Khola</Source><Created>2000-01-01T00:00:00Z</Created>"
    f'<Network code="XX"><Station code="X">{_POSITION}<Site><Name>X</Name></Site>'
    f'<Channel code="X" locationCode="">{_POSITION}<Depth>0</Depth>{{}}</Channel>'
    "</Station></Network></FDSNStationXML>"
)
_CONSTANTS = re.compile(r"<\w+:(?:Real|Imaginary|NormalizationFactor|Value)\b[^>]*>([^<]*)")

_ResponseParser = Callable[[str, float | None], VelocityResponse | str]


def parse_stationxml(data: bytes, source: str) -> Metadata:
    root = parse_xml(data, source)
    if not root.tag.endswith("FDSNStationXML"):
        raise InputError(f"{source}: this XML is not StationXML; convert it to FDSN StationXML")
    metadata = Metadata()
    parse_response = cache(_parse_response)
    for network in root.iterfind("{*}Network"):
        for station in network.iterfind("{*}Station"):
            _add_station(metadata, network.get("code", "").strip(), station, source, parse_response)
    return metadata


def _add_station(
    metadata: Metadata, network: str, station: Element, source: str, parse_response: _ResponseParser
) -> None:
    name = station.get("code", "").strip()
    site = _epoch(f"{network}.{name}", station, source)
    metadata.add(site, source)
    for channel in station.iterfind("{*}Channel"):
        code = channel_id(network, name, channel.get("locationCode", ""), channel.get("code", ""))
        epoch = _epoch(code, channel, source, site)
        response = channel.find("{*}Response")
        if response is None:
            metadata.add(epoch, source, "it has no stages")
        else:
            response.tail = None
            value, units = (
                response.findtext("{*}InstrumentSensitivity/" + path, "")
                for path in ("{*}Value", "{*}InputUnits/{*}Name")
            )
            epoch = replace(epoch, sensitivity=parse_sensitivity(value, units))
            metadata.add(epoch, source, parse_response(tostring(response, "unicode"), epoch.sampling_hz))


def _epoch(code: str, node: Element, source: str, site: Epoch | None = None) -> Epoch:
    where = f"{source}, {one_line(code)[:40]}"
    latitude, longitude = _number(node, "Latitude", where), _number(node, "Longitude", where)
    if latitude is None or longitude is None:
        if site is None:
            raise InputError(f"{where}: no position; add its Latitude and Longitude")
        latitude, longitude = site.latitude, site.longitude
    return Epoch(
        code,
        _bound_ns(node, "startDate", EARLIEST_NS, where),
        _bound_ns(node, "endDate", LATEST_NS, where),
        *checked_position(latitude, longitude, where),
        elevation_m=_number(node, "Elevation", where),
        sampling_hz=_number(node, "SampleRate", where) or None,
        azimuth_deg=_number(node, "Azimuth", where),
        dip_deg=_number(node, "Dip", where),
    )


def _number(node: Element, tag: str, where: str) -> float | None:
    text = node.findtext("{*}" + tag, "").strip()
    try:
        number = float(text or "nan")
    except ValueError:
        raise InputError(f"{where}: {tag} {text[:40]!r} is not a number; write it like 28.25") from None
    return number if math.isfinite(number) else None


def _bound_ns(node: Element, attribute: str, open_ns: int, where: str) -> int:
    text = node.get(attribute, "").strip()
    try:
        return within_range_ns(from_datetime(parse_lone_moment(text))) if text else open_ns
    except ValueError as fault:
        raise InputError(f"{where}: {attribute} {text[:40]!r} {fault}") from None


def _parse_response(xml: str, sampling_hz: float | None) -> VelocityResponse | str:
    from obspy import read_inventory  # Slow to import, and a table does not need it.

    try:
        for text in _CONSTANTS.findall(xml):
            float(text)  # ObsPy would take a mistyped pole for 0.
        with quiet_obspy():
            document = io.BytesIO(_AROUND_A_RESPONSE.format(xml).encode())
            response = read_inventory(document, format="STATIONXML")[0][0][0].response
    except Exception as error:  # ObsPy raises whatever a missing or malformed element leads to.
        return f"it is malformed ({one_line(error)})"
    return response_or_fault(response, sampling_hz)
