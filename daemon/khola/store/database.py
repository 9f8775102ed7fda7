"""The store: one folder, one SQLite database, and the locks that its writers share."""

import fcntl
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlite_utils import Database

from khola.core.errors import InputError, KholaError
from khola.store.migrations import migrations

DATABASE_NAME = "khola.db"
_BUSY_TIMEOUT_S = 60
_WAL_LIMIT_BYTES = 64 * 2**20


class Store:
    """Opens the database, creating and migrating it as needed. Any thread may use it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / DATABASE_NAME
        self._local = threading.local()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with self.lock("migrate"):
                self._migrate()
        except OSError as error:
            raise InputError(
                f"store.path: {error.filename}: {error.strerror}; choose a writable folder"
            ) from None
        except sqlite3.Error as error:
            raise KholaError(
                f"{self.path}: {error}; check its permissions, or restore it from a backup"
            ) from None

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
        if not hasattr(self._local, "connection"):
            connection = sqlite3.connect(self.path, timeout=_BUSY_TIMEOUT_S, isolation_level=None)
            connection.execute("PRAGMA foreign_keys = ON")
            # A power cut may then undo the last commits, but never half of one. The archive is
            # synced first, so what they indexed is found again.
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute(f"PRAGMA journal_size_limit = {_WAL_LIMIT_BYTES}")
            self._local.connection = connection
        current: sqlite3.Connection = self._local.connection
        return current

    def execute(self, sql: str, *parameters: object) -> sqlite3.Cursor:
        return self._connection.execute(sql, parameters)

    def execute_many(self, sql: str, rows: Iterable[Sequence[object]]) -> None:
        self._connection.executemany(sql, rows)

    def rows(self, sql: str, *parameters: object) -> list[Any]:
        return self.execute(sql, *parameters).fetchall()

    def value(self, sql: str, *parameters: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.rows(sql, *parameters)
        return rows[0][0] if rows else None

    def open_blob(self, table: str, column: str, row: int, *, writable: bool = False) -> sqlite3.Blob:
        return self._connection.blobopen(table, column, row, readonly=not writable)

    @contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[None]:
        """All or nothing; with `write` off, one consistent view. An inner transaction joins the outer."""
        connection = self._connection
        if connection.in_transaction:
            yield
            return
        connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        try:
            yield
            connection.commit()
        finally:
            connection.rollback()

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Exclusion among threads and processes. The kernel frees it if its holder dies."""
        with (self.folder / f"{name}.lock").open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield

    @contextmanager
    def claim_for_daemon(self) -> Iterator[None]:
        with (self.folder / "daemon.lock").open("a") as file:
            # `is_locked` holds the lock for an instant, so one refusal proves nothing.
            for _ in range(10):
                if _try_lock(file.fileno(), fcntl.LOCK_EX):
                    yield
                    return
                time.sleep(0.05)
        raise InputError(f"{self.folder}: another daemon is using this store; stop it, or change store.path")

    def is_locked(self, name: str) -> bool:
        with (self.folder / f"{name}.lock").open("a") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)


def _try_lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
