"""Listening for messages on topics that the daemon does not read, to tell their senders."""

import math
import time

from controller.adapter import Adapter, Hub
from controller.model.commands import Notice
from controller.model.status import Status
from controller.model.time import HOUR_S, Now
from controller.mqtt.native.adapter import OUTBOUND, Refusals
from controller.mqtt.native.messages import INBOUND
from controller.mqtt.native.spelling import topic_hint
from controller.mqtt.transport.connection import Connection, Message
from controller.mqtt.transport.throttle import Throttle

MOST_CARS = 50
_OTHER_TOPICS = ("ev/+/home-assistant", "forward/request")
"""The daemon's own, which resemble one that it reads."""
_KNOWN = {*INBOUND, *(pattern for pattern, _, _ in OUTBOUND.values()), *_OTHER_TOPICS}


class StrayTopics(Adapter):
    """MQTT cannot subscribe to just the unknown topics, so this hears every message once more.

    It has a connection of its own, and listens only while the site is small and calm.
    """

    def __init__(self, hub: Hub, refusals: Refusals) -> None:
        self._hub = hub
        self._refusals = refusals
        self._prefix = hub.config.broker.prefix
        self._filters = [f"{self._prefix}/{each.id}/#" for each in hub.config.transformer]
        self._connection = Connection(hub.config.broker, quiet=True)
        self._cars: dict[str, int] = {}
        self._traffic = Throttle(per_s=50, burst=1000)
        self._repeats = Throttle(per_s=1 / 60, burst=1)
        self._busy_until_s = -math.inf
        self._is_listening = True

    def start(self) -> None:
        for topic_filter in self._filters:
            self._connection.subscribe(topic_filter, 0, self._hear)
        names = (each.id for each in self._hub.config.transformer)
        self._cars = {name: len(self._hub.open_stays(name) or ()) for name in names}
        self.tick(self._hub.clock.now())
        self._connection.open()

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        if isinstance(notice, Status):
            self._cars[transformer_id] = len(notice.cars)

    def tick(self, now: Now) -> None:
        is_calm = sum(self._cars.values()) <= MOST_CARS and time.monotonic() > self._busy_until_s
        if is_calm != self._is_listening:
            self._is_listening = is_calm
            self._connection.mute(self._filters, not is_calm)

    def stop(self) -> None:
        self._connection.close()

    def _hear(self, message: Message) -> None:
        now_s = time.monotonic()
        if not self._traffic.allows("", now_s):
            self._busy_until_s = now_s + HOUR_S
            return
        name, *levels = message.topic.removeprefix(f"{self._prefix}/").split("/")
        has_id = len(levels) == 3 and levels[0] in ("ev", "circuit")
        pattern = f"{levels[0]}/+/{levels[2]}" if has_id else "/".join(levels)
        if message.retained or pattern in _KNOWN or not self._hub.owns(name):
            return
        site = self._hub.config.transformer_named(name)
        bases = [each.topic for each in site.charger] + [each.topic for _, each in site.meters()]
        if message.topic.startswith(tuple(filter(None, bases))):
            return
        if self._repeats.allows(message.topic[:512], now_s) and (hint := topic_hint(levels)):
            self._refusals.hint(name, message.topic, hint)
