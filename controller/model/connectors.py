"""OCPP connectors as an operator sees and commands them. Field names are on the wire."""

from dataclasses import dataclass
from typing import Literal

ConnectorState = Literal[
    "offline", "faulted", "unknown", "empty", "waiting", "started", "interrupted"
]
RemoteAction = Literal["start", "stop", "unlock", "reset", "clear-limits"]


@dataclass(frozen=True, slots=True)
class ConnectorStatus:
    """`waiting` has a car that needs a start. `interrupted` starts again by itself."""

    charger: str
    station: str
    connector: int
    state: ConnectorState
    version: str | None
    session: str | None
    limit_form: str | None
    """The form of charging profile that the station takes."""
    limit_verified: bool
    """A car has been measured to follow a limit in that form."""
    driver_may_start: bool
    problem: str | None


@dataclass(frozen=True, slots=True)
class RemoteCommand:
    action: RemoteAction
    driver: str | None = None
    """Whom a start is billed to."""
    session: str | None = None
    """The stay that a stop is meant for."""
    hard: bool = False
    """Of a reset."""
