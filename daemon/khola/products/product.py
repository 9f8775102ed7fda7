"""What a product is: its scheduled work, its query and its metrics."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, SupportsFloat

import numpy as np
from numpy.typing import NDArray

from khola.core.codes import is_valid_station, matches, station_of
from khola.core.errors import InputError
from khola.core.intervals import Interval
from khola.core.times import (
    DAY_NS,
    EARLIEST_NS,
    HOUR_NS,
    LATEST_NS,
    SECOND_NS,
    floor_to,
    latest_season,
    parse_time,
)
from khola.products.observatory import Observatory
from khola.products.tasks import WindowTask
from khola.products.view import View
from khola.store.coverage import network_time_ns

Row = dict[str, Any]

PERIODS = ("hour", "day", "30d", "season", "all")

_LONGEST_RANGE_NS = 18_263 * DAY_NS
_MOST_VALUES = 4_000_000


@dataclass(frozen=True)
class Request:
    """A question to a product. `last` is one of `PERIODS`, and `name` a correlation set or a river.

    One of `stations` means its channels or pairs, and two mean their pair. `most_values` bounds the answer.
    `by` is the step, hour or day, of a product that has both, and `view` a part of an on-demand run.
    """

    start_ns: int | None = None
    end_ns: int | None = None
    last: str | None = None
    name: str | None = None
    stations: tuple[str, ...] = ()
    most_values: int | None = None
    by: str | None = None
    view: View = View()  # noqa: RUF009

    @classmethod
    def parse(
        cls,
        start: str | None,
        end: str | None,
        last: str | None,
        name: str | None,
        stations: Sequence[str] = (),
        flag: str = "--",
        by: str | None = None,
    ) -> "Request":
        """From a user's text. `flag` is how the user writes the names, for error messages."""
        start_ns = parse_time(start, f"{flag}start") if start else None
        end_ns = parse_time(end, f"{flag}end") if end else None
        if start_ns is not None and end_ns is not None and start_ns >= end_ns:
            raise InputError(f"{flag}start: {start} is not before {flag}end {end}; swap them")
        if last and last not in PERIODS:
            raise InputError(f"{flag}last: {last[:40]!r} is not a period; use {', '.join(PERIODS)}")
        if last and (start or end):
            raise InputError(f"{flag}last: cannot go with {flag}start or {flag}end; give one or the other")
        if len(stations) > 2 or not all(map(is_valid_station, stations)):
            raise InputError(f"{flag}station: give one station or a pair's two, each like XF.H0330")
        if by and by not in ("hour", "day"):
            raise InputError(f"{flag}by: {by[:40]!r} is not a step; use hour or day")
        return cls(start_ns, end_ns, last or None, name or None, tuple(sorted(set(stations))), by=by or None)

    def bounded(self, flag: str) -> "Request":
        """The request under the limits that a shared daemon needs."""
        if (
            self.start_ns is not None
            and self.end_ns is not None
            and self.end_ns - self.start_ns > _LONGEST_RANGE_NS
        ):
            raise InputError(f"{flag}start to {flag}end: the range is over 50 years; shorten it")
        return replace(self, most_values=_MOST_VALUES)

    def require_within(self, values: int, by: str = "station") -> None:
        if self.most_values is not None and values > self.most_values:
            raise InputError(f"{by}: the answer would hold over {self.most_values:,} values; name a {by}")

    def takes(self, channel: str) -> bool:
        """For a product whose `name` is a pattern of channels."""
        return matches(channel, self.name or "*") and (
            not self.stations or station_of(channel) in self.stations
        )

    def wants(self, pair: tuple[str, str]) -> bool:
        return set(self.stations) <= set(map(station_of, pair))

    def span(self, observatory: Observatory, window_ns: int = 1) -> Interval:
        """The time asked for. A period ends with the last whole window of the network's data."""
        now_ns = network_time_ns(observatory.store) if self.last not in (None, "all") else None
        if now_ns is None:
            return (
                EARLIEST_NS if self.start_ns is None else self.start_ns,
                LATEST_NS if self.end_ns is None else self.end_ns,
            )
        # Data that stop a sample short of a window's end still complete it.
        end_ns = floor_to(now_ns + min(SECOND_NS, window_ns - 1), window_ns)
        if self.last == "season":
            return latest_season(end_ns - 1, observatory.settings.river.monsoon_months)
        if self.last == "30d":
            return floor_to(end_ns - 1, DAY_NS) - 29 * DAY_NS, end_ns
        return end_ns - max(window_ns, HOUR_NS if self.last == "hour" else DAY_NS), end_ns


def listed(values: NDArray[np.floating], digits: int = 5) -> list[float | None]:
    """Numbers for JSON, with null for NaN."""
    return [None if math.isnan(value) else value for value in values.astype(float).round(digits).tolist()]


def rounded(value: SupportsFloat, digits: int = 4) -> float | None:
    """For JSON: to some significant digits, and null unless it is finite."""
    return float(f"{float(value):.{digits}g}") if math.isfinite(value) else None


def typed(**names_by_type: str) -> dict[str, str]:
    """Field types, from `number="a b[]"` to `{"a": "number", "b": "number[]"}`."""
    return {
        name.removesuffix("[]"): kind + "[]" * name.endswith("[]")
        for kind, names in names_by_type.items()
        for name in names.split()
    }


class Alert(NamedTuple):
    severity: Literal["critical", "warning"]
    summary: str
    action: str


class Sample(NamedTuple):
    metric: "Metric"
    labels: tuple[str, ...]
    value: float | None


@dataclass(frozen=True)
class Metric:
    """A Prometheus metric. A sample whose value is None is left out."""

    name: str
    help: str
    labels: tuple[str, ...] = ()

    @property
    def kind(self) -> Literal["counter", "gauge"]:
        return "counter" if self.name.endswith("_total") else "gauge"

    def __call__(self, value: float | None, *labels: str) -> Sample:
        return Sample(self, labels, value)


@dataclass(frozen=True)
class Product:
    """`fields` gives the JSON type of each field of a row, and `columns` those that `show` prints.

    `refresh` brings prepared results up to date; its second argument says not to wait for their
    schedule. `study` is the same for work that grows with the record. `watch` runs every few seconds on the
    newest data. `sample` gives the values of `metrics`, and `newest` the end of the data in each of the
    product's running results; both must be quick, as must `alerts`. `input_files` are read afresh by
    queries, as they may grow. `check` reads the product's inputs for `khola check`, and gives lines to
    print. `yearly_bytes` is what a year adds to the database, given each channel's sampling rate.
    `if_empty` is what `show` says of no rows.
    """

    name: str
    summary: str
    query: Callable[[Observatory, Request], list[Row]]
    fields: Mapping[str, str]
    columns: Sequence[str]
    metrics: Sequence[Metric] = ()
    sample: Callable[[Observatory], Iterable[Sample]] = lambda _: ()
    newest: Callable[[Observatory], dict[str, int]] = lambda _: {}
    tasks: Callable[[Observatory], Sequence[WindowTask]] = lambda _: ()
    refresh: Callable[[Observatory, bool], None] = lambda _, __: None
    study: Callable[[Observatory, bool], None] = lambda _, __: None
    watch: Callable[[Observatory], None] = lambda _: None
    alerts: Callable[[Observatory], Iterable[Alert]] = lambda _: ()
    input_files: Callable[[Observatory], Iterable[Path]] = lambda _: ()
    check: Callable[[Observatory], Iterable[str]] = lambda _: ()
    yearly_bytes: Callable[[Observatory, Mapping[str, float]], int] = lambda _, __: 0
    if_empty: str | None = None
