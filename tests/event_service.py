"""A local FDSN event service, with the habits and faults of real ones.

with event_service() as service:
    service.events.append(event)
    service.failure = 503
"""

from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event as Signal
from threading import Thread
from urllib.parse import parse_qsl, urlsplit
from xml.sax.saxutils import quoteattr

from khola.core.times import EARLIEST_NS, LATEST_NS, format_time, parse_time


def as_quakeml(events):
    def quantity(name, value):
        return f"<{name}><value>{value}</value></{name}>"

    def element(event):
        name = f" publicID={quoteattr(event.identifier)}" if event.identifier else ""
        parts = [
            f"<type>{'not existing' if event.is_withdrawn else 'earthquake'}</type><origin>",
            quantity("time", format_time(event.time_ns)),
            quantity("latitude", event.latitude),
            quantity("longitude", event.longitude),
            quantity("depth", event.depth_km * 1000),
            "</origin>",
        ]
        if event.magnitude is not None:
            parts.append(f"<magnitude>{quantity('mag', event.magnitude)}</magnitude>")
        if event.updated_ns is not None:
            updated = format_time(event.updated_ns)
            parts.append(f"<creationInfo><creationTime>{updated}</creationTime></creationInfo>")
        return f"<event{name}>{''.join(parts)}</event>\n"

    return (
        '<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">'
        f"<eventParameters>\n{''.join(map(element, events))}</eventParameters></q:quakeml>\n"
    )


def as_text(events):
    return "#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude|EventLocationName\n" + "".join(
        f"{e.identifier or ''}|{format_time(e.time_ns)[:-1]}|{e.latitude}|{e.longitude}|{e.depth_km}|"
        f"Mw|{e.magnitude}|SIMULATED, AT SEA\n"
        for e in events
        if not e.is_withdrawn
    )


def as_csv(events):
    return "time,latitude,longitude,depth,mag,id,status\n" + "".join(
        f"{format_time(e.time_ns)},{e.latitude},{e.longitude},{e.depth_km},{e.magnitude},"
        f"{e.identifier or ''},{'deleted' if e.is_withdrawn else 'reviewed'}\n"
        for e in events
    )


@dataclass
class EventService:
    events: list = field(default_factory=list)
    failure: object = None  # An HTTP status, "hang", "trickle", "slow headers", "truncate" or "html".
    write: object = as_quakeml
    ignores: tuple = ()  # Names of parameters, as is `refuses`.
    refuses: tuple = ()
    cap: int | None = None  # Replies stop here without a word.
    most: int | None = None  # Longer replies are declined with the status `too_many`.
    too_many: int = 413
    no_data: int = 204
    first_offset: int = 1
    url: str = ""
    queries: list = field(default_factory=list)

    def answer(self, path, query):
        """The status and the text."""
        if isinstance(self.failure, int):
            return self.failure, "Simulated failure"
        if self.failure == "html":
            return 200, "<!DOCTYPE html><html><body>Please log in<br></body></html>"
        if path != "/fdsnws/event/1/query":
            return (200, "1.2.0") if path == "/fdsnws/event/1/version" else (404, "Not Found")
        self.queries.append(query)
        if refused := set(query) & set(self.refuses):
            return 400, f"Unknown parameter {min(refused)}"
        events = self._select({name: value for name, value in query.items() if name not in self.ignores})
        if self.most is not None and len(events) > self.most:
            return self.too_many, "Too many events"
        return (200, self.write(events[: self.cap])) if events else (self.no_data, "")

    def _select(self, query):
        start_ns = parse_time(query["starttime"], "starttime") if "starttime" in query else EARLIEST_NS
        end_ns = parse_time(query["endtime"], "endtime") if "endtime" in query else LATEST_NS
        least = float(query.get("minmagnitude", "-inf"))
        events = [
            event
            for event in list(self.events)
            if start_ns <= event.time_ns <= end_ns and (event.magnitude is None or event.magnitude >= least)
        ]
        events.sort(key=lambda event: event.time_ns, reverse=query.get("orderby") != "time-asc")
        skipped = max(0, int(query.get("offset", 0)) - self.first_offset)
        return events[skipped:][: int(query.get("limit", len(events)))]


@contextmanager
def event_service(events=(), **habits):
    service, closing = EventService(list(events), **habits), Signal()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address, failure = urlsplit(self.path), service.failure
            status, text = service.answer(address.path, dict(parse_qsl(address.query)))
            body = text.encode()
            reply = f"HTTP/1.0 {status} {self.responses[status][0]}\r\nContent-Length: {len(body)}\r\n\r\n"
            reply = reply.encode() + body
            at_once = {"trickle": len(reply) - len(body), "slow headers": 0}.get(failure, len(reply))
            with suppress(OSError):
                if failure == "hang":
                    closing.wait()
                elif failure == "truncate":
                    self.wfile.write(reply[: reply.rfind(b"\n", 0, -1) + 1])
                else:
                    self.wfile.write(reply[:at_once])
                    while at_once < len(reply) and not closing.wait(0.05):
                        at_once += self.wfile.write(reply[at_once : at_once + 1])

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        service.url = f"http://127.0.0.1:{server.server_port}"
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield service
        finally:
            closing.set()
            server.shutdown()
