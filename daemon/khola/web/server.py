"""The thread that serves HTTP."""

import socket
import threading

import uvicorn
from fastapi import FastAPI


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
            limit_concurrency=200,
        )
        self._server = uvicorn.Server(settings)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), name="http", daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._server.should_exit = True
        self._thread.join()
