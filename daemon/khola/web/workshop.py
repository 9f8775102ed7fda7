"""Figures, exports and large answers are made in a child process at low priority, and cached.

Drawing and encoding hold Python's lock for seconds, which in the daemon would delay ingest.
"""

import asyncio
import hashlib
import math
import os
import time
from collections import OrderedDict
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache
from typing import Literal, NamedTuple

from fastapi import HTTPException

from khola.config.settings import Settings
from khola.core.processes import kill_pool, start_pool
from khola.core.times import SECOND_NS
from khola.exports.catalog import export, zipped
from khola.exports.tables import as_json
from khola.products.catalog import PRODUCTS, find_product
from khola.products.findings import current_silences
from khola.products.observatory import Observatory
from khola.products.request import Request
from khola.store import coverage, runs
from khola.store.findings import silences

_CACHE_BYTES = 48 * 2**20
_MOST_WAITING = 24
_PATIENCE_S = 120
_IDLE_S = 900


class Piece(NamedTuple):
    """Something to make."""

    kind: Literal["rows", "figure", "export"]
    what: str
    file_format: str
    request: Request


def version_of(observatory: Observatory, piece: Piece) -> str:
    """A name that changes whenever the piece would."""
    store = observatory.store
    inputs: list[object] = [observatory.generation, piece, store.rows("SELECT key, revision FROM tasks")]
    files = [file for product in PRODUCTS for file in product.input_files(observatory) if file.exists()]
    inputs += [(status.st_mtime_ns, status.st_size) for status in map(os.stat, files)]
    inputs.append(runs.count_by_state(store)["succeeded"])
    if piece.request.last:
        step_s = math.gcd(*(each.window_s for each in observatory.settings.correlation.values()))
        inputs.append(((coverage.network_time_ns(store) or 0) // SECOND_NS + 1) // step_s)
    if piece.what == "findings":
        inputs += [silences(store), current_silences(observatory)]
    if piece.what == "qc":
        # It changes with every record, and half a minute is fresh enough for a picture.
        inputs.append(time.time() // 30 if piece.kind == "figure" else time.time())
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:24]


class Workshop:
    """All but `close` belong to the HTTP thread."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._cache: OrderedDict[str, bytes] = OrderedDict()
        self._in_hand: dict[str, asyncio.Task[bytes]] = {}
        self._retirement: asyncio.TimerHandle | None = None

    async def make(self, observatory: Observatory, piece: Piece, version: str) -> bytes:
        if version in self._cache:
            self._cache.move_to_end(version)
            return self._cache[version]
        if version not in self._in_hand:
            if len(self._in_hand) >= _MOST_WAITING:
                raise HTTPException(
                    503, "too many figures and queries are waiting; try again soon", {"Retry-After": "10"}
                )
            self._in_hand[version] = asyncio.create_task(self._produce(observatory, piece, version))
        # Unlike `wait_for`, this leaves the work running, so that the next try finds it done.
        done, _ = await asyncio.wait([self._in_hand[version]], timeout=_PATIENCE_S)
        if not done:
            raise HTTPException(503, "this is still being made; try again soon", {"Retry-After": "30"})
        return done.pop().result()

    async def _produce(self, observatory: Observatory, piece: Piece, version: str) -> bytes:
        loop = asyncio.get_running_loop()
        if self._retirement:
            self._retirement.cancel()
        if self._pool is None:
            self._pool = start_pool(1, niceness=10)
        pool = self._pool
        try:
            settings = observatory.settings.model_dump_json()
            content = await loop.run_in_executor(pool, _work, settings, observatory.generation, piece)
        except BrokenProcessPool:
            self._pool = None if self._pool is pool else self._pool
            raise HTTPException(503, "the drawing process stopped; try again", {"Retry-After": "1"}) from None
        finally:
            del self._in_hand[version]
            if not self._in_hand:
                self._retirement = loop.call_later(_IDLE_S, self.close)
        self._cache[version] = content
        while sum(map(len, self._cache.values())) > _CACHE_BYTES or len(self._cache) > 500:
            self._cache.popitem(last=False)
        return content

    def close(self) -> None:
        """Free the worker's memory. It only reads, so it can be killed at any moment."""
        pool, self._pool = self._pool, None
        if pool:
            kill_pool(pool)


@lru_cache(maxsize=1)
def _observatory(settings: str, _generation: str) -> Observatory:
    return Observatory(Settings.model_validate_json(settings))


def _work(settings: str, generation: str, piece: Piece) -> bytes:
    observatory = _observatory(settings, generation)
    if piece.kind == "figure":
        from khola.figures.catalog import render  # The daemon itself never loads Matplotlib.

        return render(observatory, piece.what, piece.file_format, piece.request)
    if piece.kind == "rows":
        return as_json(find_product(piece.what).query(observatory, piece.request)).encode()
    files = export(observatory, piece.what, piece.file_format, piece.request)
    return zipped(files) if piece.file_format == "sac" else files.popitem()[1]
