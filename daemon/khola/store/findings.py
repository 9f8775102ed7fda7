"""Findings, the data that they keep out of the science, and the silences laid on them."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from khola.core.intervals import Interval
from khola.core.times import LATEST_NS
from khola.store.database import Store


class Finding(NamedTuple):
    """One that is open ends at `LATEST_NS`."""

    kind: str
    subject: str
    start_ns: int
    end_ns: int
    evidence: dict[str, Any]

    @property
    def is_open(self) -> bool:
        return self.end_ns == LATEST_NS


class Exclusion(NamedTuple):
    kind: str
    subject: str
    start_ns: int
    end_ns: int


class Silence(NamedTuple):
    """`kind` is None for every kind."""

    id: int
    station: str
    kind: str | None
    start_ns: int
    end_ns: int
    reason: str


def replace(store: Store, kind: str, subject: str, found: Sequence[Finding]) -> None:
    store.execute("DELETE FROM findings WHERE kind = ? AND subject = ?", kind, subject)
    store.execute_many(
        "INSERT INTO findings VALUES (?, ?, ?, ?, ?)",
        [(*each[:4], json.dumps(each.evidence)) for each in found],
    )


def within(store: Store, span: Interval) -> list[Finding]:
    query = "SELECT * FROM findings WHERE end_ns > ? AND start_ns < ? ORDER BY start_ns, subject, kind"
    return [Finding._make([*row, json.loads(evidence)]) for *row, evidence in store.rows(query, *span)]


def still_open(store: Store) -> list[Finding]:
    return within(store, (LATEST_NS - 1, LATEST_NS))


def replace_exclusions(store: Store, kind: str, subject: str, spans: Sequence[Interval]) -> list[Interval]:
    """Returns those that were there before."""
    query = "DELETE FROM exclusions WHERE kind = ? AND subject = ? RETURNING start_ns, end_ns"
    earlier = store.rows(query, kind, subject)
    store.execute_many(
        "INSERT INTO exclusions VALUES (?, ?, ?, ?)", [(kind, subject, *span) for span in spans]
    )
    return earlier


def exclusions(store: Store, span: Interval) -> list[Exclusion]:
    query = "SELECT * FROM exclusions WHERE end_ns > ? AND start_ns < ? ORDER BY start_ns, subject, kind"
    return [Exclusion(*row) for row in store.rows(query, *span)]


def add_silence(store: Store, station: str, kind: str | None, span: Interval, reason: str) -> int:
    query = "INSERT INTO silences VALUES (NULL, ?, ?, ?, ?, ?) RETURNING id"
    return int(store.value(query, station, kind, *span, reason))


def remove_silence(store: Store, silence_id: int) -> bool:
    return bool(store.rows("DELETE FROM silences WHERE id = ? RETURNING id", silence_id))


def silences(store: Store) -> list[Silence]:
    return [Silence(*row) for row in store.rows("SELECT * FROM silences ORDER BY id")]
