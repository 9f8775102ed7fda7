import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from khola.core.errors import InputError, KholaError
from khola.readers import fdsn
from khola.readers.fdsn import refresh_cache
from khola.readers.stations import read_stations

QUERY = "/fdsnws/station/1/query"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.path, body.decode()))
        status, text = self.server.replies.pop(0)
        with suppress(ConnectionError):
            self.send_response(status)
            if status == 302:
                self.send_header("Location", text)
                text = ""
            self.end_headers()
            for line in text.splitlines(keepends=True):
                time.sleep(self.server.pause_s)
                self.wfile.write(line.encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def service():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.replies, server.pause_s = [], [], 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def cache(write):
    return write("old", "cache.xml")


def assert_refused(service, cache, message, timeout_s=10):
    with pytest.raises(KholaError, match=message) as error:
        refresh_cache(service.url, ["XF"], cache, timeout_s)
    assert error.value.exit_status == 1
    assert "\n" not in str(error.value)
    assert [path.read_text() for path in cache.parent.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", ["", "/", "/fdsnws/station/1/", QUERY])
def test_one_request_replaces_the_cache(service, cache, station_xml, channel_xml, suffix):
    service.replies = [(200, station_xml(channel_xml()))]
    refresh_cache(service.url + suffix, ["XF.A", "XF.H*"], cache)
    assert service.requests == [(f"{QUERY}?network=XF&station=A,H*&level=response", "")]
    assert read_stations([cache]).channels == ["XF.A.00.HHZ"]
    assert list(cache.parent.iterdir()) == [cache]


def test_mixed_selections_are_posted_and_survive_a_redirect(service, cache, station_xml):
    service.replies = [(302, "/moved"), (200, station_xml())]
    refresh_cache(service.url, ["XF", "IU.ANMO"], cache)
    path, body = service.requests[1]
    assert path == "/moved"
    assert [line.split()[:2] for line in body.splitlines()] == [
        ["level=response"],
        ["IU", "ANMO"],
        ["XF", "*"],
    ]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((204, ""), "no stations"),
        ((200, "<FDSNStationXML/>"), "no stations"),
        ((503, "busy\nretry"), "HTTP 503"),
        ((200, "<html>Log in</html>"), "not StationXML"),
        ((200, "<FDSNStationXML><Netw"), "broken XML"),
    ],
)
def test_a_bad_reply_leaves_the_cache(service, cache, reply, message):
    service.replies = [reply]
    assert_refused(service, cache, message)


def test_no_redirect_to_another_host_is_followed(service, cache):
    # Another name for this same mock, which would see a second request.
    service.replies = [(302, f"http://localhost:{service.server_port}/")]
    assert_refused(service, cache, "redirects to http://localhost")
    assert len(service.requests) == 1


@pytest.mark.parametrize("pause_s", [0.02, 0.4])
def test_trickling_and_frozen_servers_time_out(service, cache, pause_s):
    service.replies, service.pause_s = [(200, "\n" * 100)], pause_s
    assert_refused(service, cache, "timed out after 0.2 s", timeout_s=0.2)


def test_size_is_limited(service, cache, station_xml, monkeypatch):
    monkeypatch.setattr(fdsn, "MAX_REPLY_BYTES", 100)
    service.replies = [(200, station_xml())]
    assert_refused(service, cache, "fewer stations")


def test_bad_settings_send_nothing(service, cache):
    for url, codes in [(cache.as_uri(), ["XF"]), (service.url, []), (service.url, ["XF&level=network"])]:
        with pytest.raises(InputError):
            refresh_cache(url, codes, cache)
    assert not service.requests
