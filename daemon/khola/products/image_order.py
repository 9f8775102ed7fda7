"""A depth-imaging run: from receiver functions to an image and a Moho surface."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import astuple
from itertools import count
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from khola.config.dispersion import Excluded
from khola.config.fields import Bounds, Section
from khola.core.errors import InputError
from khola.methods.imaging import Earth, Gather, Masks, MohoImage, Volume, image_by_ccp, image_by_migration
from khola.methods.imaging.projection import Box, Sums
from khola.products import image_inputs
from khola.products.executor import local_workers, open_team
from khola.products.invert_results import InvertResult
from khola.products.observatory import Observatory
from khola.products.product import Request, Row, listed
from khola.products.run_work import Work
from khola.store.arrays import Arrays
from khola.store.outputs import Output

IMAGE = "image"

# Starting workers takes as long as migrating this many.
_WORTH_SHARING = 600
_WORKER_GB = 0.5
_FEWEST_NODES = 4


class Imaging(Section):
    """An image of converters under the stations, and the Moho surface in it."""

    kind: Literal["image"]
    method: Literal["migration", "ccp"] = "migration"
    start: str | None = None
    """Only earthquakes from this UTC time."""
    end: str | None = None
    name: str | None = None
    """A Gaussian width or a method of deconvolution. By default, that of H-kappa."""
    exclude: Excluded = ()
    step_km: float = Field(2.0, ge=0.05, le=20)
    depth_km: float = Field(100.0, ge=10, le=400)
    moho_km: float = Field(50.0, gt=0)
    """The flat Moho to start from."""
    moho_range_km: Bounds = (20.0, 80.0)
    """Where it is sought."""
    iterations: int = Field(10, ge=1, le=50)
    """The most."""
    min_traces: int = Field(10, ge=1)
    min_azimuth_deg: float = Field(40.0, ge=0, le=350)
    """The spread of back azimuths that a node needs."""
    vp_vs: float = Field(1.73, ge=1.4, le=2.5)
    """The crust's, unless a model gives it."""
    model_run: int | None = Field(None, ge=1, lt=2**62)
    """An inversion run whose volume gives the velocities."""

    @model_validator(mode="after")
    def _holds_the_moho(self) -> Self:
        if max(self.moho_km, self.moho_range_km[0]) > self._deepest_km:
            raise ValueError(
                f"the Moho must lie two steps above the depth of {self.depth_km:g} km; image deeper"
            )
        return self

    @property
    def _deepest_km(self) -> float:
        return self.depth_km - 2 * self.step_km

    def check(self, observatory: Observatory) -> None:
        self._volume(observatory, image_inputs.gathers_of(self._read(observatory)))
        if self.model_run and (result := InvertResult.find(observatory.store, self.model_run)):
            result.require_volume()

    def execute(self, observatory: Observatory, work: Work) -> Row:
        inputs, settings = work.inputs(lambda: self._read(observatory)), observatory.settings.compute
        gathers, projected = image_inputs.gathers_of(inputs), count(1)
        volume, masks = self._volume(observatory, gathers), Masks(self.min_traces, self.min_azimuth_deg)
        is_large = self.method == "migration" and inputs.summary["receiver_functions"] > _WORTH_SHARING
        spare_gb = settings.image_memory_gb - volume.needed_bytes(len(gathers)) / 1e9
        workers = max(1, min(local_workers(settings), int(spare_gb / _WORKER_GB)))
        settings, done_ratio = settings.model_copy(update={"workers": workers}), 0.0
        with ExitStack() as stack:
            is_shared = settings.scheduler or (is_large and local_workers(settings) > 1)
            team = (
                stack.enter_context(open_team(settings, lambda: work.advance(done_ratio)))
                if is_shared
                else None
            )

            def mapper(project: Callable[[Box], Sums], boxes: Iterable[Box]) -> Iterator[Sums]:
                nonlocal done_ratio
                for sums in team.in_order(project, boxes) if team else map(project, boxes):
                    # The number of iterations is not known beforehand.
                    work.advance(done_ratio := 1 - 0.6 ** (next(projected) / len(gathers)))
                    yield sums

            range_km = self.moho_range_km[0], min(self.moho_range_km[1], self._deepest_km)
            given = (
                volume,
                gathers,
                self._earth(observatory, volume, gathers),
                self.moho_km,
                range_km,
                masks,
                mapper,
            )
            found = (
                image_by_ccp(*given) if self.method == "ccp" else image_by_migration(*given, self.iterations)
            )
        output = self._output(volume, found, observatory.settings.crust.model_sd_ratio)
        work.save(IMAGE, output)
        return {"iterations": len(found.scores), "nodes": output.summary["nodes"]}

    def _read(self, observatory: Observatory) -> Output:
        request = Request.parse(self.start, self.end, None, self.name, flag="")
        return image_inputs.read_receiver_functions(observatory, request, self.exclude, self.depth_km)

    def _volume(self, observatory: Observatory, gathers: list[Gather]) -> Volume:
        def needed_gb(step_km: float) -> float:
            return Volume.covering(gathers, step_km, self.depth_km).needed_bytes(len(gathers)) / 1e9

        try:
            wanted_gb, allowed_gb = needed_gb(self.step_km), observatory.settings.compute.image_memory_gb
        except ValueError as fault:
            raise InputError(f"{fault}; exclude the far stations") from None
        if wanted_gb > allowed_gb:
            steps_km = (halves / 2 for halves in range(math.floor(2 * self.step_km) + 1, 41))
            remedy = next(
                (f"a step of {each:g} km would fit" for each in steps_km if needed_gb(each) <= allowed_gb),
                "exclude stations",
            )
            raise InputError(
                f"a step of {self.step_km:g} km needs {wanted_gb:,.1f} GB,"
                f" over the {allowed_gb:g} of compute.image_memory_gb; {remedy}"
            )
        return Volume.covering(gathers, self.step_km, self.depth_km)

    def _earth(self, observatory: Observatory, volume: Volume, gathers: list[Gather]) -> Earth:
        # Models start at the ground, and the image at sea level.
        ground_km = float(np.mean([each.elevation_km for each in gathers]))
        if self.model_run and (result := InvertResult.find(observatory.store, self.model_run)):
            return image_inputs.inverted_earth(result, volume, ground_km)
        if observatory.settings.crust.model:
            return image_inputs.layered_earth(
                observatory.model, volume, ground_km, is_fixed=self.method == "ccp"
            )
        return Earth.with_gradients(volume.depth_km, observatory.settings.crust.vp_km_s, self.vp_vs)

    def _output(self, volume: Volume, found: MohoImage, model_sd_ratio: float) -> Output:
        image, moho = found.image, found.moho
        arrays: Arrays = {
            "amplitude": image.amplitude,
            "traces": image.traces,
            "azimuth_deg": image.azimuth_deg,
            "piercing": found.piercing,
        }
        nodes = int(moho.picked.sum()) if moho else 0
        if moho and nodes >= _FEWEST_NODES:
            unsettled_km = np.nan_to_num(found.shifts_km[-1]) if found.shifts_km else 0
            pick_sd_km = np.sqrt(moho.scatter_km**2 + unsettled_km**2 + (self.step_km / 4) ** 2)
            surfaces = {
                "moho_km": moho.depth_km,
                "moho_sd_km": np.hypot(pick_sd_km, model_sd_ratio * moho.depth_km),
                "pick_sd_km": pick_sd_km,
                "moho_amplitude": moho.amplitude,
                "well_resolved": moho.azimuth_deg >= Masks().good_azimuth_deg,
                "could_be_multiple": moho.could_be_multiple,
            }
            arrays |= {
                name: np.where(moho.picked, values, np.nan).astype(np.float32)
                for name, values in surfaces.items()
            }
        summary = {
            "volume": astuple(volume),
            "nodes": nodes * ("moho_km" in arrays),
            "settled": found.settled,
        }
        history = {
            "scores": listed(np.array(found.scores, float), 4),
            "shifts_km": listed(np.array(found.shifts_km, float), 2),
        }
        return Output(summary | history | {"reason": self._doubt(volume, found, nodes)}, arrays)

    def _doubt(self, volume: Volume, found: MohoImage, nodes: int) -> str | None:
        low_km, high_km = self.moho_range_km
        amplitude = found.image.amplitude[(volume.depth_km >= low_km) & (volume.depth_km <= high_km)]
        covered = int((np.isfinite(amplitude).sum(axis=0) * self.step_km >= (high_km - low_km) / 4).sum())
        if found.moho is None or nodes < _FEWEST_NODES:
            needs = f"{self.min_traces} traces over {self.min_azimuth_deg:g} degrees of back azimuth"
            is_sparse = covered < _FEWEST_NODES
            return (
                f"too little coverage: a node needs {needs}"
                if is_sparse
                else f"no converter stands out from {low_km:g} to {high_km:g} km"
            )
        if found.moho.could_be_multiple[found.moho.picked].mean() > 0.5:
            return "most of the Moho could be the multiple of a shallower converter"
        if np.median(found.moho.scatter_km[found.moho.picked]) > self.step_km + 1:
            return "the picks scatter widely about the surface"
        return None if found.settled else f"the surface had not settled after {len(found.scores)} iterations"
