"""Which connections are let in: HTTP Basic authentication, as in OCPP's security profiles."""

import base64
import hmac
from collections.abc import Callable, Container
from http import HTTPStatus
from urllib.parse import unquote

import structlog
from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response

from controller.adapter import Hub
from controller.devices.ocpp.station import Station
from controller.mqtt.transport.throttle import Throttle

log = structlog.get_logger()


def identity_in(path: str) -> str:
    """The last part of the path, so that a station's address may have any prefix."""
    return unquote(path.partition("?")[0].rstrip("/").rpartition("/")[2])


class Authenticator:
    def __init__(
        self, hub: Hub, identities: Container[str], controlled: Callable[[str], Station | None]
    ) -> None:
        self._config = hub.config.ocpp
        self._clock = hub.clock
        self._identities = identities
        self._controlled = controlled
        self._log_lines = Throttle(per_s=1 / 60, burst=10)

    def __call__(self, socket: ServerConnection, request: Request) -> Response | None:
        identity = identity_in(request.path)
        station, password = self._controlled(identity), self._config.password_of(identity)
        if identity not in self._identities:
            cause = "is not in the configuration"
        elif password is None:
            cause = "has no password in the configuration"
        elif not _knows_password(request, identity, password):
            cause = "was refused for a wrong or missing password"
            if station is not None and station.offline_reason is not None:
                station.offline_reason = cause
        elif station is None:
            return socket.respond(HTTPStatus.SERVICE_UNAVAILABLE, "Controlled by another daemon\n")
        else:
            return None
        if self._log_lines.allows("", self._clock.now().steady_s):
            log.warning("station refused", station=ascii(identity[:64]), cause=cause)
        # The same answer for all, so that it does not tell which stations exist.
        response = socket.respond(HTTPStatus.UNAUTHORIZED, "Unknown station or wrong password\n")
        response.headers["WWW-Authenticate"] = 'Basic realm="ocpp"'
        return response


def _knows_password(request: Request, identity: str, password: str) -> bool:
    keys = [password.encode()]
    try:
        (header,) = request.headers.get_all("Authorization")
        scheme, _, encoded = header.partition(" ")
        offered = base64.b64decode(encoded.strip(), validate=True)
    except ValueError:
        return False
    # A 1.6 station is given its key in hexadecimal, and may send the bytes that it stands for.
    if len(password) % 2 == 0 and all(each in "0123456789abcdefABCDEF" for each in password):
        keys.append(bytes.fromhex(password))
    logins = (identity.encode() + b":" + key for key in keys)
    return scheme.lower() == "basic" and any(hmac.compare_digest(offered, each) for each in logins)
