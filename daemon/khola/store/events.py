"""Earthquakes: what each source reports, and the list without duplicates that is made from that."""

from collections.abc import Iterable
from typing import NamedTuple

from khola.core.intervals import Interval
from khola.core.times import EARLIEST_NS, LATEST_NS
from khola.store.database import Store


class Quake(NamedTuple):
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float | None


class Report(NamedTuple):
    source: str
    quake: Quake
    identifier: str | None = None
    updated_ns: int | None = None
    is_withdrawn: bool = False


def reports(store: Store, source: str = "*", span: Interval = (EARLIEST_NS, LATEST_NS)) -> list[Report]:
    """In the order that they were given."""
    query = (
        "SELECT * FROM event_reports WHERE ?1 IN (source,"
        " '*') AND time_ns >= ?2 AND time_ns < ?3 ORDER BY rowid"
    )
    return [Report(row[0], Quake(*row[1:6]), *row[6:]) for row in store.rows(query, source, *span)]


def sources(store: Store) -> set[str]:
    return {source for (source,) in store.rows("SELECT DISTINCT source FROM event_reports")}


def replace_reports(store: Store, source: str, span: Interval, new: Iterable[Report]) -> None:
    store.execute(
        "DELETE FROM event_reports WHERE source = ? AND time_ns >= ? AND time_ns < ?", source, *span
    )
    store.execute_many(
        "INSERT INTO event_reports VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [(source, *each.quake, *each[2:]) for each in new],
    )


def within(store: Store, span: Interval = (EARLIEST_NS, LATEST_NS)) -> dict[int, Quake]:
    """By identifier, in order of time."""
    rows = store.rows("SELECT * FROM events WHERE time_ns >= ? AND time_ns < ? ORDER BY time_ns", *span)
    return {row[0]: Quake(*row[1:]) for row in rows}


def replace(store: Store, quakes: set[Quake]) -> tuple[set[Quake], set[Quake]]:
    """Returns those added and those removed. What was made from a removed one goes with it."""
    old = {quake: event_id for event_id, quake in within(store).items()}
    added, removed = quakes - old.keys(), old.keys() - quakes
    store.execute_many("DELETE FROM events WHERE id = ?", [(old[quake],) for quake in removed])
    store.execute_many("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", added)
    return added, removed


def count(store: Store) -> int:
    return int(store.value("SELECT count(*) FROM events"))
