"""The HTTP routes, and the thread that serves them."""

import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass

import uvicorn
from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse

import khola
from khola.web.metrics import Exposition

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(frozen=True)
class Vitals:
    """What is hung, what cannot do its work, and what is wrong upstream."""

    stalled: list[str]
    failing: list[str]
    degraded: list[str]

    @property
    def status(self) -> str:
        return "failing" if self.stalled or self.failing else "degraded" if self.degraded else "ok"

    @property
    def reasons(self) -> list[str]:
        return self.stalled + self.failing + self.degraded

    @property
    def summary(self) -> str:
        return "; ".join(self.reasons) or "ok"


def create_app(exposition: Exposition, vitals: Callable[[], Vitals]) -> FastAPI:
    app = FastAPI(title="Khola", version=khola.__version__, docs_url=None, redoc_url=None, openapi_url=None)

    @app.get("/metrics")
    async def metrics() -> Response:
        return Response(exposition.text, media_type=_PROMETHEUS_TEXT)

    @app.get("/healthz")
    async def healthz() -> Response:
        now = vitals()
        return JSONResponse(
            {"status": now.status, "reasons": now.reasons}, 503 if now.status == "failing" else 200
        )

    return app


class WebServer:
    """Serves while in a `with` block."""

    def __init__(self, app: FastAPI, listener: socket.socket) -> None:
        settings = uvicorn.Config(
            app,
            log_config=None,
            log_level="error",
            lifespan="off",
            timeout_graceful_shutdown=2,
            server_header=False,
        )
        self._server = uvicorn.Server(settings)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), name="http", daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._server.should_exit = True
        self._thread.join()
