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
        self._chargers = {
            each.id: MqttCharger(
                brand_of(each, site.voltage), site, self._publisher, self._submit_for_car
            )
            for each in site.charger
            if each.has_adapter
        }
        self._early_setpoints: dict[str, Setpoint] = {}
        self._measured: set[str] = set()
        """The chargers that have no silent meter above them."""
        self._status_s = self._polled_s = -math.inf

    def start(self) -> None:
        for charger in self._chargers.values():
            for topic, key in charger.brand.topics().items():
                handler = self._guarded(partial(self._hear_charger, charger, key))
                self._connection.subscribe(topic, 0, handler)
        for meter in self._meters:
            for topic in meter.topics():
                handler = self._guarded(partial(self._hear_meter, meter))
                self._connection.subscribe_to_readings(topic, handler)
        self._connection.when_connected(self._broker_restored)

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        if transformer_id != self._site.id:
            return
        with self._lock:
            now = self._hub.clock.now()
            if isinstance(notice, Status):
                self._take_status(notice, now)
            elif isinstance(notice, Setpoint) and notice.charger_id in self._chargers:
                if self._publisher.is_open:
                    self._chargers[notice.charger_id].take_setpoint(notice, now)
                else:
                    self._early_setpoints[notice.charger_id] = notice
            elif isinstance(notice, Receipt) and notice.charger_id in self._chargers:
                self._chargers[notice.charger_id].plug_ins.forget(notice.session)

    def tick(self, now: Now) -> None:
        if not self._publisher.is_open:
            return
        with self._lock:
            in_control = now.steady_s - self._status_s <= self._site.meter_timeout_s
            for charger in self._chargers.values():
                try:
                    charger.tick(in_control and charger.id in self._measured, now)
                except Exception:
                    log.exception("a charger could not be updated", charger=charger.id)
            if now.steady_s - self._polled_s >= _POLL_S:
                self._polled_s = now.steady_s
                for meter in self._meters:
                    self._publisher.send(meter.poll())

    def _take_status(self, status: Status, now: Now) -> None:
        stays = self._hub.open_stays(self._site.id)
        if stays is None:
            return
        was_open = self._publisher.is_open
        self._publisher.renew()
        self._status_s = now.steady_s
        for charger in self._chargers.values():
            if was_open:
                charger.plug_ins.compare(stays.get(charger.id))
                continue
            charger.take_over(stays.get(charger.id), now)
            if charger.id in self._early_setpoints:
                charger.take_setpoint(self._early_setpoints.pop(charger.id), now)
        measured = {limit.name for limit in status.limits if limit.measured is not None}
        silent = {c.id for c in self._site.circuit if c.has_meter and f"{c.id} L1" not in measured}
        self._measured = {
            charger.id
            for charger in self._chargers.values()
            if status.health.meter != "silent"
            and silent.isdisjoint(
                c.id for c in self._site.circuits_above(charger.brand.charger.circuit)
            )
        }

    def _broker_restored(self) -> None:
        with self._lock:
            for charger in self._chargers.values():
                charger.broker_restored()

    def _guarded(self, hear: Callable[[Message, Now], None]) -> Handler:
        def guarded(message: Message) -> None:
            try:
                with self._lock:
                    hear(message, self._hub.clock.now())
            except Refused as refusal:
                self._refusals.report(self._site.id, message.topic, refusal)

        return guarded

    def _hear_charger(self, charger: MqttCharger, key: str, message: Message, now: Now) -> None:
        # Not throttled: it only stores a value, and a dropped change might never be repeated.
        charger.take(key, message.payload, message.retained, now)

    def _hear_meter(self, meter: Meter, message: Message, now: Now) -> None:
        if message.retained:
            return
        if not self._throttle.allows(message.topic, now.steady_s):
            raise Refused(f"rate: more than {MESSAGES_PER_S} messages a second on this topic")
        reading = meter.reading(message.topic, message.payload, now)
        if reading is not None and self._publisher.is_open:
            self._hub.submit(self._site.id, reading, partial(self._report_refusal, message.topic))

    def _submit_for_car(self, event: events.CarEvent) -> None:
        charger = self._chargers[event.charger_id]

        def outcome(refusal: Refused | None) -> None:
            self._report_refusal(charger.brand.charger.topic, refusal)
            if refusal is not None and isinstance(event, events.Connected):
                with self._lock:
                    charger.refused(event.session, self._hub.clock.now())

        self._hub.submit(self._site.id, event, outcome)

    def _report_refusal(self, topic: str, refusal: Refused | None) -> None:
        if refusal is not None:
            self._refusals.report(self._site.id, topic, refusal)
