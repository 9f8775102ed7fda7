"""Which products go to which formats."""

import io
import zipfile
from collections.abc import Callable

from khola.core.errors import InputError, NoData
from khola.exports import image, invert, receiver_functions, river_geojson, river_netcdf, sac, tables, tomo
from khola.products.catalog import find_product
from khola.products.observatory import Observatory
from khola.products.request import Request

Exporter = Callable[[Observatory, Request], dict[str, bytes]]

# Every product also goes to CSV and JSON.
_SPECIAL: dict[str, dict[str, Exporter]] = {
    "ccf": {"sac": sac.correlations},
    "rf": {"sac": receiver_functions.sac_files},
    "crust": {"sac": receiver_functions.sac_files},
    "river": {"geojson": river_geojson.geojson, "nc": river_netcdf.netcdf},
    "tomo": {"nc": tomo.netcdf},
    "invert": {"nc": invert.netcdf},
    "image": {"nc": image.netcdf},
}
_TABLES = {"csv": tables.as_csv, "json": tables.as_json}


def formats(what: str) -> list[str]:
    return [*_SPECIAL.get(find_product(what).name, {}), *_TABLES]


def usual_formats(what: str) -> list[str]:
    """What a folder gets when no format is named."""
    special = list(_SPECIAL.get(find_product(what).name, []))
    return special if special and what != "crust" else ["csv", *special]


def export(observatory: Observatory, what: str, file_format: str, request: Request) -> dict[str, bytes]:
    """Files by name. Names are made of validated codes, so they are safe to join to a folder."""
    if file_format not in formats(what):
        raise InputError(f"{what} has no format {file_format[:20]!r}; use {', '.join(formats(what))}")
    if file_format in _TABLES:
        rows = find_product(what).query(observatory, request)
        files = {f"{what}.{file_format}": _TABLES[file_format](rows).encode()} if rows else {}
    else:
        files = _SPECIAL[what][file_format](observatory, request)
    if not files:
        raise NoData(f"there are no {what} data to export in this time; `khola status` shows what there is")
    return files


def zipped(files: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()
