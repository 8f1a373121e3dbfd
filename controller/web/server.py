"""uvicorn on a thread of its own."""

import asyncio
import logging
import socket
import threading
import time

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from controller.web.pacing import Pace, PacedSelector

MOST_CONNECTIONS = 256


class _BoundedProtocol(H11Protocol):
    """Browsers must not use up the file descriptors that the broker and the store need.

    The connection that has been quiet longest makes room, so idle ones lock nobody out.
    """

    heard_s = 0.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self.heard_s = time.monotonic()
        super().connection_made(transport)
        if len(self.connections) > MOST_CONNECTIONS:
            quietest = min(self.connections, key=lambda each: getattr(each, "heard_s", 0.0))
            self.connections.discard(quietest)
            quietest.transport.abort()

    def data_received(self, data: bytes) -> None:
        self.heard_s = time.monotonic()
        super().data_received(data)


class WebServer:
    def __init__(self, app: ASGIApp, listener: socket.socket, pace: Pace) -> None:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        config = uvicorn.Config(
            app,
            http=_BoundedProtocol,
            ws="none",
            backlog=MOST_CONNECTIONS // 2,
            log_config=None,
            # Below this it warns of every malformed request, which lets anyone fill the log.
            log_level=logging.ERROR,
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        config.load()
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._serve, args=[listener, pace], name="web", daemon=True
        )

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join(timeout=5)

    def _serve(self, listener: socket.socket, pace: Pace) -> None:
        def new_loop() -> asyncio.AbstractEventLoop:
            return asyncio.SelectorEventLoop(PacedSelector(pace))

        with listener, asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(self._server.serve([listener]))
