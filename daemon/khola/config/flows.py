"""The settings of the flow detector."""

from typing import Any, Self

from pydantic import Field, model_validator

from khola.config.fields import Bounds, Positive, Section

_PLACE_FORMS = "write { chainage_km = 41.5 } or { latitude = 27.97, longitude = 85.18 }, with river if needed"


class Place(Section):
    """Somewhere that a flow may reach."""

    river: str | None = None
    chainage_km: float | None = Field(None, ge=0)
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=360)

    @model_validator(mode="before")
    @classmethod
    def _in_one_form(cls, given: Any) -> Any:
        if isinstance(given, cls):
            return given
        keys = (
            {key for key, value in given.items() if value is not None} if isinstance(given, dict) else set()
        )
        if keys - {"river"} not in ({"chainage_km"}, {"latitude", "longitude"}):
            raise ValueError(f"not a place; {_PLACE_FORMS}")
        if isinstance(latitude := given.get("latitude"), int | float) and abs(latitude) > 90:
            raise ValueError(f"latitude {latitude} is outside -90 to 90; are latitude and longitude swapped?")
        return given


class FlowSettings(Section):
    """Candidates for debris flows and outburst floods. An aid, not a certified warning system."""

    enabled: bool = True
    """Whether flows are looked for. It needs river.lines, and uses the channels of river.correlation_set."""
    band_hz: Bounds = (2.0, 10.0)
    """The band of power. It is capped at 0.4 of each channel's sampling rate."""
    max_distance_km: Positive = 15.0
    """Stations farther than this from every river line are not used."""
    min_excess_db: float = Field(6.0, ge=3)
    """How far over its baseline a station must be to count as loud."""
    min_stations: int = Field(3, ge=3, le=8)
    """The neighbouring stations that must be loud at once. One fewer will do for a steady source."""
    speed_m_s: Bounds = (2.0, 35.0)
    """The lowest and highest speed of a candidate, within 1 to 60."""
    min_evidence: Positive = 25.0
    """The lead in chi-square that a flow needs over other explanations. More flags later, and less often."""
    places: dict[str, Place] = Field({})
    """Arrivals to give, like { Betrawati = { chainage_km = 47 } }. A place takes chainage_km (and river, if there are several), or latitude and longitude."""  # noqa: E501

    @model_validator(mode="after")
    def _searchable(self) -> Self:
        if self.speed_m_s[0] < 1 or self.speed_m_s[1] > 60:
            raise ValueError("speed_m_s reaches outside the 1 to 60 m/s that are searched; narrow it")
        if self.band_hz[0] < 1:
            raise ValueError("band_hz starts under 1 Hz, which short frames cannot measure; raise it")
        return self
