"""Text files, however they were saved."""

import codecs
from pathlib import Path

from khola.core.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit_bytes: int = MAX_TEXT_BYTES) -> bytes:
    try:
        if path.stat().st_size > limit_bytes:
            raise InputError(f"{path}: larger than {limit_bytes // 2**20} MiB; is this the right file?")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None


def decode(data: bytes) -> str:
    """UTF-8, 16 or 32 where the bytes show it, and otherwise the Western Windows code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:200]
    if head.count(0) > len(head) // 4:
        little_endian = head[1::2].count(0) > head[::2].count(0)
        return data.decode("utf-16-le" if little_endian else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_text(path: Path, limit_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, with every kind of line ending turned into a newline."""
    return decode(read_bytes(path, limit_bytes)).replace("\r\n", "\n").replace("\r", "\n")
