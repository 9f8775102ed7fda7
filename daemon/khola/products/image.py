"""What depth-imaging runs made: an image, and the Moho in it."""

from collections.abc import Iterator

import numpy as np

from khola.methods.imaging import Volume
from khola.methods.tomography.grid import Floats, Grid
from khola.products.image_order import IMAGE
from khola.products.observatory import Observatory
from khola.products.product import Metric, Product, Request, Row, Sample, listed, rounded, typed
from khola.products.run_work import INPUTS, Work, finished_run
from khola.store.database import Store
from khola.store.runs import Run

NO_RUN = "There is no image yet; `khola image` makes one."

_FLAGS = ("well_resolved", "could_be_multiple")
_SURFACES = ("moho_km", "moho_sd_km", "pick_sd_km", "moho_amplitude")


class ImageResult:
    def __init__(self, store: Store, run: Run) -> None:
        work = Work(store, run.id)
        self.run, self.inputs, (self.summary, self.arrays) = run, work.load(INPUTS), work.load(IMAGE)
        grid, top, levels = self.summary["volume"]
        self.volume = Volume(Grid.from_fields(grid), top, levels)

    @classmethod
    def find(cls, store: Store, run_id: int | None) -> "ImageResult | None":
        return cls(store, run) if (run := finished_run(store, "image", run_id)) else None

    @property
    def caption(self) -> str:
        given, method = (
            self.inputs.summary,
            {"ccp": "CCP stack", "migration": "migration"}[self.run.parameters["method"]],
        )
        return (
            f"Run {self.run.id}: {method} of {given['receiver_functions']:,} receiver functions,"
            f" {given['start'][:10]} to {given['end'][:10]}"
        )

    @property
    def stations(self) -> Floats:
        """Latitudes, longitudes and elevations in m."""
        return np.unique(self.inputs.arrays["place"], axis=0).T

    @property
    def piercing_deg(self) -> tuple[Floats, Floats]:
        """In the order of the stations' sites."""
        return self.volume.degrees_at(*self.arrays["piercing"].T)

    def surface(self, name: str) -> Floats:
        """By row and column. NaN where there is no Moho."""
        return np.asarray(self.arrays.get(name, np.full(self.volume.grid.shape, np.nan)), float)


def query(observatory: Observatory, request: Request) -> list[Row]:
    if (result := ImageResult.find(observatory.store, request.view.run)) is None:
        return []
    summary, moho_km = result.summary, result.surface("moho_km").ravel()
    has, (latitude, longitude) = np.isfinite(moho_km), result.volume.grid.geographic_deg
    row = (
        {"run": result.run.id}
        | {name: result.run.parameters[name] for name in ("method", "step_km")}
        | result.inputs.summary
    )
    row |= {name: summary[name] for name in ("nodes", "settled", "reason")} | {
        "reliable": not summary["reason"]
    }
    row |= {"median_moho_km": rounded(np.median(moho_km[has])) if has.any() else None}
    row |= {
        "score": next(reversed(summary["scores"]), None),
        "longitude": listed(longitude[has]),
        "latitude": listed(latitude[has]),
    }
    row |= {name: listed(result.surface(name).ravel()[has], 3) for name in _SURFACES}
    row |= {name: (result.surface(name).ravel()[has] == 1).tolist() for name in _FLAGS}
    history = zip(summary["scores"], summary["shifts_km"], strict=True)
    return [row | {"iterations": [{"score": score, "shift_km": shift_km} for score, shift_km in history]}]


AREA = Metric(
    "khola_image_moho_square_meters",
    "The area over which the newest imaging run found the Moho; 0 before any.",
)


def sample(observatory: Observatory) -> Iterator[Sample]:
    run = finished_run(observatory.store, "image", None)
    yield AREA(run.result["nodes"] * (1000 * run.parameters["step_km"]) ** 2 if run else 0)


PRODUCT = Product(
    name="image",
    summary="The Moho surface of a depth-imaging run, at the nodes where it is resolved.",
    query=query,
    if_empty=NO_RUN,
    fields=typed(
        integer="run stations receiver_functions nodes",
        string="method variant start end reason",
        number=(
            "step_km median_moho_km score longitude[] latitude[] moho_km[]"
            " moho_sd_km[] pick_sd_km[] moho_amplitude[]"
        ),
        boolean="settled reliable well_resolved[] could_be_multiple[]",
        object="iterations[]",
    ),
    columns=(
        "method",
        "stations",
        "receiver_functions",
        "nodes",
        "median_moho_km",
        "score",
        "reliable",
        "reason",
    ),
    metrics=(AREA,),
    sample=sample,
)
