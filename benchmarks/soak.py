"""A simulated season through the real daemon, as fast as it can take it.

Six stations at 25 Hz, two of them with three components, have every scheduled product and the default
settings, but for a coarser map. Each day is sent when the last is done. The jobs that wait longest are run
every few seconds instead, since a day takes seconds.
"""

import argparse
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from harness import Usage, heading, usage_of

# isort: split
from forking import Forked
from khola.core.times import DAY_NS
from khola.service.scheduler import Scheduler
from khola.simulate.seedlink_server import ReplayServer
from khola.store import due, health
from khola.store.database import Store
from season import JUNE_NS, Valley
from support import Site, free_port, serving, wait_for

VALLEY = Valley(6, rate_hz=25, with_horizontals=2)
SETTINGS = "ingest.grace_s=5", "seedlink.main.timeout_s=30", "river.cell_km=1", "river.velocity_step_km_s=0.2"
JOBS = "maps", "studies", "roll-up", "retention", "metrics", "watch"


class Day(NamedTuple):
    usage: Usage
    archive_bytes: int
    database_bytes: int
    jobs_s: dict[str, float]
    making_s: float


def hasten() -> None:
    add = Scheduler.add
    Scheduler.add = lambda self, name, wait_s, work: add(self, name, 3 if 3 < wait_s <= 600 else wait_s, work)


def predicted_bytes(forecast: dict, days: int) -> tuple[int, int]:
    archive = min(forecast["archive_bytes"], days * forecast["archive_bytes_per_day"])
    return archive, forecast["database_bytes_first_year"] - (365 - days) * forecast["database_bytes_per_day"]


def measure(site: Site, store: Store, pid: int, making_s: float) -> Day:
    archive_bytes = sum(path.stat().st_size for path in site.archive.rglob("*.D.*"))
    database_bytes = sum(path.stat().st_size for path in store.folder.glob("khola.db*"))
    jobs_s = {job.name: job.duration_s for job in health.jobs(store)}
    return Day(usage_of(pid), archive_bytes, database_bytes, jobs_s, making_s)


def report(days: list[Day], forecast: dict) -> None:
    """Of the last ten days. Making the data is constant work, against which the machine's speed cancels."""
    last, ten = days[-1], days[-10:]
    cpu_s = (last.usage.cpu_s - (days[-11].usage.cpu_s if len(days) > 10 else 0)) / 10
    jobs_ms = (f"{job} {1000 * statistics.median(day.jobs_s.get(job, 0) for day in ten):.0f}" for job in JOBS)
    archive_bytes, database_bytes = predicted_bytes(forecast, len(days))
    print(
        f"day {len(days)}: {cpu_s:.1f} CPU s a day,"
        f" {cpu_s / statistics.median(day.making_s for day in ten):.1f} times that of making its data;"
        f" {max(day.usage.memory_bytes for day in ten) / 1e6:.0f} MB,"
        f" {max(day.usage.open_files for day in ten)} files, {last.usage.threads} threads;"
        f" archive {last.archive_bytes / 1e6:.0f} MB ({last.archive_bytes / archive_bytes:.2f} of `check`),"
        f" database {last.database_bytes / 1e6:.0f} MB ({last.database_bytes / database_bytes:.2f});"
        f" median job in ms: {', '.join(jobs_ms)}",
        flush=True,
    )


def main(folder: Path, length_days: int) -> None:
    port, server, days, sent = free_port(), ReplayServer([]), [], 0
    site = VALLEY.site(folder, (JUNE_NS, JUNE_NS + length_days * DAY_NS), *SETTINGS, port=port)
    forecast, store = site.json("check"), Store(folder / "store")
    with serving(server, port) as call:
        daemon = Forked(["run", "-c", site.config], site.log, hasten)
        try:
            for start_ns in range(JUNE_NS, JUNE_NS + length_days * DAY_NS, DAY_NS):
                started_s = time.thread_time()
                items = VALLEY.items(start_ns, start_ns + DAY_NS, 4096)
                making_s = time.thread_time() - started_s
                wait_for(lambda: not due.count(store), 600)
                call(server.extend, items)
                sent += len(items)
                wait_for(lambda: health.read_counts(store).get("records") == sent, 600)  # noqa: B023
                # The server need not hold a season.
                held = server.ring(4).items
                held[-len(items) :] = [replace(item, payload=b"") for item in items]
                days.append(measure(site, store, daemon.pid, making_s))
                if len(days) % 10 == 0:
                    report(days, forecast)
            wait_for(lambda: not due.count(store), 600)
            time.sleep(10)
            status = site.status()
        finally:
            daemon.terminate()
            daemon.wait(180)
    failures = sum(job["failures"] for job in status["jobs"])
    print(
        f"{status['records']:,} records of {sent:,}; {failures} failed jobs; problems: {status['problems']}"
    )
    print(f"Findings: {len(site.json('show', 'findings'))}. Flows: {len(site.json('show', 'flows'))}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=120)
    heading(__doc__.splitlines()[0])
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().days)
