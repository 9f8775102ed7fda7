"""Running the jobs on time, and noticing when one fails or hangs.

The waits are on the monotonic clock. Schedulers that keep wall time stall when it steps back, and
work through every missed run when it steps forward by years, as it does on a server with a flat battery.
"""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from khola.core.errors import KholaError
from khola.core.memory import return_freed_memory
from khola.store import health
from khola.store.database import Store
from khola.store.faults import explain

log = logging.getLogger(__name__)

_STALL_S = 1800.0
# Jobs that run every second would otherwise write to disk every second.
_RECORD_EVERY_S = 10.0
_HEAVY_S = 1.0


class Scheduler:
    """Each job has a thread of its own, so none waits behind another, and never runs twice at once."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._threads: list[threading.Thread] = []
        self._intervals_s: dict[str, float] = {}
        self._beats_s: dict[str, float] = {}
        self._stopping = threading.Event()

    def add(self, name: str, interval_s: float, work: Callable[[], object]) -> None:
        self._intervals_s[name], self._beats_s[name] = interval_s, time.monotonic()
        self._threads.append(threading.Thread(target=self._repeat, args=(name, work), name=name, daemon=True))

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Waits for the running jobs."""
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def beat(self, name: str) -> None:
        """A long job calls this as it makes progress."""
        self._beats_s[name] = time.monotonic()

    def stalled(self) -> list[str]:
        """The jobs that have shown no progress for half an hour beyond their interval."""
        now_s = time.monotonic()
        return [
            name
            for name, beat_s in self._beats_s.items()
            if now_s - beat_s > self._intervals_s[name] + _STALL_S
        ]

    def _repeat(self, name: str, work: Callable[[], object]) -> None:
        interval_s, wait_s = self._intervals_s[name], 0.0
        error = recorded_error = None
        recorded_s, unrecorded = -_RECORD_EVERY_S, 0
        while not self._stopping.wait(wait_s):
            self.beat(name)
            started_s = time.monotonic()
            error = _attempt(name, work, error)
            duration_s, unrecorded = time.monotonic() - started_s, unrecorded + 1
            if error or recorded_error or time.monotonic() - recorded_s >= _RECORD_EVERY_S:
                with suppress(sqlite3.Error):  # A failing store has been logged by whatever met it first.
                    health.record_job(self._store, name, unrecorded, duration_s, error)
                    recorded_s, unrecorded, recorded_error = time.monotonic(), 0, error
            if duration_s > _HEAVY_S:
                return_freed_memory()
            self.beat(name)
            wait_s = interval_s - duration_s % interval_s


def _attempt(name: str, work: Callable[[], object], last_error: str | None) -> str | None:
    """The error, if it fails. One that repeats is logged once."""
    try:
        work()
    except Exception as failure:
        if (error := explain(failure)) != last_error:
            expected = isinstance(failure, KholaError | OSError | sqlite3.Error)
            log.error("job %s failed: %s", name, error, exc_info=not expected)
        return error
    return None
