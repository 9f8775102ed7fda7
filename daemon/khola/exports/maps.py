"""The river map as GeoJSON and as CF NetCDF."""

import json
from itertools import pairwise
from typing import Any

import numpy as np

import khola
from khola.exports.netcdf import LATITUDE, LONGITUDE, as_netcdf
from khola.methods.geodesy import LocalPlane
from khola.products.observatory import Observatory
from khola.products.product import Request, Row
from khola.products.river import river_map
from khola.products.river_map import RiverMap

_COHERENCE = {"long_name": "mean scaled envelope of the noise correlations", "units": "1"}
_PROFILES = {
    "coherence": _COHERENCE,
    "corrected": {"long_name": "coherence over that of evenly spread sources", "units": "1"},
    "source_power_db": {"long_name": "power per km of river at 1 km, in dB re 1 m2 s-2", "units": "1"},
}


def _facts(row: Row) -> Row:
    return {key: value for key, value in row.items() if not isinstance(value, list)}


def _feature(kind: str, shape: str, coordinates: Any, **properties: Any) -> Row:
    return {
        "type": "Feature",
        "geometry": {"type": shape, "coordinates": coordinates},
        "properties": {"kind": kind} | properties,
    }


def geojson(observatory: Observatory, request: Request) -> dict[str, bytes]:
    """Features whose `kind` is cell, reach, station or peak."""
    result = river_map(observatory, request)
    if not result.arrays:
        return {}
    plane, summary = LocalPlane(*result.arrays["centre"]), result.rows[0]
    features = _cells(result, plane)
    for row in result.rows:
        for index, ends in enumerate(pairwise(zip(row["longitude"], row["latitude"], strict=True))):
            pairs = {name: row[name][index : index + 2] for name in ("chainage_km", *_PROFILES)}
            means = {name: None if None in both else round(sum(both) / 2, 5) for name, both in pairs.items()}
            features.append(_feature("reach", "LineString", ends, river=row["river"], **means))
    places = np.column_stack(plane.to_degrees(result.arrays["stations_km"])[::-1]).round(6).tolist()
    features += [
        _feature("station", "Point", place, station=str(name))
        for name, place in zip(result.arrays["stations"], places, strict=True)
    ]
    features.append(
        _feature("peak", "Point", [summary["peak_longitude"], summary["peak_latitude"]], **_facts(summary))
    )
    about = {
        "site": observatory.settings.site.name,
        "version": khola.__version__,
        "rivers": list(map(_facts, result.rows)),
    }
    collection = {"type": "FeatureCollection", "khola": about, "features": features}
    return {"river.geojson": json.dumps(collection, allow_nan=False, separators=(",", ":")).encode()}


def _cells(result: RiverMap, plane: LocalPlane) -> list[Row]:
    half_km = np.diff(result.arrays["east_km"][:2])[0] / 2
    edges_km = (
        np.append(result.arrays[axis] - half_km, result.arrays[axis][-1] + half_km)
        for axis in ("east_km", "north_km")
    )
    corners = np.stack(plane.to_degrees(np.stack(np.meshgrid(*edges_km), axis=-1))[::-1], axis=-1)
    # Anticlockwise, as RFC 7946 asks.
    rings = np.stack(
        [corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1], corners[:-1, :-1]], axis=2
    )
    # A cell on the date line stays on one side of it.
    rings[..., 0] = np.clip(np.unwrap(rings[..., 0], period=360), -180, 180)
    values = result.arrays["coherence"].astype(float).round(4).ravel().tolist()
    return [
        _feature("cell", "Polygon", [ring], coherence=value)
        for ring, value in zip(rings.round(5).reshape(-1, 5, 2).tolist(), values, strict=True)
    ]


def netcdf(observatory: Observatory, request: Request) -> dict[str, bytes]:
    import xarray

    result = river_map(observatory, request)
    if not result.arrays:
        return {}
    arrays, summary = result.arrays, result.rows[0]
    plane = LocalPlane(*arrays["centre"])
    latitude, longitude = plane.to_degrees(
        np.stack(np.meshgrid(arrays["east_km"], arrays["north_km"]), axis=-1)
    )
    projection = {"grid_mapping_name": "azimuthal_equidistant", "false_easting": 0.0, "false_northing": 0.0}
    projection |= {
        "latitude_of_projection_origin": plane.latitude,
        "longitude_of_projection_origin": plane.longitude,
    }
    projection |= {"semi_major_axis": 6378137.0, "inverse_flattening": 298.257223563}
    dataset = xarray.Dataset(
        {
            "coherence": (("y", "x"), arrays["coherence"], _COHERENCE | {"grid_mapping": "crs"}),
            "crs": ((), np.int32(0), projection),
        },
        {
            "x": (
                "x",
                1000 * arrays["east_km"],
                {"standard_name": "projection_x_coordinate", "units": "m", "axis": "X"},
            ),
            "y": (
                "y",
                1000 * arrays["north_km"],
                {"standard_name": "projection_y_coordinate", "units": "m", "axis": "Y"},
            ),
            "latitude": (("y", "x"), latitude, LATITUDE),
            "longitude": (("y", "x"), longitude, LONGITUDE),
        },
        _global_attributes(observatory, summary),
    )
    for number, row in enumerate((row for row in result.rows if row["chainage_km"]), 1):
        axis = f"river{number}_chainage"
        dataset.coords[axis] = (axis, row["chainage_km"], {"long_name": "distance downstream", "units": "km"})
        dataset.coords[f"river{number}_latitude"] = (axis, row["latitude"], LATITUDE)
        dataset.coords[f"river{number}_longitude"] = (axis, row["longitude"], LONGITUDE)
        about = {"river": row["river"], "reliable": str(row["reliable"]).lower()}
        for name, attributes in _PROFILES.items():
            dataset[f"river{number}_{name}"] = (axis, np.array(row[name], float), attributes | about)
    return {"river.nc": as_netcdf(dataset)}


def _global_attributes(observatory: Observatory, summary: Row) -> Row:
    settings = observatory.settings
    return {
        "title": f"River-noise coherence map: {settings.site.name}".removesuffix(": "),
        "source": "Migration of noise-correlation envelopes",
        "references": "Burtin et al. (2010)",
        "time_coverage_start": summary["start"],
        "time_coverage_end": summary["end"],
        "reliable": str(summary["reliable"]).lower(),
        "comment": summary["reason"] or "The map passed every test of reliability.",
        "velocity_km_s": summary["velocity_km_s"],
        "pairs": summary["pairs"],
        "river_settings": settings.river.model_dump_json(exclude={"lines"}),
        "correlation_settings": settings.correlation[settings.river.correlation_set].model_dump_json(),
    }
