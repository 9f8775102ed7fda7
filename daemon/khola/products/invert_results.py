"""A finished inversion run, read back."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates

from khola.core.errors import InputError
from khola.methods.surface_waves import LayeredModel
from khola.methods.tomography.grid import Floats, Grid
from khola.products.run_work import INPUTS, Work, finished_run
from khola.products.tomo_results import nearest_node
from khola.products.view import Place
from khola.store import outputs, runs
from khola.store.database import Store
from khola.store.outputs import Output

_PROFILE_LAYERS = 70
_DENSITY_KG_M3, _Q = 2700.0, 100.0


class InvertResult:
    def __init__(self, store: Store, run: runs.Run) -> None:
        self.run, self._work = run, Work(store, run.id)
        parts = outputs.summaries(store, run.id)
        self.source = parts.pop(INPUTS)
        self.summaries = dict(sorted(parts.items(), key=lambda entry: entry[1]["node"] or 0))

    @classmethod
    def find(cls, store: Store, run_id: int | None) -> "InvertResult | None":
        return cls(store, run) if (run := finished_run(store, "invert", run_id)) else None

    @property
    def caption(self) -> str:
        return f"Run {self.run.id}, from {self.source['source']}"

    @property
    def is_volume(self) -> bool:
        return len(self.summaries) > 1

    @cached_property
    def grid(self) -> Grid:
        """Of a volume: the nodes that could be inverted."""
        whole, every = Grid.from_fields(self.source["grid"]), self.source["every"]
        rows, columns = (-(-count // every) for count in whole.shape)
        return replace(whole, step_deg=whole.step_deg * every, shape=(rows, columns))

    def places(self, at: Place | None = None) -> list[Output]:
        names = list(self.summaries)
        if at and self.is_volume:
            latitude, longitude = np.array(
                [(each["latitude"], each["longitude"]) for each in self.summaries.values()]
            ).T
            names = [names[nearest_node(latitude, longitude, at, 2 * self.grid.step_km)]]
        return [self._work.load(name) for name in names]

    @cached_property
    def volume(self) -> dict[str, Floats]:
        """`depth_km`; each profile by depth, row and column; and `reliable` and `rhat` by row and column."""
        found: dict[str, Floats] = {}
        for name in self.summaries:
            summary, arrays = self._work.load(name)
            row, column = (
                each // self.source["every"] for each in divmod(summary["node"], self.source["grid"][-1][1])
            )
            values = {
                name: each
                for name, each in arrays.items()
                if name.endswith("_km_s") and name.startswith("vs_") and "edges" not in name
            }
            values |= {
                "interface_probability": arrays["interface_probability"],
                "reliable": np.array(not summary["reason"]),
            }
            for field, each in (values | {"rhat": np.array(summary["rhat"], float)}).items():
                if field not in found:
                    found[field] = np.full((*each.shape, *self.grid.shape), np.nan)
                found[field][..., row, column] = each
        return found | {"depth_km": np.asarray(arrays["depth_km"], float)}

    def sample(self, values: Floats, latitude: Floats, longitude: Floats) -> Floats:
        """Layers on the grid at some places, between nodes that have a value.

        NaN where the nearest has none.
        """
        at = self.grid.steps_of(latitude, longitude)
        layers = values.reshape(-1, *self.grid.shape)
        weights = map_coordinates(np.isfinite(layers[0]).astype(float), at, order=1)
        sums = np.array([map_coordinates(np.nan_to_num(layer), at, order=1) for layer in layers])
        return np.asarray(sums / np.where(weights >= 0.5, weights, np.nan))

    def require_volume(self) -> None:
        if not self.is_volume:
            raise InputError(
                f"run {self.run.id} is of one place; slices and sections need a run over a tomography's nodes"
            )


def profiled_stations(store: Store) -> dict[str, int]:
    """Each station's newest run that is reliable."""
    return runs.newest_by(store, "invert", "station", "reliable")


def station_model(store: Store, run_id: int) -> LayeredModel:
    """The run's mean profile, in layers that keep its travel times."""
    result = InvertResult.find(store, run_id)
    assert result
    arrays = result.places()[0].arrays
    vp_vs = np.broadcast_to(arrays.get("vp_vs", result.run.parameters["vp_vs"]), arrays["depth_km"].shape)
    tops_km = np.linspace(0, arrays["depth_km"][-1], _PROFILE_LAYERS + 1)
    within_km = tops_km[:, None] + tops_km[1] * np.linspace(0.05, 0.95, 10)
    vp_km_s, vs_km_s = (
        tuple(
            (
                1
                / np.interp(within_km, arrays["depth_km"], 1 / (ratio * arrays["vs_mean_km_s"])).mean(axis=1)
            ).tolist()
        )
        for ratio in (vp_vs, 1)
    )
    thickness_km, density, q = ((float(value),) * len(tops_km) for value in (tops_km[1], _DENSITY_KG_M3, _Q))
    return LayeredModel(thickness_km, vp_km_s, vs_km_s, density, q, q)
