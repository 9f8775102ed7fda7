"""What a product is: its scheduled work, its query and its metrics."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from khola.core.errors import InputError
from khola.core.intervals import Interval
from khola.core.times import DAY_NS, EARLIEST_NS, HOUR_NS, LATEST_NS, SECOND_NS, floor_to, parse_time
from khola.products.observatory import Observatory
from khola.store.coverage import network_time_ns

Row = dict[str, Any]

PERIODS = ("hour", "day", "30d", "all")


@dataclass(frozen=True)
class Request:
    """A question to a product. `last` is one of `PERIODS`, and `name` a correlation set or a river."""

    start_ns: int | None = None
    end_ns: int | None = None
    last: str | None = None
    name: str | None = None

    @classmethod
    def parse(
        cls, start: str | None, end: str | None, last: str | None, name: str | None, flag: str = "--"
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
        return cls(start_ns, end_ns, last or None, name or None)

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
        if self.last == "30d":
            return floor_to(end_ns - 1, DAY_NS) - 29 * DAY_NS, end_ns
        return end_ns - max(window_ns, HOUR_NS if self.last == "hour" else DAY_NS), end_ns


class WindowTask(Protocol):
    """Work on UTC-aligned windows. Its key changes with every setting that changes its results."""

    key: str
    window_ns: int
    settings_json: str

    def has_arrived(self, start_ns: int) -> bool:
        """Whether every channel that the window expects has filled it."""

    def was_computed(self, start_ns: int) -> bool: ...

    def compute(self, start_ns: int) -> None:
        """Compute the window and store it, replacing any earlier result."""

    def roll_up(self, network_ns: int) -> None:
        """Fold finished days into longer stacks, and expire old windows."""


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
    """`columns` are the fields that `show` prints as a table.

    `refresh` brings prepared results up to date; its second argument says not to wait for their
    schedule. `sample` gives the values of `metrics`, and `newest` the end of the data in each
    of the product's running results; both must be quick.
    """

    name: str
    summary: str
    query: Callable[[Observatory, Request], list[Row]]
    columns: Sequence[str]
    metrics: Sequence[Metric]
    sample: Callable[[Observatory], Iterable[Sample]]
    newest: Callable[[Observatory], dict[str, int]]
    tasks: Callable[[Observatory], Sequence[WindowTask]] = lambda _: ()
    refresh: Callable[[Observatory, bool], None] = lambda _, __: None
