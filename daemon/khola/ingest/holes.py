"""The stretches that a feed has skipped, kept until they have been fetched by time."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable

from seedlink_client import SeedLinkError

from khola.ingest.inbox import Inbox
from khola.store import resume
from khola.store.database import Store
from khola.store.resume import Hole

_RETRY_S = 60.0


class Holes:
    """`fetch` takes in a station's records from one time to another."""

    def __init__(
        self, address: str, store: Store, inbox: Inbox, fetch: Callable[[str, int, int], Awaitable[None]]
    ) -> None:
        self._address, self._inbox, self._fetch = address, inbox, fetch
        self._open = set(resume.holes(store, address))

    def open(self, station: str, start_ns: int, end_ns: int) -> None:
        hole = Hole(self._address, station, start_ns, end_ns)
        self._open.add(hole)
        self._inbox.put_hole(hole, is_open=True)

    async def keep_filling(self) -> None:
        """Never returns. Cancel it to stop."""
        while True:
            await asyncio.sleep(1)
            by_station = defaultdict(list)
            for hole in self._open:
                by_station[hole.station].append(hole)
            if not all(await asyncio.gather(*map(self._fill, by_station.values()))):
                await asyncio.sleep(_RETRY_S)

    async def _fill(self, holes: list[Hole]) -> bool:
        start_ns, end_ns = min(hole.start_ns for hole in holes), max(hole.end_ns for hole in holes)
        try:
            await self._fetch(holes[0].station, start_ns, end_ns)
        except (SeedLinkError, OSError):
            return False
        for hole in holes:
            self._open.discard(hole)
            self._inbox.put_hole(hole, is_open=False)
        return True
