"""The settings of the river map."""

from typing import Self

from pydantic import Field, model_validator

from khola.config.fields import Bounds, LocalPath, Positive, Section

_MOST_STEPS = 200


class RiverSettings(Section):
    """The map of where river noise comes from."""

    lines: dict[str, LocalPath] = Field({})
    """River lines by name: GeoJSON, KML or a table, drawn from upstream to downstream."""
    correlation_set: str = "river"
    """The correlation set that is migrated."""
    frequency_hz: Bounds = (2.75, 10.0)
    """The lowest and highest centre of the Gaussian filters."""
    frequency_step_hz: Positive = 0.25
    """The spacing of the filters."""
    sigma_hz: float = Field(0.25, ge=0.01, le=2)
    """The standard deviation of each filter."""
    velocity_km_s: Bounds = (1.0, 5.0)
    """The lowest and highest apparent velocity tried."""
    velocity_step_km_s: Positive = 0.1
    """The spacing of the velocities."""
    cell_km: float = Field(0.5, ge=0.01)
    """The size of a map cell, and the spacing of the profile along a river."""
    margin_km: float = Field(10.0, gt=0, le=200)
    """How far the map reaches beyond the stations."""
    min_snr: float = Field(3.5, ge=0)
    """A pair is used at a frequency when its envelope's maximum is this many standard deviations."""
    min_pairs: int = Field(15, ge=1)
    """The pairs that a frequency needs to be reliable."""
    min_significance: float = Field(6.0, ge=0)
    """How far above chance a frequency's peak must stand, in standard deviations, to be reliable."""
    refresh_s: Positive = 600.0
    """The shortest wait between maps of the day and longer. The last hour's map follows each window."""

    @property
    def frequencies_hz(self) -> list[float]:
        return _steps(self.frequency_hz, self.frequency_step_hz, "frequency_step_hz")

    @property
    def velocities_km_s(self) -> list[float]:
        return _steps(self.velocity_km_s, self.velocity_step_km_s, "velocity_step_km_s")

    @model_validator(mode="after")
    def _searchable(self) -> Self:
        if self.frequencies_hz and len(self.velocities_km_s) < 3:
            raise ValueError("velocity_step_km_s leaves under three velocities; make it smaller")
        return self


def _steps(bounds: tuple[float, float], step: float, key: str) -> list[float]:
    count = (bounds[1] - bounds[0]) / step
    if count > _MOST_STEPS:
        raise ValueError(f"{key} gives over {_MOST_STEPS} steps; make it larger")
    return [round(bounds[0] + index * step, 9) for index in range(int(count + 1e-9) + 1)]
