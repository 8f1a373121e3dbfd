"""The operator's password, and the cookie that a browser gets for it."""

import base64
import hashlib
import hmac
import secrets
import time
from collections.abc import Callable
from functools import cached_property

from fastapi import HTTPException, Request
from pydantic import SecretStr

from controller.model.errors import ServiceError
from controller.model.stored_keys import SIGNED_OUT, SIGNED_OUT_BEFORE
from controller.mqtt.transport.throttle import Throttle
from controller.web.stored_values import StoredValues

COOKIE = "ampherd_session"
SESSION_S = 30 * 86400
_GUESSES = 10
_BLOCKED_S = 60
_MOST_BLOCKED = 10_000


class Password:
    def __init__(
        self, password: SecretStr | None, values: StoredValues, wrong: Callable[[Request], None]
    ) -> None:
        """`wrong` is told of each wrong password."""
        self.is_set = password is not None
        self._password = password.get_secret_value().encode() if password else b""
        self._values = values
        self._wrong = wrong
        self._signed_out: set[str] = set()
        """Those that the store has not taken."""
        self._failures = Throttle(per_s=1 / _BLOCKED_S, burst=_GUESSES - 1)
        self._blocked_until_s: dict[str, float] = {}

    async def admits(self, request: Request) -> bool:
        if not self.is_set or await self._is_signed_in(request.cookies.get(COOKIE, "")):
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
        self._wrong(request)
        if not self._failures.allows(client, now_s):
            self._blocked_until_s.pop(client, None)
            self._blocked_until_s[client] = now_s + _BLOCKED_S
            if len(self._blocked_until_s) > _MOST_BLOCKED:
                del self._blocked_until_s[next(iter(self._blocked_until_s))]
        return False

    def new_cookie(self) -> str:
        now_s = time.time()
        claim = f"{int(now_s) + SESSION_S}.{int(now_s * 1000)}.{secrets.token_hex(8)}"
        cookie = f"{claim}.{self._signature(claim)}"
        # So that the operator can sign in to see that the store is away.
        for key in (_key(cookie), SIGNED_OUT_BEFORE):
            self._values.presume_missing(key)
        return cookie

    async def sign_out(self, cookie: str) -> bool:
        """No copy of the cookie works from here on. False if it did not work anyway."""
        if not (self.is_set and self._is_genuine(cookie)):
            return False
        self._signed_out.add(cookie)
        await self._values.set(_key(cookie), cookie.partition(".")[0])
        self._signed_out.discard(cookie)
        return True

    async def _is_signed_in(self, cookie: str) -> bool:
        if not self._is_genuine(cookie) or cookie in self._signed_out:
            return False
        # The cookies of release 0.1.0 have only their expiry before the signature.
        expiry, *more, _ = cookie.split(".")
        issued_s = int(more[0]) / 1000 if more else int(expiry) - SESSION_S
        try:
            before = await self._values.get(SIGNED_OUT_BEFORE)
            return issued_s >= float(before or 0) and not await self._values.get(_key(cookie))
        except ServiceError:
            return False

    def _is_genuine(self, cookie: str) -> bool:
        claim, _, signature = cookie.rpartition(".")
        return (
            bool(claim)
            and hmac.compare_digest(signature.encode(), self._signature(claim).encode())
            and int(claim.partition(".")[0]) > time.time()
        )

    def _signature(self, claim: str) -> str:
        return hmac.new(self._key, claim.encode(), "sha256").hexdigest()

    @cached_property
    def _key(self) -> bytes:
        """Derived from the password, so sessions outlive a restart and end when it changes."""
        return hashlib.scrypt(self._password, salt=b"ampherd session", n=2**14, r=8, p=1)


def _key(cookie: str) -> str:
    return SIGNED_OUT + hashlib.sha256(cookie.encode()).hexdigest()[:32]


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
