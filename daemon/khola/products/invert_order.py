"""An inversion run: from dispersion curves and receiver functions to Vs against depth."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

import khola
from khola.config.fields import Bounds, Section
from khola.core.errors import InputError
from khola.methods.inversion import Curve, Prior, ReceiverStack, check, invert
from khola.methods.inversion.neighbourhood import search_neighbourhood
from khola.products import invert_inputs
from khola.products.executor import local_workers, open_team
from khola.products.observatory import Observatory
from khola.products.product import Row
from khola.products.run_work import Work, as_output
from khola.products.tasks import digest
from khola.products.view import places
from khola.store import outputs
from khola.store.arrays import Arrays
from khola.store.outputs import Output

log = logging.getLogger(__name__)


class Invert(Section):
    """Vs against depth: under a station, at a place, or at every resolved node of a tomography run."""

    kind: Literal["invert"]
    station: str | None = Field(None, max_length=40)
    """NET.STA: its receiver functions, with the dispersion curve of the node nearest to it."""
    at: str | None = None
    """LATITUDE,LONGITUDE: only the node nearest to it."""
    tomo_run: int | None = Field(None, ge=1, lt=2**62)
    """By default, the newest."""
    every: int = Field(1, ge=1, le=100)
    """Only every so many nodes, in each direction."""
    velocities: Literal["group", "phase", "both"] = "both"
    method: Literal["bayesian", "neighbourhood"] = "bayesian"
    """The Neighbourhood Algorithm takes a receiver function alone."""
    depth_km: float = Field(70.0, gt=0, le=400)
    """The depth of the half-space."""
    vs_km_s: Bounds | None = None
    """The prior's bounds. By default, wide ones from the curve."""
    layers: tuple[int, int] = (1, 35)
    vp_vs: float = 1.732
    seed: int = Field(0, ge=0, lt=2**31)
    max_steps: int | None = Field(None, ge=20_000, le=10**10)
    """The budget for each place."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.station and self.at:
            raise ValueError("a station cannot go with a place; give one or the other")
        return self

    def check(self, observatory: Observatory) -> None:
        self._jobs(self.gather(observatory))

    def gather(self, observatory: Observatory, given: Output | None = None) -> Output:
        """What files did not give comes from the store."""
        place = places(self.at, 1, "at")[0] if self.at else None
        wants_curve = self.method == "bayesian"
        return invert_inputs.gather(
            observatory, given, self.station, place, self.tomo_run, self.every, wants_curve
        )

    def execute(self, observatory: Observatory, work: Work) -> Row:
        (jobs, faults), settings = (
            self._jobs(work.inputs(lambda: self.gather(observatory))),
            observatory.settings.compute,
        )
        results: list[Row] = []
        if faults:
            log.warning("%d nodes are left out; the first, because %s", len(faults), faults[0])

        def keep(job: _Job, output: Output) -> None:
            work.save(job.name, output)
            results.append(output.summary)
            work.advance(len(results) / len(jobs))

        earlier = {job: output for job in jobs if (output := outputs.find(work.store, job.name))}
        for job, output in earlier.items():
            keep(job, output)
        left = [job for job in jobs if job not in earlier]
        if len(left) == 1 and not settings.scheduler:
            keep(
                left[0],
                _solve(
                    left[0],
                    local_workers(settings),
                    lambda ratio: work.advance((len(earlier) + ratio) / len(jobs)),
                ),
            )
        elif left:
            with open_team(settings, lambda: work.advance(len(results) / len(jobs))) as team:
                for job, output in team.as_finished(_solve, left):
                    keep(job, output)
        return {
            "places": len(jobs),
            "reliable": sum(not each["reason"] for each in results),
            "reused": len(earlier),
            "skipped": len(faults),
        }

    def _jobs(self, inputs: Output) -> "tuple[list[_Job], list[ValueError]]":
        """A node that cannot be inverted is passed over, unless none can."""
        jobs, faults = [], []
        for place, data in invert_inputs.by_place(inputs, self.velocities):
            job = _Job(self, place, data)
            try:
                if self.method == "bayesian":
                    check(job.curve(), job.prior(), job.receiver())
                jobs.append(job)
            except ValueError as fault:
                faults.append(fault)
        if not jobs:
            raise InputError(f"{inputs.summary['source']}: {faults[0]}")
        return jobs, faults


@dataclass(frozen=True, eq=False)
class _Job:
    order: Invert
    place: Row
    data: Arrays

    @property
    def name(self) -> str:
        """The same for the same work, so that a later run can take over what this one finished."""
        settings = self.order.model_dump(exclude={"at", "tomo_run", "every"})
        data = {name: values.tolist() for name, values in self.data.items()}
        return digest((khola.__version__, settings, self.place, data))

    def curve(self) -> Curve:
        return Curve(*(self.data[name] for name in invert_inputs.CURVE))

    def prior(self) -> Prior:
        return Prior(self.order.vs_km_s, self.order.depth_km, self.order.layers, self.order.vp_vs)

    def receiver(self) -> ReceiverStack | None:
        if "receiver_lag_s" not in self.data:
            return None
        lag_s, amplitude = self.data["receiver_lag_s"], self.data["receiver_amplitude"]
        return ReceiverStack(
            lag_s,
            amplitude,
            self.place["ray_parameter_s_km"],
            self.place["gaussian_width"],
            False if self.place["station"] else None,
        )


def _solve(job: _Job, threads: int = 1, advance: Callable[[float], None] = lambda _: None) -> Output:
    order, data = job.order, job.data
    seed = order.seed + 2**31 * (job.place["node"] or 0)
    if order.method == "neighbourhood":
        sd = data["receiver_sd"] if np.isfinite(data["receiver_sd"]).all() else None
        stack = (
            data["receiver_lag_s"],
            data["receiver_amplitude"],
            sd,
            job.place["ray_parameter_s_km"],
            job.place["gaussian_width"],
        )
        try:
            found = as_output(
                search_neighbourhood(*stack, depth_km=order.depth_km, seed=seed, advance=advance)
            )
        except ValueError as fault:
            raise InputError(f"the receiver function: {fault}") from None
    else:
        budget = {"max_steps": order.max_steps} if order.max_steps else {}
        found = as_output(
            invert(
                job.curve(),
                job.prior(),
                job.receiver(),
                seed=seed,
                threads=threads,
                advance=advance,
                **budget,
            )
        )
    return Output(found.summary | job.place | {"method": order.method}, found.arrays | data)
