"""Requests to FDSN web services, bounded in time and size."""

import re
import time
from concurrent.futures import Future
from contextlib import suppress
from http.client import HTTPException
from threading import Thread
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from khola.core.errors import InputError, KholaError, one_line


class Refusal(KholaError):
    """An HTTP error. `explanation` is the start of the reply's text."""

    def __init__(self, url: str, error: HTTPError) -> None:
        super().__init__(f"{url} answered HTTP {error.code} ({one_line(error.reason)[:60]})")
        self.status, self.explanation = error.code, ""
        with error, suppress(OSError, HTTPException):
            self.explanation = error.read(1000).decode(errors="replace").strip()


def service_url(url: str, service: str) -> str:
    """The root of the service `station` or `event`, from a host's address or any longer form."""
    if not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", url):
        raise InputError("the FDSN address must look like https://host, with no password or query")
    base = url.rstrip("/").removesuffix("/query")
    if base.endswith(f"/{service}/1"):
        return base
    return re.sub(f"/fdsnws(/{service})?$", "", base) + f"/fdsnws/{service}/1"


class Downloader:
    """All its requests share one deadline. `url` names the service in errors."""

    def __init__(self, url: str, timeout_s: float, limit_bytes: int) -> None:
        self._url, self._timeout_s, self._limit_bytes = url, timeout_s, limit_bytes
        self._deadline_s = time.monotonic() + timeout_s

    def get(self, request: Request) -> bytes:
        reply: Future[bytes] = Future()

        def work() -> None:
            try:
                reply.set_result(self._read(request))
            except Exception as error:
                reply.set_exception(error)

        # A socket's time-out ends neither a name look-up nor headers that trickle.
        Thread(target=work, name="download", daemon=True).start()
        try:
            return reply.result(self._remaining_s())
        except (OSError, HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, URLError) else error
            if isinstance(cause, TimeoutError):
                fault = f"timed out after {self._timeout_s:g} s; check the link"
            else:
                fault = f"failed ({one_line(cause)[:120]}); check the address and the link"
            raise KholaError(f"{self._url} {fault}") from None

    def _remaining_s(self) -> float:
        if (remaining_s := self._deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        return remaining_s

    def _require_within(self, size_bytes: int) -> None:
        if size_bytes > self._limit_bytes:
            size = f"{self._limit_bytes // 2**20} MiB"
            raise KholaError(f"{self._url} sent over {size}; ask for fewer stations or events")

    def _read(self, request: Request) -> bytes:
        reply = bytearray()
        try:
            with build_opener(_SameHostRedirects).open(request, timeout=self._remaining_s()) as response:
                self._require_within(response.length or 0)
                while self._remaining_s() and (chunk := response.read1(2**16)):
                    reply += chunk
                    self._require_within(len(reply))
                if response.length:
                    raise KholaError(f"{self._url} sent a reply that was cut off; check the link")
        except HTTPError as error:
            raise Refusal(self._url, error) from None
        return bytes(reply)


class _SameHostRedirects(HTTPRedirectHandler):
    def redirect_request(
        self, req: Request, fp: Any, code: int, msg: str, headers: Any, newurl: str
    ) -> Request:
        fp.close()  # urllib would read the redirect's body, however long.
        old, new = urlsplit(req.full_url), urlsplit(newurl)
        if new.hostname != old.hostname or new.scheme not in (old.scheme, "https"):
            target = one_line(f"{new.scheme}://{new.hostname}")
            raise KholaError(f"{old.hostname} redirects to {target}; configure that address if you trust it")
        return Request(newurl, req.data, req.headers)
