"""Who changed what."""

import secrets
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

Actor = Literal["operator", "driver", "bay-code", "mqtt", "command-line", "daemon", "unknown"]
"""`driver` is a driver's own link, and `bay-code` whoever has the code on the charger."""


@dataclass(frozen=True, slots=True)
class AuditEntry:
    time: datetime
    actor: Actor
    action: str
    address: str | None = None
    """The network address that the request came from."""
    driver_id: str | None = None
    transformer_id: str | None = None
    charger_id: str | None = None
    session: str | None = None
    details: dict[str, Any] = field(default_factory=dict)
    """The new values. Never a secret."""
    id: str = field(default_factory=lambda: secrets.token_hex(8))


@dataclass(frozen=True, slots=True)
class Origin:
    """Who asks for a change, and when."""

    time: datetime
    actor: Actor
    address: str | None = None

    def did(self, action: str, **fields: Any) -> AuditEntry:
        return AuditEntry(self.time, self.actor, action, self.address, **fields)


@dataclass(frozen=True, slots=True)
class RefusedTag:
    tag: str
    transformer_id: str
    charger_id: str
    time: datetime
