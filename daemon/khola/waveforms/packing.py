"""Encoding samples as miniSEED."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymseed import DataEncoding, MiniSEEDError, MS3Record, nslc2sourceid

from khola.waveforms.records import Record

# Steim-2 holds differences of up to 30 bits.
_STEIM2_LIMIT = 2**28
_VERSION_2_CODE_LENGTHS = (2, 5, 2, 3)


def fits_version_2(channel: str) -> bool:
    return all(
        len(code) <= most for code, most in zip(channel.split("."), _VERSION_2_CODE_LENGTHS, strict=True)
    )


def pack(
    channel: str,
    start_ns: int,
    sampling_hz: float,
    samples: NDArray[Any],
    record_length: int = 512,
    version: int = 2,
) -> list[bytes]:
    """Lossless records. Codes too long for version 2 give version 3."""
    header = MS3Record()
    header.sourceid = nslc2sourceid(*channel.split("."))
    header.starttime, header.samprate, header.pubversion = start_ns, sampling_hz, 2
    return _generate(header, samples, record_length, version if fits_version_2(channel) else 3)


def repack(record: Record, record_length: int) -> list[bytes]:
    """The same samples, flags and timing quality in version 2 records of another length."""
    header = next(MS3Record.from_buffer(record.raw))
    header.starttime = record.start_ns
    return _generate(header, record.samples, record_length, 2)


def as_version_2(record: Record) -> bytes:
    """A record in the form that ObsPy reads, where that form can hold it."""
    if not record.raw.startswith(b"MS\x03") or not fits_version_2(record.channel):
        return record.raw
    shortest = max(8, (len(record.raw) - 1).bit_length())
    try:
        for exponent in range(min(shortest, 16), 17):
            if len(records := repack(record, 2**exponent)) == 1:
                break
    except MiniSEEDError:
        return record.raw
    return b"".join(records)


def _generate(header: MS3Record, samples: NDArray[Any], record_length: int, version: int) -> list[bytes]:
    if samples.dtype.kind in "iu":
        small = samples.min() > -_STEIM2_LIMIT and samples.max() < _STEIM2_LIMIT
        sample_type, encoding = "i", DataEncoding.STEIM2 if small else DataEncoding.INT32
    elif samples.dtype.itemsize == 4:
        sample_type, encoding = "f", DataEncoding.FLOAT32
    else:
        sample_type, encoding = "d", DataEncoding.FLOAT64
    header.formatversion, header.reclen, header.encoding = version, record_length, encoding
    return list(header.generate(np.ascontiguousarray(samples, sample_type), sample_type))
