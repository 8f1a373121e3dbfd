"""The setpoints, plans and statuses that the other daemons publish."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from pydantic import TypeAdapter, ValidationError

from controller.config import Config
from controller.daemon.cluster import active_setpoints
from controller.daemon.cluster.active_setpoints import ActiveSetpoints
from controller.model.commands import Notice, Setpoint
from controller.model.status import Status
from controller.mqtt.native.adapter import OUTBOUND, ErrorMessage
from controller.mqtt.transport.connection import Connection, Message

_KINDS: dict[str, TypeAdapter[Any]] = {
    pattern: TypeAdapter(kind)
    for kind, (pattern, _, _) in OUTBOUND.items()
    if kind is not ErrorMessage
} | {active_setpoints.TOPIC: active_setpoints.SETPOINTS}


class PeerState:
    def __init__(
        self, config: Config, connection: Connection, show: Callable[[str, Notice | Status], None]
    ) -> None:
        """`show` runs on the network thread, and gets everything but setpoints."""
        self._config = config
        self._connection = connection
        self._show = show
        self._setpoints: dict[str, ActiveSetpoints] = {}

    def start(self) -> None:
        for site in self._config.transformer:
            for topic, kind in zip(self._topics(site.id), _KINDS.values(), strict=True):
                self._connection.subscribe(topic, 0, partial(self._hear, site.id, kind))
        # A lower setpoint may have been missed while the connection was down.
        self._connection.when_connected(self._setpoints.clear)

    def watch(self, transformer_id: str, watching: bool) -> None:
        self._setpoints.pop(transformer_id, None)
        self._connection.mute(self._topics(transformer_id), not watching)

    def setpoints_in_force(self, transformer_id: str, heard_since_s: float) -> list[Setpoint]:
        heard = self._setpoints.get(transformer_id, ActiveSetpoints())
        return heard.in_force(heard_since_s) if self._connection.connected.is_set() else []

    def _topics(self, transformer_id: str) -> list[str]:
        return [f"{self._config.broker.prefix}/{transformer_id}/{each}" for each in _KINDS]

    def _hear(self, transformer_id: str, kind: TypeAdapter[Any], message: Message) -> None:
        with suppress(ValidationError):
            notice = kind.validate_json(message.payload)
            if message.retained and isinstance(notice, Status | Setpoint | list):
                return
            if isinstance(notice, list):
                self._setpoints[transformer_id] = ActiveSetpoints(notice)
            elif isinstance(notice, Setpoint):
                self._setpoints.setdefault(transformer_id, ActiveSetpoints()).add(notice)
            else:
                self._show(transformer_id, notice)
