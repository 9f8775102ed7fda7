"""The health of the whole daemon, as `khola status` and the metrics give it."""

from collections.abc import Iterator
from typing import get_args

import khola
from khola.core.codes import station_of
from khola.core.times import SECOND_NS, format_time
from khola.core.wording import name_some
from khola.products import qc
from khola.products.channel_choice import priority, why_skipped
from khola.products.correlation_task import CorrelationTask
from khola.products.observatory import Observatory
from khola.products.product import Metric, Row, Sample
from khola.store import blocks, coverage, due, epochs, health
from khola.waveforms.records import SkipReason

SKIP_REASONS = ("duplicate", *get_args(SkipReason))


def status(observatory: Observatory) -> Row:
    store = observatory.store
    running = store.is_locked("daemon")
    # One view, so that no record is counted whose windows are not yet seen as pending.
    with store.transaction(write=False):
        counts = health.read_counts(store)
        channels = qc.channel_health(observatory)
        return {
            "version": khola.__version__,
            "running": running,
            "network_time": _time(coverage.network_time_ns(store)),
            "records": counts.get("records", 0),
            "skipped_records": {reason: counts.get(reason, 0) for reason in SKIP_REASONS},
            "too_old_records": counts.get("too_old", 0),
            "pending_windows": due.count(store),
            "channels": len(channels),
            "healthy_channels": sum(each.reason is None for each in channels),
            "unhealthy_channels": {each.channel.code: each.reason for each in channels if each.reason},
            "archive_bytes": observatory.archive.size_bytes(),
            "feeds": [
                feed._asdict() | {"connected": running and bool(feed.connected)}
                for feed in health.feeds(store)
            ],
            "sets": _sets(observatory),
            "jobs": [
                {"name": job.name, "runs": job.runs, "failures": job.failures, "duration_s": job.duration_s}
                | {"succeeded": _time(job.succeeded_ns), "error": job.error}
                for job in health.jobs(store)
            ],
            "problems": [
                {
                    "subject": problem.subject,
                    "message": problem.message,
                    "times": problem.times,
                    "last": _time(problem.last_ns),
                }
                for problem in health.problems(store)
            ],
            "notes": notes(observatory),
        }


def _time(time_ns: int | None) -> str | None:
    return None if time_ns is None else format_time(time_ns)


def _sets(observatory: Observatory) -> list[Row]:
    rates_hz = {channel.code: channel.sampling_hz for channel in coverage.channels(observatory.store)}
    stored = [task.key for task in due.tasks(observatory.store)]
    rows = []
    for name, settings in observatory.settings.correlation.items():
        task = CorrelationTask(observatory, name, settings)
        end_ns, pairs = blocks.newest_window(observatory.store, task.key) or (None, None)
        earlier = [key for key in stored if key.startswith(f"{name}@") and key != task.key]
        rows.append(
            {"name": name, "key": task.key, "skipped": why_skipped(settings, rates_hz)}
            | {"newest": _time(end_ns), "pairs": pairs, "earlier_stacks": earlier}
        )
    return rows


def notes(observatory: Observatory) -> list[str]:
    """What the metadata lack, for the channels that have data."""
    stations = observatory.stored_stations()
    sets = [settings for settings in observatory.settings.correlation.values() if settings.enabled]
    channels = coverage.channels(observatory.store)
    wanted = [
        each for each in channels if any(priority(settings, each.code, None) is not None for settings in sets)
    ]
    with_response = {
        (epoch.code, epoch.start_ns) for epoch in epochs.load(observatory.store) if epoch.has_response
    }
    unplaced = sorted(
        {station_of(each.code) for each in wanted if not stations.at(each.code, each.newest_ns)}
    )
    in_counts = [
        each.code
        for each in wanted
        if (epoch := stations.at(each.code, each.newest_ns - 1))
        and (epoch.code, epoch.start_ns) not in with_response
    ]
    now_ns = coverage.network_time_ns(observatory.store)
    current = {
        station_of(epoch.code)
        for epoch in stations.epochs
        if now_ns is None or epoch.start_ns <= now_ns < epoch.end_ns
    }
    silent = sorted(current - {station_of(each.code) for each in channels})
    found = {
        "no position, so not correlated; add them to stations.inventory": unplaced,
        "no response, so correlated in counts": in_counts,
        "in the inventory, but no data yet": silent,
    }
    return [f"{name_some(codes)}: {text}" for text, codes in found.items() if codes]


