"""A SeedLink 3 and 4 server for recorded or simulated data."""

import asyncio
import re
import socket
import time
from collections.abc import AsyncIterator
from contextlib import suppress

from khola.core.codes import station_of
from khola.core.times import EARLIEST_NS, LATEST_NS, SECOND_NS
from khola.simulate.ring import Item, Ring, classic
from khola.simulate.seedlink_info import ORGANIZATION, SOFTWARE, frame_v4, info_v3, info_v4
from khola.simulate.seedlink_request import Selection, StationRequest

_LONGEST_COMMAND_BYTES = 4096
_MOST_REQUESTS = 10_000
_WRITE_BYTES = 2**16
_POLL_S = 0.1
# A longer gap in the data is jumped, not waited out.
_LONGEST_WAIT_S = 60.0


class ReplayServer:
    """Every client starts at the first record, unless it resumes.

    `speed` is data seconds per second; 0 is as fast as the client reads. Version 3 clients get
    512-byte miniSEED 2 unless `repack` is off; version 4 clients get the records as they are.
    """

    def __init__(
        self,
        items: list[Item],
        speed: float = 0,
        newest_protocol: int = 4,
        *,
        repack: bool = True,
        first_sequence: int | None = None,
    ) -> None:
        self.speed = speed
        self.newest_protocol = newest_protocol
        self.released_ns = EARLIEST_NS if speed else LATEST_NS
        self._ring = Ring(items, first_sequence)
        self._classic_ring = None if repack else self._ring
        self._repack = repack
        self._first_sequence = first_sequence

    def ring(self, version: int) -> Ring:
        if version == 4:
            return self._ring
        if self._classic_ring is None:
            self._classic_ring = Ring(classic(self._ring.items), self._first_sequence)
        return self._classic_ring

    def extend(self, items: list[Item]) -> None:
        """Add live data. Call it from the thread that runs the server."""
        self._ring.extend(items)
        if self._repack and self._classic_ring:
            self._classic_ring.extend(classic(items))

    async def serve(self, listener: socket.socket) -> None:
        """Never returns. Cancel it to stop."""
        async with asyncio.TaskGroup() as sessions:

            def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
                sessions.create_task(_Session(self, reader, writer).run())

            server = await asyncio.start_server(accept, sock=listener)
            try:
                await asyncio.Event().wait()
            finally:
                server.close()


class _Session:
    def __init__(
        self, server: ReplayServer, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._server = server
        self._reader = reader
        self._writer = writer
        self._version = 3
        self._requests: list[StationRequest] = []
        self._dialup = False
        self._multistation = False
        self._streaming: asyncio.Task[None] | None = None

    async def run(self) -> None:
        try:
            with suppress(OSError):
                async for verb, *arguments in self._commands():
                    if verb.upper() == "BYE":
                        break
                    self._writer.write(self._answer(verb.upper(), arguments))
                    await self._writer.drain()
        finally:
            if self._streaming:
                self._streaming.cancel()
            self._writer.transport.abort()

    async def _commands(self) -> AsyncIterator[list[str]]:
        pending = b""
        while len(pending) < _LONGEST_COMMAND_BYTES and (received := await self._reader.read(4096)):
            *lines, pending = re.split(rb"[\r\n]", pending + received)
            for line in lines:
                if words := line.decode("ascii", "replace").split():
                    yield words

    def _answer(self, verb: str, arguments: list[str]) -> bytes:
        if verb == "INFO":
            level = arguments[0].upper() if arguments else "ID"
            ring = self._server.ring(self._version if level in ("STATIONS", "STREAMS") else 4)
            return (info_v4 if self._version == 4 else info_v3)(level, ring)
        if self._streaming:
            return b""
        try:
            return self._negotiate(verb, arguments)
        except (ValueError, OverflowError):
            return b"ERROR ARGUMENTS\r\n" if self._version == 4 else b"ERROR\r\n"

    def _negotiate(self, verb: str, arguments: list[str]) -> bytes:
        offers_4 = self._server.newest_protocol == 4
        match verb, arguments:
            case "HELLO", _:
                software = SOFTWARE.format(version="4.0" if offers_4 else "3.1")
                return f"{software} :: {'SLPROTO:4.0 ' * offers_4}SLPROTO:3.1\r\n{ORGANIZATION}\r\n".encode()
            case "SLPROTO", ["4.0"] if offers_4:
                self._version = 4
            case "USERAGENT" | "CAPABILITIES", _:
                pass
            case "STATION", [name, *network] if len(self._requests) < _MOST_REQUESTS:
                self._multistation = True
                pattern = name.replace("_", ".") if self._version == 4 else f"{[*network, '*'][0]}.{name}"
                self._requests.append(StationRequest(pattern, self._version))
            case "SELECT", _:
                request = self._request()
                request.selectors = (request.selectors + arguments)[:_MOST_REQUESTS] if arguments else []
            case "DATA" | "FETCH" | "TIME", _:
                self._request().set_start(verb, arguments)
                self._dialup |= verb == "FETCH"
                if self._version == 3 and not self._multistation:
                    return self._start_streaming()
            case "END" | "ENDFETCH", _:
                self._dialup |= verb == "ENDFETCH"
                return self._start_streaming()
            case _:
                raise ValueError(verb)
        return b"OK\r\n"

    def _request(self) -> StationRequest:
        if not self._requests:
            self._requests.append(StationRequest("*.*", self._version))
        return self._requests[-1]

    def _start_streaming(self) -> bytes:
        self._request()
        self._streaming = asyncio.create_task(self._stream())
        return b""

    async def _stream(self) -> None:
        server, ring = self._server, self._server.ring(self._version)
        selection = Selection(self._requests, ring)
        finite = self._dialup or all(request.end_ns < LATEST_NS for request in self._requests)
        pace = _Pace(0 if finite else server.speed)
        index, frames = 0, bytearray()
        with suppress(OSError):
            while index < len(ring.items) or not finite:
                if index == len(ring.items):
                    await self._send(frames, _POLL_S)
                    continue
                item = ring.items[index]
                # Dial-up fetches what a live server would have by now.
                if selection.takes(index, item) and not (self._dialup and item.end_ns > server.released_ns):
                    wait_s = pace.wait_s(item.end_ns)
                    if wait_s > 0 or len(frames) > _WRITE_BYTES:
                        await self._send(frames, wait_s)
                    frames += self._frame(ring.sequences[index], item)
                    server.released_ns = max(server.released_ns, EARLIEST_NS if finite else item.end_ns)
                index += 1
            await self._send(frames + b"END", 0)

    async def _send(self, frames: bytearray, then_wait_s: float) -> None:
        self._writer.write(bytes(frames))
        frames.clear()
        await self._writer.drain()
        await asyncio.sleep(then_wait_s)

    def _frame(self, sequence: int, item: Item) -> bytes:
        if self._version == 3:
            return b"SL%06X" % (sequence % 2**24) + item.payload
        kind = b"3D" if item.payload.startswith(b"MS\x03") else b"2D"
        return frame_v4(kind, sequence, station_of(item.channel), item.payload)


class _Pace:
    """Data time against wall time, from a client's first record."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._origin_s: float | None = None

    def wait_s(self, time_ns: int) -> float:
        if not self._speed:
            return 0
        scaled_s, now_s = time_ns / SECOND_NS / self._speed, time.monotonic()
        if self._origin_s is None or self._origin_s + scaled_s - now_s > _LONGEST_WAIT_S:
            self._origin_s = now_s - scaled_s
        return max(0, self._origin_s + scaled_s - now_s)
