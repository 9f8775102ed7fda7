"""What SQLite's errors mean for whoever runs Khola."""

import sqlite3

from khola.core.errors import one_line

_DAMAGED = "is damaged; run `khola repair`, or restore a backup"
_MEANINGS = {
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_BUSY: "is locked by another program; close that program",
    sqlite3.SQLITE_FULL: "cannot grow; free some space on its disk",
}


def _meaning(error: BaseException) -> str | None:
    # The low byte is the kind of error, and the rest its detail.
    return _MEANINGS.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)


def is_damage(error: BaseException | None) -> bool:
    return error is not None and (_meaning(error) == _DAMAGED or is_damage(error.__cause__))


def explain(error: BaseException) -> str:
    """One line, with the remedy if the error is the database's."""
    if not isinstance(error, sqlite3.Error):
        return one_line(error)
    meaning = _meaning(error) or "cannot be used; check its disk's space and its permissions"
    return f"the database {meaning} ({one_line(error)})"
