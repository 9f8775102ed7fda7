"""Decoding miniSEED 2 and 3 records, and telling waveforms from everything else."""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pymseed import MiniSEEDError, MS3Record, get_error_messages, sourceid2nslc

from khola.core.codes import channel_id, is_valid_channel
from khola.core.errors import one_line
from khola.core.times import DAY_NS, EARLIEST_NS, LATEST_NS, SECOND_NS

SkipReason = Literal["corrupt", "not_waveform", "bad_code", "future"]

# The opening bytes of a version 2 or version 3 record.
RECORD_START = re.compile(rb"[0-9 \x00]{6}[DRQM][ \x00]|MS\x03")

_VERSION_3_QUALITY = re.compile(rb'"Time"\s*:\s*\{[^}]*"Quality"\s*:\s*(\d{1,3})')
_LONGEST_RECORD_NS = 32 * DAY_NS
# Samples more exact than a microsecond could not be archived as they were used.
_TIME_STEP_NS = 1000


@dataclass(slots=True, eq=False)
class Record:
    """A waveform record. It covers `start_ns` up to one sample period after its last sample."""

    channel: str
    start_ns: int
    end_ns: int
    sampling_hz: float
    samples: NDArray[Any]
    raw: bytes
    timing_quality: int | None = None

    @property
    def half_sample_ns(self) -> int:
        return half_sample_ns(self.sampling_hz)

    def order(self) -> tuple[int, int, int]:
        """A sort key that does not depend on the order of arrival."""
        return self.start_ns, -self.end_ns, zlib.crc32(self.samples.data)


@dataclass(frozen=True, slots=True)
class Skipped:
    """Bytes that hold no usable waveform."""

    reason: SkipReason
    detail: str


def half_sample_ns(sampling_hz: float) -> int:
    return int(SECOND_NS / sampling_hz / 2)


def same_rate(first_hz: float, second_hz: float) -> bool:
    """Digitisers that report their measured rate vary it a little from record to record."""
    return abs(first_hz / second_hz - 1) < 1e-4


def decode(payload: bytes) -> Record | Skipped:
    """The first record in a packet."""
    return next(scan(payload), (0, Skipped("corrupt", "an empty packet")))[1]


def scan(data: bytes) -> Iterator[tuple[int, Record | Skipped]]:
    """Every record with its offset. After damage, reading goes on at the next record header."""
    offset = 0
    while offset < len(data):
        try:
            for parsed in MS3Record.from_buffer(memoryview(data)[offset:], unpack_data=True):
                raw = data[offset : offset + parsed.reclen]
                record = _from_parsed(parsed, raw)
                if isinstance(record, Skipped) and record.reason == "corrupt":
                    yield offset, record  # Its length may be wrong too, so do not step by it.
                    break
                yield offset, record
                offset += len(raw)
        except MiniSEEDError as error:
            yield offset, Skipped("corrupt", one_line(error))
        following = RECORD_START.search(data, offset + 8)
        offset = following.start() if following else len(data)


def _from_parsed(parsed: MS3Record, raw: bytes) -> Record | Skipped:
    # libmseed returns the samples of a Steim frame that fails its check, and only warns.
    damaged = any("integrity" in message for message in get_error_messages())
    try:
        source_id = parsed.sourceid
    except UnicodeDecodeError:
        return Skipped("bad_code", "an identifier that is not text")
    sampling_hz, start_ns, count = parsed.samprate, parsed.starttime, parsed.numsamples
    if damaged:
        return Skipped("corrupt", f"{source_id!r} fails its compression check")
    if count <= 0 or sampling_hz == 0 or parsed.sampletype == "t":
        return Skipped("not_waveform", f"{source_id!r} holds a log, an event or no samples")
    channel = _channel_of(source_id)
    if channel is None:
        return Skipped("bad_code", f"{source_id!r} has codes that are not letters and digits")
    duration_ns = count * SECOND_NS / sampling_hz
    if not (0 < duration_ns < _LONGEST_RECORD_NS and sampling_hz <= 1e6 and start_ns > EARLIEST_NS):
        return Skipped("corrupt", f"{channel} has an impossible time or sampling rate")
    if start_ns > LATEST_NS:
        return Skipped("future", f"{channel} is dated after 2114")
    start_ns = (start_ns + _TIME_STEP_NS // 2) // _TIME_STEP_NS * _TIME_STEP_NS
    samples = np.array(parsed.datasamples)
    return Record(
        channel, start_ns, start_ns + round(duration_ns), sampling_hz, samples, raw, _timing_quality(raw)
    )


def _timing_quality(raw: bytes) -> int | None:
    """From 0 to 100. Reading it here is ten times faster than through libmseed's JSON."""
    if raw.startswith(b"MS\x03"):
        found = _VERSION_3_QUALITY.search(raw, 40, 40 + raw[33] + int.from_bytes(raw[34:36], "little"))
        return int(found[1]) if found else None
    # The first blockette lies within 256 bytes, which gives away the byte order.
    high, low = (0, 1) if raw[46] == 0 else (1, 0)
    at = raw[46 + low]
    for _ in range(raw[39]):
        if not 48 <= at < len(raw) - 4:
            break
        if raw[at + high] * 256 + raw[at + low] == 1001:
            return raw[at + 4] if raw[at + 4] <= 100 else None
        at = raw[at + 2 + high] * 256 + raw[at + 2 + low]
    return None


@lru_cache(maxsize=16384)
def _channel_of(source_id: str) -> str | None:
    try:
        channel = channel_id(*sourceid2nslc(source_id))
    except (ValueError, MiniSEEDError):
        return None
    return channel if is_valid_channel(channel) else None
