"""Running the jobs on time, and noticing when one fails or hangs."""

import logging
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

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
        # APScheduler's default grace of one second drops every run that starts late.
        defaults = {"misfire_grace_time": None, "coalesce": True, "max_instances": 1}
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults=defaults)
        self._intervals_s: dict[str, float] = {}
        self._beats_s: dict[str, float] = {}
        self._running: set[str] = set()
        # An overrun is normal under a backlog, and shows in the job's duration.
        logging.getLogger("apscheduler").setLevel(logging.ERROR)

    def add(self, name: str, interval_s: float, work: Callable[[], object]) -> None:
        self._intervals_s[name], self._beats_s[name] = interval_s, time.monotonic()
        self._scheduler.add_executor(ThreadPoolExecutor(1), name)
        self._scheduler.add_job(
            self._guarded(name, work),
            "interval",
            seconds=interval_s,
            id=name,
            executor=name,
            next_run_time=datetime.now(UTC),
        )

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        """Waits for the running jobs."""
        self._scheduler.shutdown()

    def beat(self, name: str) -> None:
        """A long job calls this as it makes progress."""
        self._beats_s[name] = time.monotonic()

    def run_now(self, name: str) -> None:
        self._scheduler.modify_job(name, next_run_time=datetime.now(UTC))

    def stalled(self) -> list[str]:
        """The jobs that have shown no progress for half an hour beyond their interval."""
        now_s = time.monotonic()
        return [
            name
            for name, beat_s in self._beats_s.items()
            if now_s - beat_s > self._intervals_s[name] + _STALL_S
        ]

    def wake_overdue(self) -> None:
        """APScheduler keeps wall time, so a clock that is set back would put every job off."""
        for name, beat_s in self._beats_s.items():
            if name not in self._running and time.monotonic() - beat_s > 2 * self._intervals_s[name] + 5:
                self.run_now(name)

    def _guarded(self, name: str, work: Callable[[], object]) -> Callable[[], None]:
        last_error: str | None = None
        recorded_s, unrecorded = -_RECORD_EVERY_S, 0

        def run() -> None:
            nonlocal last_error, recorded_s, unrecorded
            self._running.add(name)
            self.beat(name)
            started_s, error = time.monotonic(), None
            try:
                work()
            except Exception as failure:
                error = explain(failure)
                if error != last_error:
                    expected = isinstance(failure, KholaError | OSError | sqlite3.Error)
                    log.error("job %s failed: %s", name, error, exc_info=not expected)
            if time.monotonic() - started_s > _HEAVY_S:
                return_freed_memory()
            unrecorded += 1
            if error or last_error or time.monotonic() - recorded_s >= _RECORD_EVERY_S:
                with suppress(sqlite3.Error):  # A failing store has been logged by whatever met it first.
                    health.record_job(self._store, name, unrecorded, time.monotonic() - started_s, error)
                    recorded_s, unrecorded = time.monotonic(), 0
            last_error = error
            self.beat(name)
            self._running.discard(name)

        return run
