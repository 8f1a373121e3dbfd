"""Bay codes: the links on the chargers.

A token names its charger and is signed, so any charger can have one. The store holds the signing
secret, and for each charger whose link was revoked, a nonce that its token must carry.
"""

import base64
import hashlib
import hmac
import secrets
from typing import NamedTuple

from controller.adapter import Hub
from controller.model.errors import ServiceError
from controller.model.stored_keys import LINK_KEYS, LINK_SECRET
from controller.web.pacing import Worker
from controller.web.stored_values import StoredValues

_SIGNATURE_BYTES = 16


class ChargerAddress(NamedTuple):
    transformer: str
    charger: str

    @property
    def path(self) -> str:
        return f"{self.transformer}/{self.charger}"


class Links:
    def __init__(self, hub: Hub, worker: Worker, values: StoredValues) -> None:
        self._hub = hub
        self._worker = worker
        self._values = values

    async def token(self, address: ChargerAddress) -> str:
        secret = await self._values.get(LINK_SECRET)
        if not secret:
            secret = await self._worker.run(self._first_secret)
            self._values.remember(LINK_SECRET, secret)
        claim = f"{address.path}/{await self._values.get(_nonce_key(address))}".encode()
        return base64.urlsafe_b64encode(_signature(secret, claim) + claim).decode().rstrip("=")

    async def charger_address(self, token: str) -> ChargerAddress | None:
        """None unless the token is genuine and has not been revoked."""
        try:
            raw = base64.urlsafe_b64decode(token + "==")
        except ValueError:
            return None
        signature, claim = raw[:_SIGNATURE_BYTES], raw[_SIGNATURE_BYTES:]
        secret = await self._values.get(LINK_SECRET)
        if not secret or not hmac.compare_digest(signature, _signature(secret, claim)):
            return None
        transformer, charger, nonce = claim.decode().split("/")
        address = ChargerAddress(transformer, charger)
        return address if nonce == await self._values.get(_nonce_key(address)) else None

    async def revoke(self, address: ChargerAddress) -> None:
        await self._values.set(_nonce_key(address), secrets.token_urlsafe(6))

    async def revoke_all(self) -> None:
        await self._values.set(LINK_SECRET, secrets.token_urlsafe(32))

    def _first_secret(self) -> str:
        archive = self._hub.archive
        if not archive.value(LINK_SECRET):
            archive.set_value(LINK_SECRET, secrets.token_urlsafe(32))
        if secret := archive.value(LINK_SECRET):
            return secret
        raise ServiceError("the store did not keep the secret for drivers' links")


def _nonce_key(address: ChargerAddress) -> str:
    return f"{LINK_KEYS}{hashlib.sha256(address.path.encode()).hexdigest()[:32]}"


def _signature(secret: str, claim: bytes) -> bytes:
    return hmac.digest(secret.encode(), claim, "sha256")[:_SIGNATURE_BYTES]
