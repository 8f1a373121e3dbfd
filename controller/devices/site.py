"""The chargers and meters of one transformer, between the broker and the controller."""

import math
import threading
from collections.abc import Callable
from functools import partial

import structlog

from controller.adapter import Adapter, Hub
from controller.config.transformer import TransformerConfig
from controller.devices.chargers import brand_of
from controller.devices.chargers.mqtt_charger import MqttCharger
from controller.devices.command_publisher import CommandPublisher
from controller.devices.meters import meter_of
from controller.devices.meters.meter import Meter
from controller.model import events
from controller.model.commands import Notice, Receipt, Setpoint
from controller.model.errors import Refused
from controller.model.status import Status
from controller.model.time import Now
from controller.mqtt.native.adapter import MESSAGES_PER_S, Refusals
from controller.mqtt.transport.connection import Connection, Handler, Message
from controller.mqtt.transport.throttle import Throttle

log = structlog.get_logger()

_POLL_S = 2.0
_BURST = 200


class SiteDevices(Adapter):
    def __init__(
        self, hub: Hub, connection: Connection, refusals: Refusals, site: TransformerConfig
    ) -> None:
        self._hub = hub
        self._connection = connection
        self._refusals = refusals
        self._site = site
        self._publisher = CommandPublisher(hub, connection, site)
        # Messages arrive on network threads, and notices and ticks on the control thread.
        self._lock = threading.RLock()
        self._throttle = Throttle(MESSAGES_PER_S, _BURST)
        self._meters = [meter_of(meter, site, circuit_id) for circuit_id, meter in site.meters()]
        self._links = {
            each.id: MqttCharger(
                brand_of(each, site.voltage), site, self._publisher, self._submit_for_car
            )
            for each in site.charger
            if each.has_adapter
        }
        self._early_setpoints: dict[str, Setpoint] = {}
        self._sighted: set[str] = set()
        """The chargers whose every meter is fresh."""
        self._status_s = self._polled_s = -math.inf

    def start(self) -> None:
        for link in self._links.values():
            for topic, key in link.brand.topics().items():
                handler = self._guarded(partial(self._hear_charger, link, key))
                self._connection.subscribe(topic, 0, handler)
        for meter in self._meters:
            for topic in meter.topics():
                handler = self._guarded(partial(self._hear_meter, meter))
                self._connection.subscribe_to_readings(topic, handler)
        self._connection.when_connected(self._link_restored)

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        if transformer_id != self._site.id:
            return
        with self._lock:
            now = self._hub.clock.now()
            if isinstance(notice, Status):
                self._take_status(notice, now)
            elif isinstance(notice, Setpoint) and notice.charger_id in self._links:
                if self._publisher.is_open:
                    self._links[notice.charger_id].take_setpoint(notice, now)
                else:
                    self._early_setpoints[notice.charger_id] = notice
            elif isinstance(notice, Receipt) and notice.charger_id in self._links:
                self._links[notice.charger_id].sessions.forget(notice.session)

    def tick(self, now: Now) -> None:
        if not self._publisher.is_open:
            return
        with self._lock:
            in_control = now.steady_s - self._status_s <= self._site.meter_timeout_s
            for link in self._links.values():
                try:
                    link.tick(in_control and link.id in self._sighted, now)
                except Exception:
                    log.exception("a charger could not be tended", charger=link.id)
            if now.steady_s - self._polled_s >= _POLL_S:
                self._polled_s = now.steady_s
                for meter in self._meters:
                    self._publisher.send(meter.poll())

    def _take_status(self, status: Status, now: Now) -> None:
        was_open = self._publisher.is_open
        self._publisher.renew()
        self._status_s = now.steady_s
        if not was_open:
            cars = {car.id: car for car in status.cars}
            for link in self._links.values():
                link.take_over(cars.get(link.id), now)
                if link.id in self._early_setpoints:
                    link.take_setpoint(self._early_setpoints.pop(link.id), now)
        measured = {limit.name for limit in status.limits if limit.measured is not None}
        silent = {c.id for c in self._site.circuit if c.has_meter and f"{c.id} L1" not in measured}
        self._sighted = {
            link.id
            for link in self._links.values()
            if status.health.meter != "silent"
            and silent.isdisjoint(
                c.id for c in self._site.circuits_above(link.brand.charger.circuit)
            )
        }

    def _link_restored(self) -> None:
        with self._lock:
            for link in self._links.values():
                link.link_restored()

    def _guarded(self, hear: Callable[[Message, Now], None]) -> Handler:
        def guarded(message: Message) -> None:
            try:
                with self._lock:
                    hear(message, self._hub.clock.now())
            except Refused as refusal:
                self._refusals.report(self._site.id, message.topic, refusal)

        return guarded

    def _hear_charger(self, link: MqttCharger, key: str, message: Message, now: Now) -> None:
        # Not throttled: it only stores a value, and a dropped change might never be repeated.
        link.take(key, message.payload, message.retained, now)

    def _hear_meter(self, meter: Meter, message: Message, now: Now) -> None:
        if message.retained:
            return
        if not self._throttle.allows(message.topic, now.steady_s):
            raise Refused(f"rate: more than {MESSAGES_PER_S} messages a second on this topic")
        reading = meter.reading(message.topic, message.payload, now)
        if reading is not None and self._publisher.is_open:
            self._hub.submit(self._site.id, reading, partial(self._complain, message.topic))

    def _submit_for_car(self, event: events.CarEvent) -> None:
        link = self._links[event.charger_id]

        def outcome(refusal: Refused | None) -> None:
            self._complain(link.brand.charger.topic, refusal)
            if refusal is not None and isinstance(event, events.Connected):
                with self._lock:
                    link.refused(event.session, self._hub.clock.now())

        self._hub.submit(self._site.id, event, outcome)

    def _complain(self, topic: str, refusal: Refused | None) -> None:
        if refusal is not None:
            self._refusals.report(self._site.id, topic, refusal)
