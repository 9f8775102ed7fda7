"""Station metadata from files and folders, recognised by content."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from khola.core.errors import InputError, one_line
from khola.core.text import decode, read_bytes
from khola.readers.epochs import Stations
from khola.readers.merging import merge
from khola.readers.metadata import Metadata
from khola.readers.seed import parse_dataless, parse_resp
from khola.readers.station_table import COLUMNS, read_station_table
from khola.readers.stationxml import parse_stationxml
from khola.readers.tables import has_header

_HEAD_BYTES = 16384
_FORMATS = "StationXML, dataless SEED, RESP or a table with network,station,latitude,longitude"
_Parser = Callable[[bytes, str], Metadata]
_SIGNATURES: dict[str, _Parser] = {
    r"(?s)\A\s*(?=<).*?<(\w+:)?FDSNStationXML\b": parse_stationxml,
    r"\A\d{6}V[ *]0(05|08|10)": parse_dataless,
    r"(?m)(^|\r)B050F03\s": parse_resp,
}


def read_stations(paths: Sequence[Path]) -> Stations:
    """Read and merge files and folders. Where two describe the same epoch, the first is used."""
    metadata = Metadata()
    for path in dict.fromkeys(paths):
        is_folder = os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises where permission is denied)
        metadata.extend(_read_folder(path) if is_folder else _read_named_file(path))
    return merge(metadata)


def _read_named_file(path: Path) -> Metadata:
    head = _head(path)
    if metadata := _read_if_metadata(path, head):
        return metadata
    if _is_binary(head) or head.lstrip().startswith("<"):
        raise InputError(f"{path}: not station metadata; give {_FORMATS}")
    # The table reader names the columns that it misses.
    return _require_epochs(read_station_table(path), path)


def _read_folder(folder: Path) -> Metadata:
    metadata = Metadata()
    for path in _files(folder, metadata.warnings):
        try:
            metadata.extend(_read_if_metadata(path, _head(path)) or Metadata())
        except InputError as error:
            metadata.warnings.append(f"skipped {one_line(error)}")
    return _require_epochs(metadata, folder)


def _files(folder: Path, warnings: list[str]) -> Iterator[Path]:
    """Regular files at any depth. Hidden ones are editors' copies and version control."""
    for parent, folders, names in os.walk(
        folder, onerror=lambda error: warnings.append(one_line(f"skipped {error.filename}: {error.strerror}"))
    ):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(os.path.isfile, paths)


def _read_if_metadata(path: Path, head: str) -> Metadata | None:
    for signature, parse in _SIGNATURES.items():
        if re.search(signature, head):
            return _require_epochs(parse(read_bytes(path), str(path)), path)
    if not _is_binary(head) and has_header(head, COLUMNS):
        return _require_epochs(read_station_table(path), path)
    return None


def _head(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return decode(file.read(_HEAD_BYTES)).lstrip("\ufeff")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None


def _is_binary(head: str) -> bool:
    return re.search("[\x00-\x08]", head) is not None


def _require_epochs(metadata: Metadata, path: Path) -> Metadata:
    if metadata.epochs:
        return metadata
    if metadata.warnings:
        raise InputError(f"{path}: no usable station ({metadata.warnings[0]})")
    raise InputError(f"{path}: no stations in it; give {_FORMATS}")
