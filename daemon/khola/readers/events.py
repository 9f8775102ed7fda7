"""Earthquake catalogues from files and folders, recognised by content."""

import os
from pathlib import Path

from khola.core.errors import InputError, one_line
from khola.core.text import decode, read_bytes, reading, with_newlines
from khola.readers.catalogue import Catalogue, Event, Listing, catalogue_of
from khola.readers.event_table import COLUMNS, parse_event_table
from khola.readers.files import files_under, is_binary, read_head, refuse_packed
from khola.readers.quakeml import parse_quakeml
from khola.readers.tables import has_header

__all__ = ["Catalogue", "Event", "is_catalogue", "parse_listing", "read_catalogue"]

_FORMATS = "QuakeML, USGS CSV, FDSN text or a table with time,latitude,longitude,depth,magnitude"


def read_catalogue(path: Path) -> Catalogue:
    """The events as listed, with their duplicates and revisions."""
    is_folder = os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises where permission is denied)
    return _read_folder(path) if is_folder else _read_file(path)


def is_catalogue(path: Path) -> bool:
    """Whether a file starts like one."""
    head = read_head(path)
    if head.lstrip().startswith("<"):
        return "quakeml" in head.lower() and "FDSNStationXML" not in head
    return not is_binary(head) and has_header(head, COLUMNS)


def parse_listing(data: bytes, source: str) -> Listing:
    with reading(source):
        return _parse_listing(data, source)


def _parse_listing(data: bytes, source: str) -> Listing:
    text = with_newlines(decode(data))
    refuse_packed(text, source)
    start = text.lstrip(" \t\n")[:1000].lower()
    if start.startswith(("<!doctype html", "<html")):
        raise InputError(f"{source}: a web page, not a catalogue; check the address that it came from")
    if start.startswith("<"):
        return parse_quakeml(data, source)
    if is_binary(start) or start.startswith("{"):
        raise InputError(f"{source}: not an earthquake catalogue; give {_FORMATS}")
    return parse_event_table(text, Path(source))


def _read_file(path: Path) -> Catalogue:
    listing = parse_listing(read_bytes(path), str(path))
    events, warnings = catalogue_of(listing.entries)
    if listing.entries and not events:
        cause = warnings[0] if warnings else "none is an earthquake or an explosion"
        raise InputError(f"{path}: no usable event ({cause})")
    return Catalogue(events, [*listing.notes, *warnings])


def _read_folder(folder: Path) -> Catalogue:
    warnings: list[str] = []
    found = []
    for path in files_under(folder, warnings):
        try:
            if is_catalogue(path):
                found.append(_read_file(path))
                warnings += found[-1].warnings
        except InputError as error:
            warnings.append(f"skipped {one_line(error)}")
    if not found:
        cause = f" ({warnings[0]})" if warnings else f"; give {_FORMATS}"
        raise InputError(f"{folder}: no usable catalogue in it{cause}")
    return Catalogue([event for catalogue in found for event in catalogue.events], warnings)
