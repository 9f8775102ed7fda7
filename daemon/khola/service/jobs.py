"""The scheduled work on products and on the archive. The daemon and `backfill` run the same functions."""

import time
from collections.abc import Callable
from itertools import takewhile

from khola.core.times import DAY_NS
from khola.ingest.intake import Intake
from khola.products.catalog import PRODUCTS, window_tasks
from khola.products.observatory import Observatory
from khola.products.product import Product
from khola.store import coverage, due, health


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
