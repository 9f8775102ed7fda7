"""Sharing out work, among local processes or on a Dask cluster. Workers never touch the store."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

import khola
from khola.config.compute import ComputeSettings
from khola.core.errors import InputError, KholaError, one_line
from khola.core.processes import kill_pool, start_pool

Item = TypeVar("Item")
Result = TypeVar("Result")

_PATIENCE_S = 15
_TICK_S = 0.5


@dataclass(frozen=True)
class Team:
    """`tick` is called while waiting, and may raise to give up."""

    executor: Executor
    workers: int
    tick: Callable[[], None]

    def in_order(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Items are taken only as workers come free, so that few results wait in memory."""
        futures = (self.executor.submit(work, item) for item in items)
        waiting = deque(islice(futures, self.workers))
        while waiting:
            self._wait([waiting[0]])
            waiting.extend(islice(futures, 1))
            yield waiting.popleft().result()

    def as_finished(
        self, work: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result]]:
        futures = ((self.executor.submit(work, item), item) for item in items)
        waiting = dict(islice(futures, 2 * self.workers))
        while waiting:
            for future in self._wait(list(waiting)):
                yield waiting.pop(future), future.result()
                waiting.update(islice(futures, 1))

    def _wait(self, futures: list[Future[Any]]) -> set[Future[Any]]:
        while not (done := wait(futures, _TICK_S, FIRST_COMPLETED).done):
            self.tick()
        return done


def local_workers(settings: ComputeSettings) -> int:
    return settings.workers or len(os.sched_getaffinity(0))


@contextmanager
def open_team(settings: ComputeSettings, tick: Callable[[], None] = lambda: None) -> Iterator[Team]:
    if settings.scheduler:
        with _cluster(settings.scheduler, tick) as team:
            yield team
        return
    pool = start_pool(local_workers(settings))
    try:
        yield Team(pool, local_workers(settings), tick)
    except BrokenExecutor:
        raise KholaError(
            "a worker was killed, perhaps for want of memory; lower compute.workers and run again"
        ) from None
    finally:
        kill_pool(pool)


@contextmanager
def _cluster(address: str, tick: Callable[[], None]) -> Iterator[Team]:
    """The scheduler gives the work of a worker that dies to another."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler: Dask is not installed; install khola[cluster]") from None
    try:
        client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: {one_line(error)}; check that `dask scheduler` runs there") from None

    def tick_while_connected() -> None:
        if client.status != "running":
            raise KholaError(f"the scheduler at {address} went away; run again to carry on")
        tick()

    with client:
        try:
            client.wait_for_workers(1, _PATIENCE_S)
            versions = set(client.run(_version).values())
        except Exception as error:
            raise KholaError(f"no worker at {address} can run Khola: {one_line(error)}") from None
        if versions != {khola.__version__}:
            raise KholaError(
                f"workers at {address} have Khola {', '.join(versions)}; install {khola.__version__} there"
            )
        yield Team(client.get_executor(pure=False), sum(client.nthreads().values()), tick_while_connected)


def _version() -> str:
    return khola.__version__
