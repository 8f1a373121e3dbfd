"""Publishing commands to MQTT devices. Every command goes through here."""

import math
from collections.abc import Iterable

from controller.adapter import Hub
from controller.devices.payloads import DeviceCommand
from controller.model.site import Transformer
from controller.mqtt.transport.connection import Connection


class CommandPublisher:
    """Sends only while this daemon owns the transformer and its control loop reports a status."""

    def __init__(self, hub: Hub, connection: Connection, site: Transformer) -> None:
        self._hub = hub
        self._connection = connection
        self._transformer_id = site.id
        # Long enough to move a charger to its fallback when its last setpoint has expired.
        self._lease_s = site.setpoint_valid_s + 2 * site.reaction_s
        self._renewed_s = -math.inf

    def renew(self) -> None:
        self._renewed_s = self._hub.clock.now().steady_s

    @property
    def is_open(self) -> bool:
        is_leased = self._hub.clock.now().steady_s - self._renewed_s <= self._lease_s
        return is_leased and self._hub.owns(self._transformer_id)

    def send(self, commands: Iterable[DeviceCommand]) -> None:
        """Never retained and never queued, so that no old limit can arrive later."""
        if self.is_open:
            for command in commands:
                self._connection.publish(command.topic, command.payload)
