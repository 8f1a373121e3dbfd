"""The chargers and meters of one transformer, between the broker and the controller."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import structlog

from controller.adapter import Adapter, Hub
from controller.config.transformer import ChargerConfig, TransformerConfig
from controller.devices.chargers import brand_of
from controller.devices.chargers.mqtt_charger import MqttCharger
from controller.devices.command_publisher import CommandPublisher
from controller.devices.meters.site_meters import SiteMeters
from controller.model import events
from controller.model.commands import Notice, Receipt, Setpoint
from controller.model.errors import Refused
from controller.model.status import Status
from controller.model.time import Now
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Connection, Handler, Message

log = structlog.get_logger()

_METER_PROBLEM = "meter-unreadable"


class SiteDevices(Adapter):
    def __init__(
        self, hub: Hub, connection: Connection, refusals: Refusals, site: TransformerConfig
    ) -> None:
        self._hub = hub
        self._connection = connection
        self._refusals = refusals
        self._site = site
        self.transformer_id = site.id
        self._publisher = CommandPublisher(hub, connection, site)
        # Messages arrive on network threads, and notices and ticks on the control thread.
        self._lock = threading.RLock()
        self.meters = SiteMeters(site, hub.clock, self._submit_reading, self._report_refusal)
        self._meter_problem: str | None = None
        self._chargers = {
            each.id: self._new_charger(each) for each in site.charger if each.has_adapter
        }
        self._subscriptions: dict[object, list[tuple[str, Handler]]] = defaultdict(list)
        """By charger, and under `meters`."""
        self._early_setpoints: dict[str, Setpoint] = {}
        self._measured: set[str] = set()
        """The chargers that have no silent meter above them."""
        self._status_s = -math.inf

    def start(self) -> None:
        for charger in self._chargers.values():
            self._listen_to(charger)
        self.meters.subscribe(self._listen_to_meter)
        self._connection.when_connected(self._broker_restored)

    def reconfigure(self) -> None:
        """A charger that is reached as before keeps all that is known of it."""
        before, self._site = self._site, self._hub.config.transformer_named(self._site.id)
        if self._site == before:
            return
        wanted = {each.id: each for each in self._site.charger if each.has_adapter}
        stays, now = self._hub.open_stays(before.id) or {}, self._hub.clock.now()
        with self._lock:
            for name, charger in list(self._chargers.items()):
                if name in wanted and _wiring_of(wanted[name]) == _wiring_of(charger.brand.charger):
                    charger.brand.charger = wanted.pop(name)
                else:
                    self._stop_listening(self._chargers.pop(name))
                    self._hub.submit(before.id, events.ChargerCondition(name))
            for name, config in wanted.items():
                charger = self._chargers[name] = self._new_charger(config)
                charger.take_over(stays.get(name), now)
                self._listen_to(charger)
            if _metering_of(self._site) != _metering_of(before):
                self._replace_meters()

    def _replace_meters(self) -> None:
        self._stop_listening(self.meters)
        # Closing waits for each link's thread, which the control thread must not.
        threading.Thread(target=self.meters.close, name="closing meters", daemon=True).start()
        clock = self._hub.clock
        self.meters = SiteMeters(self._site, clock, self._submit_reading, self._report_refusal)
        self.meters.subscribe(self._listen_to_meter)

    def _new_charger(self, config: ChargerConfig) -> MqttCharger:
        brand = brand_of(config, self._site.phase_voltage)
        return MqttCharger(brand, self._site, self._publisher, self._submit_for_car)

    def _listen_to(self, charger: MqttCharger) -> None:
        for topic, key in charger.brand.topics().items():
            handler = self._guarded(partial(self._hear_charger, charger, key))
            self._subscriptions[charger].append((topic, handler))
            self._connection.subscribe(topic, 0, handler)

    def _listen_to_meter(self, topic: str, handler: Handler) -> None:
        self._subscriptions[self.meters].append((topic, handler))
        self._connection.subscribe_to_readings(topic, handler)

    def _stop_listening(self, device: object) -> None:
        for topic, handler in self._subscriptions.pop(device, ()):
            self._connection.remove_handler(topic, handler)

    def stop(self) -> None:
        self.meters.close()
        self._show_meter_problem(None)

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
            self._publisher.send(self.meters.poll(now))
        self._show_meter_problem(self.meters.problem(now))

    def _show_meter_problem(self, message: str | None) -> None:
        if message != self._meter_problem:
            self._meter_problem = message
            self._hub.report_problem(_METER_PROBLEM, message, self._site.id)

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

    def _submit_reading(self, source: str, reading: events.LoadReading) -> None:
        if self._publisher.is_open:
            self._hub.submit(self._site.id, reading, partial(self._report_refusal, source))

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


def _wiring_of(charger: ChargerConfig) -> tuple[object, ...]:
    """The keys that a brand reads once."""
    return charger.kind, charger.topic, charger.map, len(charger.phases), charger.voltage


def _metering_of(site: TransformerConfig) -> tuple[object, ...]:
    """The keys that meters read once."""
    limits_a = [site.max_current_a, *(each.max_current_a for each in site.circuit)]
    phases = {phase for each in site.charger for phase in each.phases}
    return list(site.meters()), site.meter_timeout_s, limits_a, phases
