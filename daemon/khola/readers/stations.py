"""Station metadata from files and folders, recognised by content."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from khola.core.errors import InputError, one_line
from khola.core.text import read_bytes
from khola.readers.epochs import Stations
from khola.readers.files import files_under, is_binary, read_head, refuse_packed
from khola.readers.merging import merge
from khola.readers.metadata import Metadata
from khola.readers.sac import parse_sac_station
from khola.readers.seed import parse_dataless, parse_resp
from khola.readers.station_table import COLUMNS, read_station_table
from khola.readers.stationxml import parse_stationxml
from khola.readers.tables import has_header
from khola.waveforms.files import SAC_HEADER_BYTES

_FORMATS = "StationXML, dataless SEED, RESP, SAC or a table with network,station,latitude,longitude"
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
    head = read_head(path)
    if metadata := _read_if_metadata(path, head):
        return metadata
    refuse_packed(head, path)
    if is_binary(head) or head.lstrip().startswith("<"):
        raise InputError(f"{path}: not station metadata; give {_FORMATS}")
    # The table reader names the columns that it misses.
    return _require_epochs(read_station_table(path), path)


def _read_folder(folder: Path) -> Metadata:
    metadata = Metadata()
    for path in files_under(folder, metadata.warnings):
        try:
            metadata.extend(_read_if_metadata(path, read_head(path)) or Metadata())
        except InputError as error:
            metadata.warnings.append(f"skipped {one_line(error)}")
    return _require_epochs(metadata, folder)


def _read_if_metadata(path: Path, head: str) -> Metadata | None:
    for signature, parse in _SIGNATURES.items():
        if re.search(signature, head):
            return _require_epochs(parse(read_bytes(path), str(path)), path)
    if is_binary(head):
        with path.open("rb") as file:
            found = parse_sac_station(file.read(SAC_HEADER_BYTES), str(path))
        return found if found.epochs else None
    if has_header(head, COLUMNS):
        return _require_epochs(read_station_table(path), path)
    return None


def _require_epochs(metadata: Metadata, path: Path) -> Metadata:
    if metadata.epochs:
        return metadata
    if metadata.warnings:
        raise InputError(f"{path}: no usable station ({metadata.warnings[0]})")
    raise InputError(f"{path}: no stations in it; give {_FORMATS}")
