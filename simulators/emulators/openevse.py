"""OpenEVSE, after the ESP32 gateway's MQTT guide and source."""

import json
from typing import Any

from simulators.emulators.device import VOLTS, Publication, Wallbox


class OpenEvse(Wallbox):
    """Quirks: a current of 0 charges at 6 A, a pause hides the car, and a reboot clears claims."""

    def __init__(self, topic: str, now_s: float, max_a: int = 32) -> None:
        super().__init__(topic, now_s, max_a)
        self.claim: dict[str, Any] = {}
        self.override: dict[str, Any] = {}
        self.forgets_current_on_resume = False
        """As some firmware does: leaving a pause restores the full current."""
        self.config: dict[str, Any] = {
            "default_state": True,
            "current_shaper_enabled": False,
            "current_shaper_max_pwr": 0,
            "current_shaper_data_maxinterval": 120,
            "current_shaper_min_pause_time": 300,
            "mqtt_live_pwr": "",
        }
        self._id = f"{sum(topic.encode()):012x}"
        self._forgot_current = False
        self._live_w = 0
        self._fed_s: float | None = None
        self._shaper_paused_s: float | None = None

    @property
    def subscriptions(self) -> list[str]:
        own = [f"{self.topic}/{key}/set" for key in ("claim", "override", "config")]
        return own + [self.config["mqtt_live_pwr"]] * bool(self.config["mqtt_live_pwr"])

    @property
    def will(self) -> Publication:
        return self._announcement(state="disconnected")

    def connect(self) -> None:
        self.outbox.append(self._announcement(state="connected", mqtt=self.topic))
        super().connect()

    @property
    def pilot_a(self) -> float:
        default = "active" if self.config["default_state"] else "disabled"
        state = self.override.get("state") or self.claim.get("state") or default
        return self._current_a if state == "active" and not self._shaper_pauses else 0

    @property
    def _current_a(self) -> int:
        claims = self.override if self._forgot_current else self.claim | self.override
        current_a = min(claims.get("charge_current", self.max_a), self.max_a)
        if self.config["current_shaper_enabled"]:
            spare_w = self.config["current_shaper_max_pwr"] - self._live_w
            current_a = min(current_a, int(spare_w / VOLTS + self.currents_a[0]))
        return max(int(current_a), 6)

    @property
    def _shaper_pauses(self) -> bool:
        if not self.config["current_shaper_enabled"]:
            return False
        return self._fed_s is None or self._shaper_paused_s is not None

    def unplug(self) -> None:
        self.override = {}
        if self.claim.get("auto_release", True):
            self.claim = {}
        super().unplug()

    def power_on(self) -> None:
        super().power_on()
        self.claim, self.override = {}, {}
        self._fed_s = self._shaper_paused_s = None

    def receive(self, topic: str, payload: str) -> None:
        if topic == self.config["mqtt_live_pwr"]:
            self._live_w, self._fed_s = int(payload), self.now_s
            pause_s = self.now_s - (self._shaper_paused_s or self.now_s)
            if pause_s >= self.config["current_shaper_min_pause_time"]:
                self._shaper_paused_s = None
            self.settle()
        else:
            super().receive(topic, payload)

    def obey(self, key: str, payload: str) -> None:
        if key == "config/set":
            self.config |= json.loads(payload)
            self.flash_writes += 1
        elif key == "override/set":
            self.override = {} if payload == "clear" else self.override | json.loads(payload)
        else:
            was_paused = not self.pilot_a
            self.claim = {} if payload == "release" else self.claim | json.loads(payload)
            self._forgot_current = self.forgets_current_on_resume and was_paused

    def report(self) -> None:
        silence_s = self.now_s - (self._fed_s or self.now_s)
        if silence_s > self.config["current_shaper_data_maxinterval"]:
            self._fed_s, self._shaper_paused_s = None, self.now_s
        state = 254 if not self.pilot_a else 1 if self.car is None else 2 + bool(self.power_w)
        events = {"state": state, "vehicle": int(self.car is not None), "pilot": self._current_a}
        none = {"state": "null"}
        self.publish_changes(
            {"claim": self.claim or none, "override": self.override or none, "config": self.config}
        )
        self.publish_changes(events, retain=False)
        if self.is_due("readings", 30):
            readings = {
                "rfid_auth": self.tag or "",
                "amp": round(self.currents_a[0] * 1000),
                **events,
                "session_energy": self.car.energy_kwh * 1000 if self.car else 0,
                "total_energy": self.lifetime_kwh,
            }
            for key, value in readings.items():
                self.publish(key, value)

    def _announcement(self, **fields: str) -> Publication:
        payload = json.dumps({"id": self._id, "name": self.topic, **fields})
        return Publication(f"openevse/announce/{self._id[-4:]}", payload, retain=True)
