"""Every use of uvicorn's internals. tests/web/test_compat.py fails if they change."""

import asyncio
import time

from uvicorn.protocols.http.h11_impl import H11Protocol

MOST_CONNECTIONS = 256
"""Browsers must not use up the file descriptors that the broker and the store need."""


class BoundedProtocol(H11Protocol):
    """At the limit it closes the connection that has been idle longest.

    uvicorn's own `limit_concurrency` refuses the newest, so idle clients could lock others out.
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
