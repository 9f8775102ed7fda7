"""Channel (`NET.STA.LOC.CHA`) and station (`NET.STA`) identifiers."""

import re
from fnmatch import fnmatchcase
from functools import lru_cache

# Codes become folder names, so they hold no dot, slash or space.
_STATION = r"[A-Za-z0-9-]{0,8}\.[A-Za-z0-9-]{1,8}"
_VALID_STATION = re.compile(_STATION)
_VALID_CHANNEL = re.compile(_STATION + r"\.[A-Za-z0-9-]{0,8}\.[A-Za-z0-9][A-Za-z0-9_]{0,11}")


def is_valid_station(station: str) -> bool:
    return _VALID_STATION.fullmatch(station) is not None


def is_valid_channel(channel: str) -> bool:
    return _VALID_CHANNEL.fullmatch(channel) is not None


def channel_id(network: str, station: str, location: str, channel: str) -> str:
    """Join four codes. Some software writes a blank location as `--`."""
    location = location.strip()
    return f"{network.strip()}.{station.strip()}.{'' if location == '--' else location}.{channel.strip()}"


@lru_cache(maxsize=65536)
def station_of(channel: str) -> str:
    return ".".join(channel.split(".")[:2])


@lru_cache(maxsize=65536)
def matches(code: str, pattern: str) -> bool:
    """Match the last parts of a code: `HHZ`, `00.HH?` and `XF.*.*.HHZ` all fit `XF.A.00.HHZ`."""
    return all(
        fnmatchcase(part, "" if wanted == "--" else wanted)
        for part, wanted in zip(reversed(code.split(".")), reversed(pattern.split(".")), strict=False)
    )
