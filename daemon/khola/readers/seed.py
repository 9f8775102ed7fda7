"""Dataless SEED and RESP, through ObsPy."""

import io
import math
from dataclasses import replace
from typing import Any

from khola.core.codes import channel_id
from khola.core.errors import InputError, one_line
from khola.core.text import decode
from khola.core.times import EARLIEST_NS, LATEST_NS, within_range_ns
from khola.readers.epochs import Epoch
from khola.readers.metadata import Metadata
from khola.readers.quiet import quiet_obspy
from khola.readers.responses import response_or_fault


def parse_dataless(data: bytes, source: str) -> Metadata:
    metadata = Metadata()
    for network in _inventory(data, "SEED", source):
        for station in network:
            metadata.add(_site(f"{network.code}.{station.code}", station), source)
            for channel in station:
                epoch = _channel(network, station, channel)
                metadata.add(epoch, source, response_or_fault(channel.response, epoch.sampling_hz))
    return metadata


def parse_resp(data: bytes, source: str) -> Metadata:
    """RESP holds no position, so its epochs have NaN where ObsPy invents one."""
    metadata = Metadata()
    text = "\n".join(decode(data).splitlines()) + "\n"
    for network in _inventory(text.encode(), "RESP", source):
        for station in network:
            for channel in station:
                epoch = _channel(network, station, channel)
                epoch = replace(epoch, latitude=math.nan, longitude=math.nan, elevation_m=None)
                metadata.add(epoch, source, response_or_fault(channel.response, epoch.sampling_hz))
    return metadata


def _inventory(data: bytes, file_format: str, source: str) -> Any:
    from obspy import read_inventory  # Slow to import, and a table does not need it.

    try:
        with quiet_obspy():
            # Given a name, ObsPy would expand wildcards and download URLs.
            return read_inventory(io.BytesIO(data), format=file_format)
    except Exception as error:  # Its parser raises whatever a malformed field leads to.
        raise InputError(
            f"{source}: broken {file_format} ({one_line(error)[:120]}); export or download it again"
        ) from None


def _site(code: str, node: Any) -> Epoch:
    start_ns, end_ns = _bound_ns(node.start_date, EARLIEST_NS), _bound_ns(node.end_date, LATEST_NS)
    return Epoch(code, start_ns, end_ns, float(node.latitude), float(node.longitude), float(node.elevation))


def _channel(network: Any, station: Any, channel: Any) -> Epoch:
    # RESP writes a blank location as ??.
    code = channel_id(network.code, station.code, channel.location_code.strip("?"), channel.code)
    return replace(
        _site(code, channel),
        sampling_hz=float(channel.sample_rate) if channel.sample_rate else None,
        azimuth_deg=None if channel.azimuth is None else float(channel.azimuth),
        dip_deg=None if channel.dip is None else float(channel.dip),
    )


def _bound_ns(moment: Any, open_ns: int) -> int:
    return open_ns if moment is None else within_range_ns(int(moment.ns))
