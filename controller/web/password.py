"""The operator's password, and the cookie that a browser gets for it."""

import base64
import hashlib
import hmac
import time
from functools import cached_property

from fastapi import HTTPException, Request
from pydantic import SecretStr

from controller.mqtt.transport.throttle import Throttle

COOKIE = "ampherd_session"
SESSION_S = 30 * 86400
_GUESSES = 10
_BLOCKED_S = 60
_MOST_BLOCKED = 10_000


class Password:
    def __init__(self, password: SecretStr | None) -> None:
        self.is_set = password is not None
        self._password = password.get_secret_value().encode() if password else b""
        self._failures = Throttle(per_s=1 / _BLOCKED_S, burst=_GUESSES - 1)
        self._blocked_until_s: dict[str, float] = {}

    def admits(self, request: Request) -> bool:
        if not self.is_set or self._is_valid(request.cookies.get(COOKIE, "")):
            return True
        offered = _offered(request.headers.get("authorization", ""))
        return offered is not None and self.matches(offered, request)

    def matches(self, offered: bytes, request: Request) -> bool:
        """After many wrong guesses a client gets 429 for a minute, whatever it sends."""
        client, now_s = request.client.host if request.client else "", time.monotonic()
        if now_s < self._blocked_until_s.get(client, now_s):
            raise HTTPException(
                429,
                "password: too many wrong ones; try again in a minute",
                {"retry-after": str(_BLOCKED_S)},
            )
        if hmac.compare_digest(offered, self._password):
            return True
        if not self._failures.allows(client, now_s):
            self._blocked_until_s.pop(client, None)
            self._blocked_until_s[client] = now_s + _BLOCKED_S
            if len(self._blocked_until_s) > _MOST_BLOCKED:
                del self._blocked_until_s[next(iter(self._blocked_until_s))]
        return False

    def new_cookie(self) -> str:
        expiry = str(int(time.time()) + SESSION_S)
        return f"{expiry}.{self._signature(expiry)}"

    def _is_valid(self, cookie: str) -> bool:
        expiry, _, signature = cookie.partition(".")
        return (
            bool(signature)
            and hmac.compare_digest(signature.encode(), self._signature(expiry).encode())
            and int(expiry) > time.time()
        )

    def _signature(self, expiry: str) -> str:
        return hmac.new(self._key, expiry.encode(), "sha256").hexdigest()

    @cached_property
    def _key(self) -> bytes:
        """Derived from the password, so sessions outlive a restart and end when it changes."""
        return hashlib.scrypt(self._password, salt=b"ampherd session", n=2**14, r=8, p=1)


def _offered(authorization: str) -> bytes | None:
    scheme, _, credentials = authorization.partition(" ")
    match scheme.lower():
        case "bearer":
            return credentials.encode("latin-1")
        case "basic":
            try:
                return base64.b64decode(credentials).partition(b":")[2]
            except ValueError:
                return b""
    return None
