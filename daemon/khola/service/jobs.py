"""The scheduled work. The daemon and `backfill` run the same functions."""

import time
from collections.abc import Callable, Iterator
from itertools import takewhile

from khola.core.errors import KholaError
from khola.core.times import DAY_NS, format_time, to_ns
from khola.ingest.intake import Intake
from khola.products.catalog import PRODUCTS, window_tasks
from khola.products.observatory import Observatory
from khola.products.product import Product
from khola.products.tasks import WindowTask
from khola.store import coverage, due, epochs, health
from khola.store.faults import explain, is_damage

_WINDOWS_PER_TURN = 24
_RETRY_S = 5.0
_LONGEST_RETRY_S = 6 * 3600.0
_FDSN_MAX_AGE_S = 86400.0
_WARNING = "stations: "


def register(observatory: Observatory, *, retire_others: bool) -> None:
    """Put a configuration's stations and tasks in force, and queue the windows that they change."""
    store, stations, tasks = observatory.store, observatory.stations, window_tasks(observatory)
    observatory.archive.claim()
    observatory.waveforms.buffer_s = observatory.settings.ingest.buffer_s
    for state in due.tasks(store) if retire_others else []:
        if state.active and state.key not in {task.key for task in tasks}:
            due.deactivate(store, state.key)
    for task in tasks:
        due.activate(store, task.key, task.window_ns, task.settings_json)
    stored = [
        epochs.StoredEpoch(
            e.code,
            e.start_ns,
            e.end_ns,
            e.latitude,
            e.longitude,
            e.elevation_m,
            e.response is not None,
            e.fingerprint,
        )
        for e in stations.epochs
    ]
    epochs.replace(store, stored)
    warnings = {
        _WARNING + warning.partition(": ")[0]: warning.partition(": ")[2] for warning in stations.warnings
    }
    for problem in health.problems(store):
        if problem.subject.startswith(_WARNING) and problem.subject not in warnings:
            health.resolve(store, problem.subject)
    for subject, message in warnings.items():
        health.report(store, subject, message)


def register_beside_daemon(observatory: Observatory) -> None:
    """For a command that computes. A running daemon keeps its own tasks."""
    with observatory.store.lock("products"):
        register(observatory, retire_others=not observatory.store.is_locked("daemon"))


def fetch_stations(observatory: Observatory, *, if_stale: bool) -> bool:
    """Ask the FDSN service, if there is one. True if it answered; its last reply serves if not."""
    from khola.readers.fdsn import refresh_cache

    source, cache = observatory.settings.stations, observatory.fdsn_cache
    if not source.fdsn_url or (
        if_stale and cache.exists() and 0 <= time.time() - cache.stat().st_mtime < _FDSN_MAX_AGE_S
    ):
        return False
    try:
        refresh_cache(source.fdsn_url, source.fdsn_networks, cache)
    except KholaError as error:
        health.report(observatory.store, "stations.fdsn_url", str(error))
        return False
    health.resolve(observatory.store, "stations.fdsn_url")
    return True


def ready_windows(observatory: Observatory, task: WindowTask) -> Iterator[due.Due]:
    """The newest due windows that need wait no longer.

    A window is ready when its channels have filled it, or when nothing has come for it in the
    grace time. The first time, it is also ready once the network is the grace time past its end.
    """
    grace_ns = to_ns(observatory.settings.ingest.grace_s)
    network_ns = coverage.network_time_ns(observatory.store) or 0
    for window in due.waiting(observatory.store, task.key, 4 * _WINDOWS_PER_TURN, newest_first=True):
        # If the wall clock was set back, marks lie in the future; they must not wait for it.
        quiet_ns = abs(time.time_ns() - window.marked_ns)
        if task.is_blocked(window.start_ns):
            continue
        if window.failures:
            ready = quiet_ns > to_ns(min(_RETRY_S * 2 ** min(window.failures - 1, 20), _LONGEST_RETRY_S))
        else:
            overtaken = network_ns >= window.start_ns + task.window_ns + grace_ns
            ready = (
                quiet_ns >= grace_ns
                or (overtaken and not task.was_computed(window.start_ns))
                or task.has_arrived(window.start_ns)
            )
        if ready:
            yield window


def compute_window(
    observatory: Observatory, task: WindowTask, window: due.Due, carry_on: Callable[[], bool] = lambda: True
) -> bool:
    """False if it was not done. One that fails stays due, and is tried again after a growing wait."""
    store = observatory.store
    with store.lock("products"):
        if not carry_on():
            return False
        # Another process may have done it while this one waited for the lock.
        if (current := due.current(store, window)) is None:
            return True
        try:
            task.compute(current.start_ns)
        except Exception as error:
            if is_damage(error):
                raise
            due.postpone(store, current)
            health.report(
                store, f"{task.key}: a window failed", f"{format_time(current.start_ns)}: {explain(error)}"
            )
            return False
        due.finish(store, current)
    return True


def compute_ready_windows(observatory: Observatory, carry_on: Callable[[], bool]) -> None:
    """Work through the queue, the tasks taking turns, until it is empty or `carry_on` says no."""
    tasks = window_tasks(observatory)
    busy = True
    while busy:
        busy = False
        for task in tasks:
            for _, window in zip(range(_WINDOWS_PER_TURN), ready_windows(observatory, task), strict=False):
                busy |= compute_window(observatory, task, window, carry_on)
                if not carry_on():
                    return


def roll_up(observatory: Observatory) -> None:
    if (network_ns := coverage.network_time_ns(observatory.store)) is not None:
        for task in window_tasks(observatory):
            with observatory.store.lock("products"):
                task.roll_up(network_ns)


def refresh_products(observatory: Observatory, *, at_once: bool = False) -> None:
    _for_every_product(lambda product: product.refresh(observatory, at_once))


def study_products(observatory: Observatory, *, at_once: bool = False) -> None:
    _for_every_product(lambda product: product.study(observatory, at_once))


def watch(observatory: Observatory) -> None:
    _for_every_product(lambda product: product.watch(observatory))


def _for_every_product(work: Callable[[Product], None]) -> None:
    """One that fails does not hold up the rest. The first failure is raised at the end."""
    failures = []
    for product in PRODUCTS:
        try:
            work(product)
        except Exception as failure:
            failures.append(failure)
    if failures:
        raise failures[0]


def sweep_archive(observatory: Observatory, carry_on: Callable[[], bool] = lambda: True) -> None:
    """Index what a crash, a repair or a restored database left unknown in the archive."""
    intake = Intake(observatory.settings, observatory.store, observatory.waveforms)
    for file in takewhile(lambda _: carry_on(), observatory.archive.files()):
        intake.recover(file)


def apply_retention(observatory: Observatory) -> None:
    """Waveforms that a due window, a backfill or a backup still needs are spared."""
    store = observatory.store
    archive, days = observatory.archive, observatory.settings.archive.retention_days
    archive.retry_lost()
    with store.lock_if_free("backfill") as is_free:
        if is_free and (network_ns := coverage.network_time_ns(store)) is not None:
            before_ns = min(network_ns, time.time_ns()) - days * DAY_NS
            if len(coverage.stations(store)) == 1:
                # Nothing vouches for a lone station's clock, so its days are counted instead.
                before_ns = min([before_ns, *archive.newest_days(days + 1)])
            archive.expire(before_ns, due.days(store))
    health.expire_problems(store)
