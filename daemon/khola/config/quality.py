"""The settings of channel quality, clocks and findings."""

from datetime import date, datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from khola.config.correlation import CorrelationSet
from khola.config.fields import Bounds, OneOrMore, Pattern, Positive, Section
from khola.core.errors import InputError
from khola.core.times import format_time, parse_time


def _utc_text(given: Any) -> str:
    """TOML has dates of its own, and text is also taken."""
    try:
        return format_time(
            parse_time(given.isoformat() if isinstance(given, date | datetime) else str(given), "")
        )
    except InputError as error:
        raise ValueError(str(error).removeprefix(": ")) from None


class QualitySettings(Section):
    """Each channel's statistics and noise spectrum, and the findings that come from them."""

    enabled: bool = True
    """Whether they are computed."""
    channels: Annotated[tuple[Pattern, ...], OneOrMore, Field(min_length=1)] = ("?H?", "?P?", "?L?", "?N?")
    """Every channel that fits one of these patterns is measured."""
    max_clipped_ratio: float = Field(0.001, gt=0, le=1)
    """Ten minutes with this share of clipped samples count as clipped."""
    max_gain_db: float = Field(10.0, ge=3)
    """How far a vertical channel's level may differ from its neighbours'. Horizontals get 5 dB more."""


class ClockSettings(Section):
    """Clock offsets, polarity and dv/v, from correlations of each station with its neighbours."""

    enabled: bool = True
    """Whether they are computed."""
    band_hz: Bounds = (0.1, 1.0)
    """The band. Keep to the microseism: river noise moves with the season."""
    window_s: int = Field(10800, ge=600)
    """The stacking period, which divides a day. Pairs that need it stack up to 16 periods."""
    max_lag_s: Positive = 100.0
    """The longest lag. Offsets of up to a quarter of it are found."""
    max_distance_km: Positive = 200.0
    """Stations farther apart are not compared."""
    neighbours: int = Field(6, ge=2)
    """Each station is compared with this many of the nearest."""
    reference_windows: int = Field(40, ge=2, le=400)
    """The periods that make up a pair's reference, after which it is frozen."""
    reference_start: Annotated[str, BeforeValidator(_utc_text)] | None = Field(None, examples=["2026-07-15"])
    """References begin here, when every clock and cable was right. By default, at the first data."""
    trusted: Annotated[tuple[Pattern, ...], OneOrMore] = ()
    """Stations whose clocks define zero, as NET.STA. By default, the majority that agree."""
    max_offset_s: Positive = 0.1
    """A clock that is this far off is a finding, and its data are left out."""

    @property
    def correlation(self) -> CorrelationSet:
        # One-bit normalisation would drown the weak high frequencies, which time a clock best.
        return CorrelationSet(
            **self.model_dump(include={"band_hz", "window_s", "max_lag_s", "max_distance_km", "neighbours"}),
            sampling_hz=max(1, round(4 * self.band_hz[1])),
            normalization="running-mean",
            min_coverage=0.1,
            keep_windows_days=36500,
            protected=False,
        )

    @model_validator(mode="after")
    def _can_be_correlated(self) -> Self:
        try:
            _ = self.correlation
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        if self.max_lag_s * self.band_hz[1] < 20:
            raise ValueError("max_lag_s holds under 20 of the shortest periods of band_hz; lengthen it")
        return self
