"""Drivers' links. A token names its charger and is signed, so any charger can have one.

The store holds the signing secret, and for each charger whose link was revoked, a nonce that its
token must carry.
"""

import base64
import hashlib
import hmac
import math
import secrets
import time
from collections import OrderedDict
from typing import NamedTuple

from controller.adapter import Hub
from controller.model.errors import ServiceError
from controller.web.pacing import STORE_PATIENCE_S, Worker

_SECRET_KEY = "web.link-secret"
_SIGNATURE_BYTES = 16
# Another daemon on the same store learns of a revocation within this time.
_REREAD_S = 5.0
_REREAD_PATIENCE_S = 1.0
_MOST_REMEMBERED = 20_000


class ChargerAddress(NamedTuple):
    transformer: str
    charger: str

    @property
    def path(self) -> str:
        return f"{self.transformer}/{self.charger}"


class Links:
    def __init__(self, hub: Hub, worker: Worker) -> None:
        self._hub = hub
        self._worker = worker
        self._values: OrderedDict[str, tuple[float, str]] = OrderedDict()

    async def token(self, address: ChargerAddress) -> str:
        secret = await self._value(_SECRET_KEY)
        if not secret:
            secret = await self._worker.run(self._first_secret)
            self._remember(_SECRET_KEY, secret)
        claim = f"{address.path}/{await self._value(_nonce_key(address))}".encode()
        return base64.urlsafe_b64encode(_signature(secret, claim) + claim).decode().rstrip("=")

    async def charger_address(self, token: str) -> ChargerAddress | None:
        """None unless the token is genuine and has not been revoked."""
        try:
            raw = base64.urlsafe_b64decode(token + "==")
        except ValueError:
            return None
        signature, claim = raw[:_SIGNATURE_BYTES], raw[_SIGNATURE_BYTES:]
        secret = await self._value(_SECRET_KEY)
        if not secret or not hmac.compare_digest(signature, _signature(secret, claim)):
            return None
        transformer, charger, nonce = claim.decode().split("/")
        address = ChargerAddress(transformer, charger)
        return address if nonce == await self._value(_nonce_key(address)) else None

    async def revoke(self, address: ChargerAddress) -> None:
        await self._set(_nonce_key(address), secrets.token_urlsafe(6))

    async def revoke_all(self) -> None:
        await self._set(_SECRET_KEY, secrets.token_urlsafe(32))

    def _first_secret(self) -> str:
        archive = self._hub.archive
        if not archive.value(_SECRET_KEY):
            archive.set_value(_SECRET_KEY, secrets.token_urlsafe(32))
        if secret := archive.value(_SECRET_KEY):
            return secret
        raise ServiceError("the store did not keep the secret for drivers' links")

    async def _value(self, key: str) -> str:
        read_s, known = self._values.get(key, (-math.inf, None))
        if known is not None and time.monotonic() - read_s < _REREAD_S:
            return known
        patience_s = STORE_PATIENCE_S if known is None else _REREAD_PATIENCE_S
        try:
            value = await self._worker.run(lambda: self._hub.archive.value(key), patience_s) or ""
        except ServiceError:
            # Nothing can be revoked while the store is away, so what was last read still holds.
            if known is None:
                raise
            value = self._values.get(key, (0, known))[1]
        self._remember(key, value)
        return value

    async def _set(self, key: str, value: str) -> None:
        await self._worker.run(lambda: self._hub.archive.set_value(key, value))
        self._remember(key, value)

    def _remember(self, key: str, value: str) -> None:
        self._values[key] = (time.monotonic(), value)
        self._values.move_to_end(key)
        if len(self._values) > _MOST_REMEMBERED:
            self._values.popitem(last=False)


def _nonce_key(address: ChargerAddress) -> str:
    return f"web.link.{hashlib.sha256(address.path.encode()).hexdigest()[:32]}"


def _signature(secret: str, claim: bytes) -> bytes:
    return hmac.digest(secret.encode(), claim, "sha256")[:_SIGNATURE_BYTES]
