"""What inversion runs made: Vs against depth at each place."""

from collections.abc import Iterator

import numpy as np

from khola.products.invert_results import InvertResult
from khola.products.observatory import Observatory
from khola.products.product import Metric, Product, Request, Row, Sample, listed, rounded, typed
from khola.products.run_work import finished_run
from khola.store.outputs import Output

NO_RUN = "There is no inversion yet; `khola invert` makes one."

_FIELDS = typed(
    integer="run steps solver_failures models",
    string="station method reason",
    number="latitude longitude rhat effective_samples mean_layers curve_noise_km_s receiver_noise moho_km"
    " moho_sd_km fit_ratio depth_km[] vs_mean_km_s[] vs_sd_km_s[] vs_p05_km_s[] vs_p50_km_s[] vs_p95_km_s[]"
    " vs_best_km_s[] interface_probability[]",
    boolean="reliable converged",
    object="layers[] fit[]",
)


def query(observatory: Observatory, request: Request) -> list[Row]:
    if (result := InvertResult.find(observatory.store, request.view.run)) is None:
        return []
    places = result.places(request.view.at)
    request.require_within(8 * sum(len(each.arrays["depth_km"]) for each in places), "place")
    return [_row(each) | {"run": result.run.id} for each in places]


def _row(place: Output) -> Row:
    summary, arrays = place
    row = {name: summary.get(name) for name in _FIELDS} | {
        "reliable": not summary["reason"],
        "layers": [],
        "fit": [],
    }
    for name in (name for name, kind in _FIELDS.items() if kind == "number[]"):
        row[name] = listed(arrays.get(name, np.nan * arrays["depth_km"]), 4)
    if summary["method"] == "neighbourhood":
        names = "thickness_km", "top_vs_km_s", "bottom_vs_km_s", "vp_vs"
        return row | {
            "layers": [dict(zip(names, listed(layer, 3), strict=True)) for layer in arrays["layers"]]
        }
    shares = arrays["layer_probability"]
    row["mean_layers"] = rounded(shares @ np.arange(len(shares)), 3)
    row["layers"] = [
        {"count": count, "probability": share} for count, share in enumerate(listed(shares, 4)) if share
    ]
    numbers = np.vstack([arrays["period_s"], arrays["velocity_km_s"], arrays["curve_fit_km_s"]]).T
    names_of_fit = "period_s", "observed_km_s", "p05_km_s", "p50_km_s", "p95_km_s"
    row["fit"] = [
        {"kind": "group" if is_group else "phase"} | dict(zip(names_of_fit, listed(values, 4), strict=True))
        for is_group, values in zip(arrays["is_group"], numbers, strict=True)
    ]
    return row


PLACES = Metric(
    "khola_inversion_reliable_places", "Reliable profiles in the newest inversion run; 0 before any."
)


def sample(observatory: Observatory) -> Iterator[Sample]:
    run = finished_run(observatory.store, "invert", None)
    yield PLACES(run.result["reliable"] if run else 0)


PRODUCT = Product(
    name="invert",
    summary="Shear velocity against depth at each place of an inversion run, with its uncertainty.",
    query=query,
    if_empty=NO_RUN,
    fields=_FIELDS,
    columns=(
        "station",
        "latitude",
        "longitude",
        "mean_layers",
        "moho_km",
        "rhat",
        "effective_samples",
        "steps",
        "reliable",
        "reason",
    ),
    metrics=(PLACES,),
    sample=sample,
)