def skipped_sets(observatory: Observatory) -> list[str]:
    enabled = (row for row in _sets(observatory) if observatory.settings.correlation[row["name"]].enabled)
    return [f"set {row['name']} is skipped: {row['skipped']}" for row in enabled if row["skipped"]]


INFO = Metric("khola_build_info", "Always 1; the label gives the version.", ("version",))
RECORDS = Metric("khola_records_total", "Distinct records since the store was made.")
SKIPPED = Metric("khola_records_skipped_total", "Records that were not archived.", ("reason",))
TOO_OLD = Metric("khola_records_too_old_total", "Live records that were older than the archive's retention.")
PENDING = Metric("khola_pending_windows", "Windows that are due, those still filling included.")
NETWORK_TIME = Metric("khola_network_timestamp_seconds", "How far the network's data reach.")
CONNECTED = Metric("khola_seedlink_connected", "1 while the server is connected.", ("server",))
CONNECTIONS = Metric("khola_seedlink_connections_total", "Connections made to the server.", ("server",))
JOB_RUNS = Metric("khola_job_runs_total", "Runs of a scheduled job.", ("name",))
JOB_FAILURES = Metric("khola_job_failures_total", "Runs of a scheduled job that failed.", ("name",))
JOB_DURATION = Metric("khola_job_duration_seconds", "How long the job's last run took.", ("name",))
JOB_SUCCESS = Metric("khola_job_last_success_timestamp_seconds", "When the job last succeeded.", ("name",))
PROBLEMS = Metric("khola_problems", "Problems that `khola status` lists.")
ARCHIVE = Metric("khola_archive_bytes", "Size of the waveform archive.")
DATABASE = Metric("khola_database_bytes", "Size of the database.")
BUFFERS = Metric("khola_buffer_bytes", "Samples held in the rolling buffers.")
METRICS = (
    *(INFO, RECORDS, SKIPPED, TOO_OLD, PENDING, NETWORK_TIME, CONNECTED, CONNECTIONS),
    *(JOB_RUNS, JOB_FAILURES, JOB_DURATION, JOB_SUCCESS, PROBLEMS, ARCHIVE, DATABASE, BUFFERS),
)


def sample(observatory: Observatory) -> Iterator[Sample]:
    store = observatory.store
    counts = health.read_counts(store)
    network_ns = coverage.network_time_ns(store)
    yield INFO(1, khola.__version__)
    yield RECORDS(counts.get("records", 0))
    yield from (SKIPPED(counts.get(reason, 0), reason) for reason in SKIP_REASONS)
    yield TOO_OLD(counts.get("too_old", 0))
    yield PENDING(due.count(store))
    yield NETWORK_TIME(network_ns and network_ns / SECOND_NS)
    for feed in health.feeds(store):
        yield CONNECTED(feed.connected, feed.name)
        yield CONNECTIONS(feed.connections, feed.name)
    for job in health.jobs(store):
        yield JOB_RUNS(job.runs, job.name)
        yield JOB_FAILURES(job.failures, job.name)
        yield JOB_DURATION(job.duration_s, job.name)
        yield JOB_SUCCESS(job.succeeded_ns and job.succeeded_ns / SECOND_NS, job.name)
    yield PROBLEMS(len(health.problems(store)))
    yield ARCHIVE(observatory.archive.size_bytes())
    yield DATABASE(store.path.stat().st_size)
    yield BUFFERS(observatory.waveforms.buffered_bytes())
