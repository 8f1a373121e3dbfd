"""OpenEVSE, after the source of gateway firmware 5.1.5 and 4.2.2, and of controller 8.2.3."""

import json
from typing import Any

from simulators.emulators.device import VOLTS, Publication, Wallbox

_SLEEPING, _DISABLED = 254, 255
_NONE = {"state": "null"}


class OpenEvse(Wallbox):
    """Quirks: a current of 0 charges at 6 A, a pause hides the car, and a reboot clears claims."""

    def __init__(self, topic: str, now_s: float, max_a: int = 32) -> None:
        super().__init__(topic, now_s, max_a)
        self.firmware = (5, 1, 5)
        self.claim: dict[str, Any] = {}
        self.override: dict[str, Any] = {}
        self.session_limit_wh: int | None = None
        """A limit on this session's energy, as a user sets it on the charger's page."""
        self.forgets_current_on_resume = False
        """As some firmware does: leaving a pause restores the full current."""
        self.config: dict[str, Any] = {
            "default_state": True,
            "pause_uses_disabled": False,
            "rfid_enabled": False,
            "current_shaper_enabled": False,
            "current_shaper_max_pwr": 0,
            "current_shaper_data_maxinterval": 120,
            "current_shaper_min_pause_time": 300,
            "mqtt_live_pwr": "",
        }
        self._id = f"{sum(topic.encode()):012x}"
        self._forgot_current = self._sees_car = False
        self._published_override: dict[str, Any] = {}
        self._feed_topics: list[str] = []
        self._live_w = 0
        self._fed_s: float | None = None
        self._events: dict[str, Any] = {}

    @property
    def subscriptions(self) -> list[str]:
        keys = ["claim", "override", *["config"] * self._has_config]
        return [f"{self.topic}/{key}/set" for key in keys] + self._feed_topics

    @property
    def will(self) -> Publication:
        return self._announcement(state="disconnected")

    def connect(self) -> None:
        """It sends its retained topics at once, and its readings only when they are due."""
        feed = self.config["mqtt_live_pwr"]
        self._feed_topics = [feed] if feed and self.config["current_shaper_enabled"] else []
        self._published_override = self.override
        self.outbox.append(self._announcement(state="connected", mqtt=self.topic))
        self._published.clear()
        self.report()

    @property
    def pilot_a(self) -> float:
        return self._current_a if self._state == "active" else 0

    @property
    def _has_config(self) -> bool:
        return self.firmware >= (5, 0, 0)

    @property
    def _state(self) -> str:
        """That of the claim with the highest priority."""
        config = self.config
        by_priority = [
            "disabled" if config["current_shaper_enabled"] and self._fed_s is None else None,
            self._session_limit_state,
            "disabled" if config["rfid_enabled"] and not self.tag else None,
            self.override.get("state"),
            self.claim.get("state"),
            "active" if config["default_state"] else "disabled",
        ]
        return next(filter(None, by_priority))

    @property
    def _session_limit_state(self) -> str | None:
        if self.session_limit_wh is None:
            return None
        if self._session_wh >= self.session_limit_wh:
            return "disabled"
        return None if self.config["default_state"] else "active"

    @property
    def _session_wh(self) -> float:
        return self.car.energy_kwh * 1000 if self.car else 0

    @property
    def _current_a(self) -> int:
        claims = self.override if self._forgot_current else self.claim | self.override
        current_a = min(claims.get("charge_current", self.max_a), self.max_a)
        if self.config["current_shaper_enabled"]:
            spare_w = self.config["current_shaper_max_pwr"] - self._live_w
            current_a = min(current_a, int(spare_w / VOLTS + self.currents_a[0]))
        return max(int(current_a), 6)

    def unplug(self) -> None:
        # The override ends, but its retained topic is not published again.
        self.override, self.session_limit_wh = {}, None
        if self.claim.get("auto_release", True):
            self.claim = {}
        super().unplug()

    def power_on(self) -> None:
        super().power_on()
        self.claim, self.override, self._fed_s = {}, {}, None
        self._done_s.clear()

    def receive(self, topic: str, payload: str) -> None:
        if topic in self._feed_topics:
            self._live_w, self._fed_s = int(payload), self.now_s
            self.settle()
        elif topic in self.subscriptions:
            super().receive(topic, payload)

    def obey(self, key: str, payload: str) -> None:
        if key == "config/set":
            feed = self.config["mqtt_live_pwr"]
            self.config |= json.loads(payload)
            self.flash_writes += 1
            if self.config["mqtt_live_pwr"] != feed:
                self.connect()  # A changed MQTT setting makes it reconnect.
        elif key == "override/set":
            self.override = {} if payload == "clear" else self.override | json.loads(payload)
            self._published_override = self.override
        else:
            was_paused = not self.pilot_a
            self.claim = {} if payload == "release" else self.claim | json.loads(payload)
            self._forgot_current = self.forgets_current_on_resume and was_paused

    def report(self) -> None:
        silence_s = self.now_s - (self._fed_s or self.now_s)
        if silence_s > self.config["current_shaper_data_maxinterval"]:
            self._fed_s = None
        self._publish_retained()
        state = 1 if self.car is None else 2 + bool(self.power_w)
        if not self.pilot_a:
            state = _DISABLED if self.config["pause_uses_disabled"] else _SLEEPING
        if state != _DISABLED:
            # A disabled controller does not read the pilot wire.
            self._sees_car = self.car is not None
        events = {
            "state": state,
            "vehicle": int(self._sees_car),
            "pilot": self._current_a,
            "manual_override": int(bool(self.override)),
        }
        amp = {"amp": round(self.currents_a[0] * 1000) if state == 3 else 0}
        energy: dict[str, Any] = {
            "session_energy": self._session_wh,
            "total_energy": self.lifetime_kwh,
        }
        changes = {key: value for key, value in events.items() if self._events.get(key) != value}
        readings: dict[str, Any] = (
            events | amp if changes.keys() & {"state", "vehicle"} else changes
        )
        if self.is_due("readings", 30):
            readings = {"rfid_auth": self.tag or ""} | amp | events | (energy if state != 3 else {})
        if state == 3 and self.is_due("amp", 1):
            readings = readings | amp | (energy if self.is_due("energy", 5) else {})
        if self._events.get("vehicle") and not self._sees_car:
            readings = readings | energy
        self._events = events
        for key, value in readings.items():
            self.publish(key, value)

    def _publish_retained(self) -> None:
        limit_wh = self.session_limit_wh
        limit = {"type": "energy" if limit_wh else "none", "value": limit_wh or 0}
        self.publish_changes(
            {"claim": self.claim or _NONE, "override": self._published_override or _NONE}
        )
        if self._has_config:
            config = self.config | {"max_current_soft": self.max_a}
            self.publish_changes({"config": config, "limit": limit | {"auto_release": True}})

    def _announcement(self, **fields: str) -> Publication:
        payload = json.dumps({"id": self._id, "name": self.topic, **fields})
        return Publication(f"openevse/announce/{self._id[-4:]}", payload, retain=True)
