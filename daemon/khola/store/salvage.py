"""Copying every row that can still be read out of a damaged database."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from khola.core.times import format_time
from khola.core.wording import counted
from khola.store.database import Store
from khola.store.faults import is_damage

_MOST_PROBES, _PROBES_PAST_THE_END = 10_000_000, 20_000


@dataclass(frozen=True)
class Loss:
    """`keys` are those of the rows that are known to be lost, where an index still lists them."""

    table: str
    keys: tuple[dict[str, Any], ...] = ()

    def describe(self) -> Iterator[str]:
        groups = defaultdict(list)
        for key in self.keys:
            names = (value for name, value in key.items() if name in ("task", "key", "level", "product"))
            groups[" ".join([self.table, *names])].append(key)
        for name, keys in groups.items():
            times = sorted(value for key in keys for name, value in key.items() if name.endswith("_ns"))
            when = f", dated {format_time(times[0])} to {format_time(times[-1])}" if times else ""
            yield f"{name}: {counted(len(keys), 'row')}{when}"
        if not groups:
            yield f"{self.table}: an unknown number of rows"


def is_sound(path: Path) -> bool:
    """It reads the whole file."""
    try:
        with closing(sqlite3.connect(path)) as connection:
            return bool(connection.execute("PRAGMA integrity_check(1)").fetchone()[0] == "ok")
    except sqlite3.DatabaseError as error:
        if is_damage(error):
            return False
        raise


def salvage(damaged: Path, fresh: Store) -> list[Loss]:
    """Fill an empty store. Its rows may then refer to rows that were lost."""
    query = "SELECT name, wr FROM pragma_table_list WHERE name NOT LIKE '%sqlite_%' ORDER BY name"
    fresh.execute("PRAGMA foreign_keys = OFF")
    losses = []
    with closing(sqlite3.connect(damaged)) as source:
        for table, is_without_rowid in fresh.rows(query):
            key_query = "SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk"
            key = [name for (name,) in fresh.rows(key_query, table)]
            copier = _Copier(source, fresh, table, key if is_without_rowid else ["rowid"])
            if not copier.copy():
                losses.append(Loss(table, _missing_keys(source, fresh, table, key)))
    return losses


class _Copier:
    def __init__(self, source: sqlite3.Connection, fresh: Store, table: str, order: list[str]) -> None:
        self._source, self._fresh, self._table, self._order = source, fresh, table, order
        self._is_whole = True

    def copy(self) -> bool:
        """Forwards to the first damage, backwards to the last, and singly between. False if any is lost."""
        first = self._copy(f"ORDER BY {', '.join(self._order)}")
        if not self._is_whole:
            last = self._copy(f"ORDER BY {' DESC, '.join(self._order)} DESC")
            if self._order == ["rowid"] and (first or last):
                for rowid in range(first or 0, last or first + _PROBES_PAST_THE_END)[:_MOST_PROBES]:
                    self._copy(f"WHERE rowid = {rowid}")
        return self._is_whole

    def _copy(self, clause: str) -> Any:
        """Returns the start of the last key that was read."""
        reached = None
        for reached, *row in self._read(clause):  # noqa: B007 - The last is returned.
            try:
                marks = ", ".join("?" * len(row))
                self._fresh.execute(
                    f"INSERT INTO {self._table} VALUES ({marks}) ON CONFLICT DO NOTHING", *row
                )
            except sqlite3.IntegrityError:
                self._is_whole = False
        return reached

    def _read(self, clause: str) -> Iterator[tuple[Any, ...]]:
        try:
            yield from self._source.execute(f"SELECT {self._order[0]}, * FROM {self._table} {clause}")
        except sqlite3.DatabaseError as error:
            # An older version's store lacks the newer tables.
            self._is_whole &= "no such table" in str(error)


def _missing_keys(
    source: sqlite3.Connection, fresh: Store, table: str, key: list[str]
) -> tuple[dict[str, Any], ...]:
    query = f"SELECT {', '.join(key)} FROM {table}"
    with suppress(sqlite3.DatabaseError):
        missing = set(source.execute(query)) - set(fresh.rows(query))
        return tuple(dict(zip(key, values, strict=True)) for values in missing)
    return ()
