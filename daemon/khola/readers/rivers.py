"""A river's centre line from GeoJSON, KML, KMZ or a table."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from khola.core.errors import InputError, one_line
from khola.core.text import MAX_TEXT_BYTES, decode, read_bytes, reading, require_few, too_deep, with_newlines
from khola.readers.columns import LATITUDE, LONGITUDE
from khola.readers.joining import Line, join_parts
from khola.readers.markup import parse_xml
from khola.readers.positions import checked_position, seem_swapped, swap_fault
from khola.readers.tables import read_table

_WGS84 = re.compile(r"\b(CRS:?84h?|4326|4979|WGS ?84)$", re.IGNORECASE)


@dataclass(frozen=True)
class RiverLine:
    """Chainage runs from the first point."""

    name: str
    latitude: NDArray[np.float64]
    longitude: NDArray[np.float64]

    @property
    def identity(self) -> tuple[str, bytes, bytes]:
        """For hashing: the text of a long array leaves most of it out."""
        return self.name, self.latitude.tobytes(), self.longitude.tobytes()


def read_river(path: Path, name: str) -> RiverLine:
    with reading(path):
        parts = [part for part in map(_without_repeats, _read_parts(path)) if len(part) > 1]
    if not parts:
        raise InputError(f"{path}: no line of two or more points; draw the river as a line, not an area")
    points = np.concatenate(parts)
    if len(strays := points[seem_swapped(points)]):
        raise InputError(f"{path}: {swap_fault(strays[0, 0], strays[0, 1], 'the other points')}")
    latitude, longitude = _without_repeats(join_parts(parts, str(path))).T.copy()
    return RiverLine(name, latitude, longitude)


def _read_parts(path: Path) -> list[Line]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _kml_parts(_unzip_kml(data, path), path)
    text = decode(data)
    start = text.lstrip(" \t\r\n")[:1]
    if start == "<":
        return _kml_parts(data, path)
    if start == "{" or '"coordinates":' in text:
        return _geojson_parts(text, path)
    table = read_table(path, [LATITUDE, LONGITUDE], with_newlines(text))
    return [np.array([row.position() for row in table])]


def _geojson_parts(text: str, path: Path) -> list[Line]:
    require_few(text.count("[") + text.count("{"), "JSON lists and objects", path)
    try:
        return [_line(points, path) for points in _geojson_lines(json.loads(text), path)]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: broken JSON ({error.msg}); export it again") from None
    except RecursionError:
        raise too_deep(path) from None
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{path}: not valid GeoJSON; export the river as a LineString") from None


def _geojson_lines(node: Any, path: Path) -> Iterator[Any]:
    """The coordinates of every line. Points and areas, such as gauges and lakes, are passed over."""
    if crs := node.get("crs"):
        system = crs if isinstance(crs, str) else " ".join(map(str, crs["properties"].values()))
        if not _WGS84.search(system):
            raise InputError(f"{path}: the crs is {system[:60]!r}; export it in WGS84 (EPSG:4326)")
    match str(node["type"]).strip().lower():
        case "linestring":
            yield node["coordinates"]
        case "multilinestring":
            yield from node["coordinates"]
        case "feature" if node["geometry"]:
            yield from _geojson_lines(node["geometry"], path)
        case "featurecollection" | "geometrycollection":
            for member in node.get("features") or node.get("geometries") or ():
                yield from _geojson_lines(member, path)
        case "feature" | "point" | "multipoint" | "polygon" | "multipolygon":
            pass
        case _:
            raise InputError(
                f"{path}: {str(node['type'])[:40]!r} is no GeoJSON type; a river is a 'LineString'"
            )


def _unzip_kml(data: bytes, path: Path) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            if not names:
                raise InputError(f"{path}: a zip archive with no KML; save it as GeoJSON, KML or CSV")
            entry = archive.getinfo("doc.kml" if "doc.kml" in names else names[0])
            if entry.file_size > MAX_TEXT_BYTES:
                raise InputError(
                    f"{path}: unpacks to over {MAX_TEXT_BYTES // 2**20} MiB; export the river alone"
                )
            with archive.open(entry) as member:
                return member.read(entry.file_size + 1)  # With no size, all is unpacked before it is checked.
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: broken KMZ ({one_line(error)}); export it again") from None


def _kml_parts(data: bytes, path: Path) -> list[Line]:
    nodes = parse_xml(data, str(path)).iterfind(".//{*}LineString/{*}coordinates")
    # Spaces separate points, but some programs also put them after commas.
    lines = (re.sub(r"(?<!\s)\s*+,\s*|,\s*", ",", node.text or "").split() for node in nodes)
    return [_line([point.split(",") for point in line], path, max_values=3) for line in lines]


def _line(points: Any, path: Path, max_values: int = 4) -> Line:
    """Both formats put longitude first, and may add a height."""
    positions = []
    for number, point in enumerate(points, 1):
        where = f"{path}, point {number}"
        try:
            if not isinstance(point, list) or len(point) > max_values:
                raise ValueError(point)
            longitude, latitude = map(float, point[:2])
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"{where}: {str(point)[:60]} is not a position; give longitude,latitude with decimal points"
            ) from None
        positions.append(checked_position(latitude, longitude, where))
    return np.array(positions).reshape(-1, 2)


def _without_repeats(line: Line) -> Line:
    moved = np.diff(line, axis=0, prepend=np.nan).any(axis=1)
    return np.compress(moved, line, axis=0)
