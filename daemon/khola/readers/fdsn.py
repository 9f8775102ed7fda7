"""A local copy of what an FDSN station service knows about some networks."""

import os
import re
import time
from collections.abc import Sequence
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener
from uuid import uuid4

from khola.core.errors import InputError, KholaError, one_line
from khola.core.text import MAX_TEXT_BYTES
from khola.readers.stationxml import parse_stationxml

MAX_REPLY_BYTES = MAX_TEXT_BYTES

_SELECTION = re.compile(r"([A-Za-z0-9*?-]{1,8})(?:\.([A-Za-z0-9*?-]{1,8}))?")
_NO_STATIONS = "has no stations for these codes; check the network and station codes"


def refresh_cache(url: str, networks: Sequence[str], cache: Path, timeout_s: float = 60) -> None:
    """Replace `cache` with StationXML for codes `NET` or `NET.STA`. On any error it is left as it was."""
    reply = _download(_request(_query_url(url), networks), url, timeout_s)
    try:
        has_stations = bool(reply.strip() and parse_stationxml(reply, f"the reply of {url}").epochs)
    except InputError as error:
        raise KholaError(str(error)) from None  # The server is at fault, not the user's input.
    if not has_stations:
        raise KholaError(f"{url} {_NO_STATIONS}")
    _replace(cache, reply)


def _query_url(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s/?#@]+[^\s?#]*", url):
        raise InputError("the FDSN address must look like https://host, with no password or query")
    base = url.rstrip("/").removesuffix("/query")
    if not base.endswith("/station/1"):
        base = re.sub("/fdsnws(/station)?$", "", base) + "/fdsnws/station/1"
    return f"{base}/query"


def _request(query_url: str, codes: Sequence[str]) -> Request:
    matches = [match for code in codes if (match := _SELECTION.fullmatch(code))]
    if not codes or len(matches) < len(codes):
        raise InputError(f"{list(codes)} is not a list of FDSN codes; write each like XF or XF.H03*")
    pairs = {(match[1], match[2] or "*") for match in matches}
    networks, stations = (sorted(set(names)) for names in zip(*pairs, strict=True))
    # GET asks for every station code in every network, so other selections need POST.
    if len(pairs) == len(networks) * len(stations):
        query = {"network": ",".join(networks), "station": ",".join(stations), "level": "response"}
        return Request(f"{query_url}?{urlencode(query, safe=',*')}")
    lines = [
        f"{network} {station} * * 1900-01-01T00:00:00 2599-12-31T00:00:00\n"
        for network, station in sorted(pairs)
    ]
    return Request(query_url, "".join(["level=response\n", *lines]).encode(), {"Content-Type": "text/plain"})


class _SameHostRedirects(HTTPRedirectHandler):
    def redirect_request(
        self, req: Request, fp: Any, code: int, msg: str, headers: Any, newurl: str
    ) -> Request:
        old, new = urlsplit(req.full_url), urlsplit(newurl)
        if new.hostname != old.hostname or new.scheme not in (old.scheme, "https"):
            fp.close()
            target = one_line(f"{new.scheme}://{new.hostname}")
            raise KholaError(f"{old.hostname} redirects to {target}; configure that address if you trust it")
        return Request(newurl, req.data, req.headers)


def _download(request: Request, url: str, timeout_s: float) -> bytes:
    deadline_s = time.monotonic() + timeout_s
    reply = bytearray()
    try:
        with build_opener(_SameHostRedirects).open(request, timeout=timeout_s) as response:
            while chunk := response.read1(2**16):
                reply += chunk
                if len(reply) > MAX_REPLY_BYTES:
                    raise KholaError(
                        f"{url} sent over {MAX_REPLY_BYTES // 2**20} MiB; ask for fewer stations"
                    )
                # The socket's own time-out never ends a reply that trickles.
                if time.monotonic() > deadline_s:
                    raise TimeoutError
    except HTTPError as error:
        error.close()
        raise KholaError(
            f"{url} answered HTTP {error.code} ({one_line(error.reason)[:60]}); check the address and codes"
        ) from None
    except (OSError, HTTPException, ValueError) as error:
        cause = error.reason if isinstance(error, URLError) else error
        if isinstance(cause, TimeoutError):
            raise KholaError(f"{url} timed out after {timeout_s:g} s; check the link") from None
        raise KholaError(f"{url} failed ({one_line(cause)[:120]}); check the address and the link") from None
    return bytes(reply)


def _replace(cache: Path, content: bytes) -> None:
    partial = cache.with_name(f".{cache.name}.{uuid4().hex}")
    try:
        cache.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(cache)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise KholaError(
            f"{cache}: {error.strerror}; check the folder's permissions and free space"
        ) from None
