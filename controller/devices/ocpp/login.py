"""Which connections are let in, and on which version. Logins are HTTP Basic authentication."""

import base64
import hmac
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import cast
from urllib.parse import unquote

from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from controller.adapter import Hub
from controller.config.ocpp import OcppConfig, OcppVersion, password_variable
from controller.devices.ocpp.bounded_log import BoundedLog
from controller.devices.ocpp.handshake import StationSocket
from controller.devices.ocpp.station import Station

_VERSIONS: tuple[OcppVersion, ...] = ("2.0.1", "1.6")
"""The preferred one first."""


def version_of(subprotocol: str) -> OcppVersion | None:
    """Some stations spell `ocpp1.6` in capitals, or with the J of OCPP-J."""
    name = subprotocol.strip().lower().removesuffix("j")
    return next((each for each in _VERSIONS if name == f"ocpp{each}"), None)


class Authenticator:
    def __init__(
        self, hub: Hub, identities: Container[str], controlled: Callable[[str], Station | None]
    ) -> None:
        self._hub = hub
        self._identities = identities
        self._controlled = controlled
        self._log = BoundedLog(hub.clock)

    @property
    def _config(self) -> OcppConfig:
        return self._hub.config.ocpp

    def __call__(self, connection: ServerConnection, request: Request) -> Response | None:
        socket, login = cast(StationSocket, connection), _login(request)
        identity = self._identity(request.path, login)
        if (cause := self._login_fault(identity, login)) is not None:
            self._refuse(socket, identity, cause)
            # The same answer for all, so that it does not tell which stations exist.
            answer = socket.respond(HTTPStatus.UNAUTHORIZED, "Unknown station or wrong password\n")
            answer.headers["WWW-Authenticate"] = 'Basic realm="ocpp"'
            return answer
        if self._controlled(identity) is None:
            self._refuse(socket, identity, "is controlled by another daemon")
            return socket.respond(HTTPStatus.SERVICE_UNAVAILABLE, "Controlled by another daemon\n")
        header = ",".join(request.headers.get_all("Sec-WebSocket-Protocol"))
        offered = [Subprotocol(each.strip()) for each in header.split(",") if each.strip()]
        socket.station_id = identity
        if offered and self.choose_subprotocol(socket, offered) is None:
            pinned = self._config.station_keys(identity).version
            advice = f"set it to OCPP {pinned or '1.6J or 2.0.1'}"
            self._refuse(socket, identity, f"was refused for offering {header[:64]!a}; {advice}")
            return socket.respond(HTTPStatus.BAD_REQUEST, "No OCPP version in common\n")
        if not offered and "Sec-WebSocket-Protocol" in request.headers:
            del request.headers["Sec-WebSocket-Protocol"]  # An empty one would fail the handshake.
        return None

    def choose_subprotocol(
        self, connection: ServerConnection, offered: Sequence[Subprotocol]
    ) -> Subprotocol | None:
        pinned = self._config.station_keys(cast(StationSocket, connection).station_id or "").version
        wanted = (pinned,) if pinned else _VERSIONS
        return next((name for each in wanted for name in offered if version_of(name) == each), None)

    def handshake_failed(self, peer: str, cause: str) -> None:
        self._log.write("warning", "/handshake", "connection refused", peer=peer, cause=cause)

    def _identity(self, path: str, login: bytes) -> str:
        """The last part of the path, which may have any prefix; failing that, the login's name."""
        in_path = unquote(path.partition("?")[0].rstrip("/").rpartition("/")[2])
        in_login = login.partition(b":")[0].decode(errors="replace")
        if in_path not in self._identities and b":" in login:
            return in_login if in_login in self._identities or not in_path else in_path
        return in_path

    def _login_fault(self, identity: str, login: bytes) -> str | None:
        if identity not in self._identities:
            return "is not in the configuration"
        if self._config.station_keys(identity).without_password:
            return None
        if (password := self._config.password_of(identity)) is None:
            return f"has no password; set {password_variable(identity)}"
        if not _is_right(login, identity, password):
            variable = password_variable(identity)
            return f"was refused for a wrong or missing password; give it the one in {variable}"
        return None

    def _refuse(self, socket: StationSocket, identity: str, cause: str) -> None:
        if (station := self._controlled(identity)) is not None:
            station.refused(cause)
        subject = identity if identity in self._identities else "/unknown"
        name = ascii(identity[:64])
        self._log.write(
            "warning", subject, "station refused", station=name, peer=socket.peer, cause=cause
        )


def _login(request: Request) -> bytes:
    """`name:password`, or nothing."""
    with suppress(ValueError):
        (header,) = request.headers.get_all("Authorization")
        scheme, _, encoded = header.partition(" ")
        if scheme.lower() == "basic":
            return base64.b64decode(encoded.strip(), validate=True)
    return b""


def _is_right(login: bytes, identity: str, password: str) -> bool:
    keys = [password.encode()]
    # A 1.6 station is given its key in hexadecimal, and may send the bytes that it stands for.
    if len(password) % 2 == 0 and all(each in "0123456789abcdefABCDEF" for each in password):
        keys.append(bytes.fromhex(password))
    return any(hmac.compare_digest(login, identity.encode() + b":" + key) for key in keys)
