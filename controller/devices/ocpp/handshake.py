"""A station's socket: why its handshake failed, and whether anything still arrives on it."""

import asyncio
import ssl
import time
from collections.abc import Callable
from typing import Any

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import InvalidMessage

_PING_AFTER_S = 15.0
_PROBE_AFTER_S = 25.0
_DEAD_AFTER_S = 45.0
_LOOK_EVERY_S = 5.0


class StationSocket(ServerConnection):
    """Times are real ones, since they are about the network."""

    def __init__(self, *args: Any, failed: Callable[[str, str], None], **options: Any) -> None:
        """`failed` gets the peer and the cause of a handshake that ends before any login."""
        super().__init__(*args, **options)
        self.heard_s = time.monotonic()
        self.station_id: str | None = None
        """Set once it has logged in."""
        self._failed = failed
        self._first_byte = b""

    @property
    def peer(self) -> str:
        return str((self.remote_address or ["unknown"])[0])

    def data_received(self, data: bytes) -> None:
        self.heard_s, self._first_byte = time.monotonic(), self._first_byte or data[:1]
        super().data_received(data)

    async def handshake(self, *args: Any, **options: Any) -> None:
        peer = self.peer
        try:
            await super().handshake(*args, **options)
        except asyncio.CancelledError:
            self._failed(peer, "sent no complete request in time")
            raise
        except Exception as error:
            self._failed(peer, self._cause(error))
            raise

    async def until_silent(self, probe: Callable[[], None], heartbeat_s: float) -> None:
        """Returns when the station has fallen silent. Any frame is a sign of life.

        Some stations never answer a ping, so `probe` is called to send an OCPP command as well.
        """
        pong: asyncio.Future[float] | None = None
        dead_after_s = max(_DEAD_AFTER_S, 1.5 * heartbeat_s)
        while (silent_s := time.monotonic() - self.heard_s) < dead_after_s:
            if pong is not None and pong.done():
                pong, dead_after_s = None, _DEAD_AFTER_S
            if silent_s >= _PING_AFTER_S and pong is None:
                pong = asyncio.ensure_future(await self.ping())
            if silent_s >= _PROBE_AFTER_S:
                probe()
            await asyncio.sleep(_LOOK_EVERY_S)

    def _cause(self, error: Exception) -> str:
        if self._first_byte == b"\x16":  # The first byte of every TLS handshake.
            return "speaks TLS; give it a ws:// address, or set ocpp.cert_file"
        if isinstance(error, InvalidMessage):
            return "sent no HTTP request"
        return f"sent a bad WebSocket request: {str(error)[:120]!a}"


def report_tls_failures(context: ssl.SSLContext, failed: Callable[[str, str], None]) -> None:
    """asyncio drops a connection whose TLS handshake fails, and tells nobody."""

    class Reporting(ssl.SSLObject):
        def do_handshake(self) -> None:
            try:
                super().do_handshake()
            except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
                raise
            except ssl.SSLError as error:
                advice = "it needs a wss:// address, and must trust ocpp.cert_file"
                failed("unknown", f"failed the TLS handshake ({error.reason}); {advice}")
                raise

    context.sslobject_class = Reporting
