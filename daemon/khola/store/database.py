"""The store: one folder, and one SQLite database."""

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakSet

from sqlite_utils import Database

from khola.core.errors import InputError, KholaError
from khola.store.faults import explain
from khola.store.locks import Locks
from khola.store.migrations import migrations

DATABASE_NAME = "khola.db"
DAMAGE_NOTICE = "needs-repair"
"""The file that a daemon leaves when it stops because the database is damaged."""

_BUSY_TIMEOUT_S = 60
_WAL_LIMIT_BYTES = 64 * 2**20
# Python's sqlite3 keeps a weak reference to each blob that a connection has opened, until it is closed.
_BLOBS_PER_CONNECTION = 5000


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.connection: sqlite3.Connection | None = None
        self.cursors: WeakSet[sqlite3.Cursor] = WeakSet()
        self.opened_blobs = 0


class Store(Locks):
    """Opens the database, creating and migrating it as needed. Any thread may use it."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.path = folder / DATABASE_NAME
        self._local = _PerThread()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with self.lock("migrate"):
                self._migrate()
        except OSError as error:
            raise InputError(
                f"store.path: {error.filename}: {error.strerror}; choose a writable folder"
            ) from None
        except sqlite3.Error as error:
            self.close()
            raise KholaError(f"{self.path}: {explain(error)}") from error

    def _migrate(self) -> None:
        self.execute("PRAGMA journal_mode = WAL")
        database = Database(self._connection)
        applied = {migration.name for migration in migrations.applied(database)}
        if applied - {migration.name for migration in migrations.pending(Database(memory=True))}:
            raise InputError(f"{self.path}: written by a newer Khola; upgrade Khola to open it")
        if migrations.pending(database):
            migrations.apply(database)

    @property
    def _connection(self) -> sqlite3.Connection:
        if self._local.connection is None:
            self._local.connection = self._connect()
        return self._local.connection

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self.path, timeout=_BUSY_TIMEOUT_S, isolation_level=None)
        connection.execute("PRAGMA foreign_keys = ON")
        # A power cut may then undo the last commits, but never half of one. The archive is
        # synced first, so what they indexed is found again.
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.execute(f"PRAGMA journal_size_limit = {_WAL_LIMIT_BYTES}")
        return connection

    def _renew_if_worn(self) -> None:
        """Outside a transaction, and not while rows are being read."""
        if self._local.opened_blobs >= _BLOBS_PER_CONNECTION and not self._local.cursors:
            fresh = self._connect()
            self.close()
            self._local.connection = fresh

    def close(self) -> None:
        """This thread's connection."""
        if connection := self._local.connection:
            self._local.connection, self._local.opened_blobs = None, 0
            connection.close()

    def execute(self, sql: str, *parameters: object) -> sqlite3.Cursor:
        cursor = self._connection.execute(sql, parameters)
        self._local.cursors.add(cursor)
        return cursor

    def execute_many(self, sql: str, rows: Iterable[Sequence[object]]) -> None:
        self._connection.executemany(sql, rows)

    def rows(self, sql: str, *parameters: object) -> list[Any]:
        return self._connection.execute(sql, parameters).fetchall()

    def value(self, sql: str, *parameters: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.rows(sql, *parameters)
        return rows[0][0] if rows else None

    def open_blob(self, table: str, column: str, row: int, *, writable: bool = False) -> sqlite3.Blob:
        self._local.opened_blobs += 1
        return self._connection.blobopen(table, column, row, readonly=not writable)

    @contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[None]:
        """All or nothing; with `write` off, one consistent view. An inner transaction joins the outer."""
        if self._connection.in_transaction:
            yield
            return
        self._renew_if_worn()
        connection = self._connection
        connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        try:
            yield
            connection.commit()
        finally:
            connection.rollback()
