"""Setting up and feeding the watchdog by which an MQTT charger stops when the daemon dies."""

import math

from controller.devices.chargers.brand import Brand
from controller.devices.command_publisher import CommandPublisher

SHORTEST_WATCHDOG_S = 25.0

_FEED_S = 10.0
_ARMING_RETRY_S = 120.0
_MOST_ARMINGS = 3


class Watchdog:
    def __init__(self, brand: Brand, publisher: CommandPublisher) -> None:
        self._brand = brand
        self._publisher = publisher
        self._fed_s = self._armed_s = self._overdue_s = -math.inf
        self._is_recovering = False
        self._armings = 0

    @property
    def cannot_be_armed(self) -> bool:
        return self._armings >= _MOST_ARMINGS

    def doubt_delivery(self) -> None:
        """The last feeds may not have reached the charger."""
        self._fed_s = -math.inf

    def arm(self, now_s: float) -> bool:
        """Writes any fail-safe settings that the charger lacks. True if it wrote some."""
        commands = self._brand.arm()
        if not commands:
            self._armings = 0
        elif now_s - self._armed_s >= _ARMING_RETRY_S and not self.cannot_be_armed:
            self._armed_s, self._armings = now_s, self._armings + 1
            self._publisher.send(commands)
            return True
        return False

    def feed(self, limit_a: int, is_confirmed: bool, now_s: float) -> None:
        if now_s - self._fed_s >= SHORTEST_WATCHDOG_S:
            self._is_recovering, self._overdue_s = self._brand.charger.fail_safe, now_s
        if now_s - self._fed_s < _FEED_S:
            return
        self._fed_s = now_s
        self._publisher.send(self._brand.feed(limit_a))
        if self._is_recovering and is_confirmed:
            commands = self._brand.recover()
            self._publisher.send(commands)
            # The watchdog may have fired a moment ago without the charger having reported it yet.
            self._is_recovering = bool(commands) or now_s == self._overdue_s
