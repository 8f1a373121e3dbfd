"""Home Assistant's MQTT discovery. Its controls publish native requests, so none are read here."""

import math
from dataclasses import dataclass, field

import structlog
from pydantic_core import to_json

from controller.adapter import Adapter, Hub
from controller.devices.home_assistant import discovery
from controller.devices.home_assistant.discovery import Document
from controller.devices.payloads import decode
from controller.model.commands import Notice
from controller.model.errors import Refused
from controller.model.status import CarStatus, Status
from controller.mqtt.transport.connection import Connection, Message

log = structlog.get_logger()

_READINGS_S = 10.0
_READINGS = ("power_kw", "energy_kwh", "cost", "load_kw", "room_kw")


@dataclass
class _Published:
    currencies: dict[str, str | None] = field(default_factory=dict)
    """By transformer, for those that have been announced."""
    states: dict[str, tuple[float, Document]] = field(default_factory=dict)


class HomeAssistant(Adapter):
    def __init__(self, hub: Hub, connection: Connection) -> None:
        self._hub = hub
        self._connection = connection
        self._prefix = hub.config.broker.prefix
        self._root = hub.config.home_assistant.prefix
        self._chargers = self._listed()
        self._published = _Published()

    def start(self) -> None:
        for warning in self._hub.config.home_assistant.warnings(self._hub.config.broker):
            log.warning(warning)
        self._connection.subscribe(f"{self._root}/status", 0, self._hear_birth)
        self._connection.subscribe(f"{self._root}/device/+/config", 0, self._remove_if_gone)
        self._connection.when_connected(self._publish_again)

    def reconfigure(self) -> None:
        before, self._chargers = self._chargers, self._listed()
        for site in filter(self._hub.owns, before):
            for charger in set(before[site]).difference(self._chargers[site]):
                self._remove(site, charger)
        if before != self._chargers:
            self._publish_again()

    def _listed(self) -> dict[str, list[str]]:
        sites = self._hub.config.transformer
        return {site.id: [charger.id for charger in site.charger] for site in sites}

    def _remove(self, transformer_id: str, charger_id: str) -> None:
        device = discovery.device_id(self._prefix, transformer_id, charger_id)
        state = discovery.state_topic(self._prefix, transformer_id, charger_id)
        for topic in (f"{self._root}/device/{device}/config", state):
            self._connection.publish(topic, b"", retain=True)

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        if not isinstance(notice, Status):
            return
        published = self._published
        if published.currencies.get(transformer_id, "") != notice.currency:
            published.currencies[transformer_id] = notice.currency
            self._announce(transformer_id, notice.currency)
        site = {
            "load_kw": None if notice.load_kw is None else round(notice.load_kw, 2),
            "room_kw": round(notice.room_kw, 2),
            "problem": "OFF" if notice.health.ok else "ON",
        }
        self._publish_state(published, discovery.state_topic(self._prefix, transformer_id), site)
        cars = {car.id: car for car in notice.cars}
        for charger_id in self._chargers[transformer_id]:
            topic = discovery.state_topic(self._prefix, transformer_id, charger_id)
            self._publish_state(published, topic, self._charger_state(cars.get(charger_id)))

    def _announce(self, transformer_id: str, currency: str | None) -> None:
        devices = [discovery.transformer_device(self._prefix, transformer_id)] + [
            discovery.charger_device(self._prefix, transformer_id, charger_id, currency)
            for charger_id in self._chargers[transformer_id]
        ]
        for device in devices:
            topic = f"{self._root}/device/{device['device']['identifiers'][0]}/config"
            self._connection.publish(topic, to_json(device), retain=True)

    def _charger_state(self, car: CarStatus | None) -> Document:
        leaves = car.departure.astimezone(self._hub.config.timezone) if car else None
        return {
            "power_kw": round(car.power_kw, 2) if car else 0,
            "energy_kwh": round(car.delivered_kwh, 2) if car else 0,
            "cost": round(car.cost, 2) if car else 0,
            "reason": car.reason if car else discovery.NO_CAR,
            "departure": leaves.isoformat(timespec="seconds") if leaves else None,
            "departure_time": f"{leaves:%H:%M}" if leaves else "",
            "demand_kwh": round(car.wanted_kwh, 1) if car else None,
            "charge_now": "ON" if car and car.charge_now else "OFF",
        }

    def _publish_state(self, published: _Published, topic: str, state: Document) -> None:
        """Readings are throttled to spare Home Assistant's recorder. Other changes go at once."""
        now_s = self._hub.clock.now().steady_s
        published_s, before = published.states.get(topic, (-math.inf, {}))
        changed = {key for key in state if key not in before or state[key] != before[key]}
        if changed.difference(_READINGS) or (changed and now_s - published_s >= _READINGS_S):
            published.states[topic] = (now_s, state)
            self._connection.publish(topic, to_json(state), retain=True)

    def _publish_again(self) -> None:
        self._published = _Published()

    def _hear_birth(self, message: Message) -> None:
        if message.payload == b"online":
            self._publish_again()

    def _remove_if_gone(self, message: Message) -> None:
        """Removes the retained device of a charger that is no longer configured."""
        if not message.retained or not message.topic.split("/")[-2].startswith("ampherd_"):
            return
        try:
            topic = str(decode(message.payload)["state_topic"])
        except (Refused, KeyError, TypeError):
            return
        match topic.removeprefix(f"{self._prefix}/").split("/"):
            case [site, "ev", charger, _] if charger not in self._chargers.get(site, [charger]):
                ours = discovery.device_id(self._prefix, site, charger)
                if message.topic == f"{self._root}/device/{ours}/config":
                    self._remove(site, charger)
