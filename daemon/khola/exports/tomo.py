"""A tomography run as CF NetCDF."""

import json
from typing import Any

import numpy as np

from khola.exports.netcdf import as_netcdf, grid_axes, run_attributes
from khola.products.observatory import Observatory
from khola.products.product import Request
from khola.products.tomo_results import TomoResult

# The field, its name in the file, its description and unit, and whether the mask applies.
_FIELDS = (
    ("velocity_km_s", "velocity", "velocity", "km s-1", True),
    ("sd_km_s", "sd", "standard deviation of velocity", "km s-1", True),
    ("resolution_km", "resolution", "resolution length", "km", False),
    ("ray_density", "ray_density", "rays that cross the cell", "1", False),
    ("resolved", "resolved", "1 where resolved, and 0 where masked", "1", False),
    ("checker", "checker", "what is recovered of squares of 1 and -1", "1", True),
)
_FACTS = {
    "variance_reduction": "1",
    "rms_before_s": "s",
    "rms_after_s": "s",
    "alpha": "1",
    "smoothing": "1",
    "damping": "1",
}


def netcdf(observatory: Observatory, request: Request) -> dict[str, bytes]:
    """Variables are named like `phase_velocity` for straight rays, and `phase_bent_velocity`."""
    import xarray

    if (result := TomoResult.find(observatory.store, request.view.run)) is None:
        return {}
    maps, (across, coordinates) = result.maps(request.view), grid_axes(result.grid)
    periods_s = sorted({each.summary["period_s"] for each in maps})
    variables: dict[str, Any] = {}

    def put(name: str, period_s: float, values: np.ndarray, long_name: str, units: str) -> None:
        empty = np.full((len(periods_s), *values.shape), np.nan, np.float32)
        entry = ("period", *across[: values.ndim]), empty, {"long_name": long_name, "units": units}
        variables.setdefault(name, entry)[1][periods_s.index(period_s)] = values

    for stored in maps:
        kind, period_s = stored.summary["kind"], stored.summary["period_s"]
        for method in stored.methods:
            prefix, about = kind + "_bent" * (method == "bent"), f"Rayleigh {kind}, {method} rays"
            for field, name, text, units, is_masked in _FIELDS:
                values = (stored.masked if is_masked else stored.field)(field, method)
                put(
                    f"{prefix}_{name}", period_s, values.reshape(result.grid.shape), f"{about}: {text}", units
                )
            for name, value in stored.facts(method).items():
                if name in _FACTS:
                    put(
                        f"{prefix}_{name}",
                        period_s,
                        np.array(value),
                        f"{about}: {name.replace('_', ' ')}",
                        _FACTS[name],
                    )
    coordinates["period"] = "period", periods_s, {"long_name": "period", "units": "s"}
    attributes = {
        "title": f"Rayleigh-wave velocity maps: {observatory.settings.site.name}".removesuffix(": "),
        "source": json.dumps(result.source),
        "references": "Yanovskaya and Ditmar (1990); Rawlinson and Sambridge (2005)",
    }
    return {
        "tomo.nc": as_netcdf(xarray.Dataset(variables, coordinates, attributes | run_attributes(result.run)))
    }
