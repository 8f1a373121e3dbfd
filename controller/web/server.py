"""uvicorn on a thread of its own."""

import asyncio
import logging
import socket
import threading

import uvicorn
from starlette.types import ASGIApp

from controller.web.compat import MOST_CONNECTIONS, BoundedProtocol
from controller.web.pacing import Pace, PacedSelector


class WebServer:
    def __init__(self, app: ASGIApp, listener: socket.socket, pace: Pace) -> None:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        config = uvicorn.Config(
            app,
            http=BoundedProtocol,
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
