"""OpenEVSE with its ESP32 gateway: a claim sets the limit, and the shaper is the watchdog."""

from typing import Any, ClassVar

from pydantic import BaseModel, TypeAdapter

from controller.devices.chargers.brand import Brand, Report
from controller.devices.payloads import NUMBER, DeviceCommand, Reading, below, decode

_BOOTING, _EMPTY, _CHARGING, _FIRST_PAUSED = 0, 1, 3, 254
_FAULTS = {
    4: "the car asks for ventilation",
    5: "the diode check failed",
    6: "a ground fault tripped",
    7: "it has no ground",
    8: "its relay is stuck",
    9: "its ground fault self-test failed",
    10: "it is too hot",
    11: "the car drew too much current",
}
_ANNOUNCEMENTS = "openevse/announce/+"
_FEED = "ampherd/watchdog"


class _Claim(BaseModel):
    state: str | None = None
    charge_current: Reading | None = None
    auto_release: bool | None = None


class _Settings(BaseModel):
    default_state: bool | None = None
    current_shaper_enabled: bool = False
    current_shaper_max_pwr: Reading = 0
    mqtt_live_pwr: str = ""
    is_threephase: bool | None = None
    divert_enabled: bool = False
    ocpp_enabled: bool = False


class OpenEvse(Brand):
    shapes: ClassVar = {
        "amp": NUMBER,
        "pilot": NUMBER,
        "state": TypeAdapter(int),
        "vehicle": TypeAdapter(bool),
        "session_energy": NUMBER,
        "evse_connected": TypeAdapter(bool),
        "claim": TypeAdapter(_Claim),
        "override": TypeAdapter(_Claim),
        "config": TypeAdapter(_Settings),
    }
    heartbeat_keys = ("amp",)
    needed = ("amp", "pilot", "state", "vehicle", "claim")
    period_s = 30.0
    setup_hint = "it reports every 30 s once MQTT is enabled under Configuration"

    def topics(self) -> dict[str, str]:
        tag_topic = below(self.charger.topic, "rfid_auth")
        return super().topics() | {_ANNOUNCEMENTS: "announce", tag_topic: "rfid_auth"}

    def take(self, key: str, payload: bytes) -> None:
        if key == "announce":
            self._take_announcement(decode(payload))
        elif key == "rfid_auth":
            # Not JSON: a tag such as 12e4 would become a number.
            self.values[key] = payload.decode(errors="replace").strip()
        else:
            super().take(key, payload)
        if key == "amp":
            self.values["gone"] = False
        elif key == "vehicle" and not self.values.get(key):
            # Otherwise the next car would get this tag until the next report.
            self.values.pop("rfid_auth", None)
        # We never release our claim, so a missing one shows that the gateway restarted.
        self.restarts += key == "claim" and self._claim("claim").state == "null"

    def _take_announcement(self, announcement: Any) -> None:
        """Every OpenEVSE announces itself here, and its will names only its id."""
        if isinstance(announcement, dict):
            if announcement.get("mqtt") == self.charger.topic:
                self.values["id"] = announcement.get("id")
            if announcement.get("id", "") == self.values.get("id"):
                self.values["gone"] = announcement.get("state") == "disconnected"

    def plugged(self) -> bool | None:
        # A pause hides the car from `state`, and a gateway that is starting knows of none.
        return None if self.values.get("state") in (None, _BOOTING) else self.values.get("vehicle")

    def report(self) -> Report:
        values, override = self.values, self._claim("override")
        amperes = values["amp"] / 1000 if "amp" in values else None
        state = values.get("state", _BOOTING)
        fault = None
        if _CHARGING < state < _FIRST_PAUSED:
            fault = _FAULTS.get(state, f"it reports fault {state}")
        elif override.state == "disabled":
            fault = "it is paused by a manual override; clear that on the charger"
        elif not values.get("evse_connected", True):
            fault = "its gateway has lost the charge controller"
        return Report(
            power_kw=None if amperes is None else amperes * self.kw_per_a,
            current_a=None if amperes is None else (amperes,),
            energy_kwh=values["session_energy"] / 1000 if "session_energy" in values else None,
            limit_a=max(self._claimed_a(), self._pilot_a()),
            driver=values.get("rfid_auth") or None,
            online=not values.get("gone") and values.get("evse_connected", True),
            overridden=override.state == "active"
            or (override.state != "disabled" and override.charge_current is not None),
            fault=fault,
        )

    def set_limit(self, limit_a: int) -> list[DeviceCommand]:
        # A current of 0 would charge at the minimum. Fields merge, so all three are sent.
        claim = {
            "state": "active" if limit_a else "disabled",
            "charge_current": limit_a or self.charger.min_current_a,
            "auto_release": False,
        }
        return [self.command("claim/set", claim)]

    def has_limit(self, limit_a: int) -> bool:
        claim = self._claim("claim")
        lasts = claim.state in ("active", "disabled") and not claim.auto_release
        return lasts and self._claimed_a() == limit_a and self._pilot_a() <= limit_a

    def arm(self) -> list[DeviceCommand]:
        settings: _Settings | None = self.values.get("config")
        if settings is None:
            return []
        wanted: dict[str, Any] = {} if settings.default_state is None else {"default_state": False}
        if not self._has_own_shaper(settings):
            # Fed with 0 W, the shaper allows this much, and so only ever acts on silence.
            ample_w = round(1.25 * (self.charger.max_current_a + 1) * self.kw_per_a * 1000)
            wanted |= {
                "current_shaper_enabled": True,
                "current_shaper_max_pwr": ample_w,
                "mqtt_live_pwr": below(self.charger.topic, _FEED),
            }
        lacking = {key: value for key, value in wanted.items() if getattr(settings, key) != value}
        return [self.command("config/set", lacking)] if lacking else []

    def feed(self, limit_a: int) -> list[DeviceCommand]:
        return [self.command(_FEED, 0)]

    def advice(self) -> list[str]:
        settings: _Settings = self.values.get("config", _Settings())
        three_phase = len(self.charger.phases) == 3
        notes = {
            "its three-phase setting disagrees with `phases`; correct one": (
                settings.is_threephase not in (None, three_phase)
            ),
            "its shaper follows another feed, so it is no watchdog for Ampherd": (
                self._has_own_shaper(settings)
            ),
            "OCPP is enabled on it and outranks our limit; turn that off": settings.ocpp_enabled,
            "solar divert is enabled on it, which our limit overrules": settings.divert_enabled,
        }
        return [note for note, applies in notes.items() if applies]

    def _has_own_shaper(self, settings: _Settings) -> bool:
        ours = below(self.charger.topic, _FEED)
        return settings.current_shaper_enabled and settings.mqtt_live_pwr != ours

    def _claim(self, key: str) -> _Claim:
        claim: _Claim = self.values.get(key) or _Claim()
        return claim

    def _claimed_a(self) -> float:
        claim = self._claim("claim")
        return claim.charge_current or 0.0 if claim.state == "active" else 0.0

    def _pilot_a(self) -> float:
        """The limit that results from all claims together."""
        state = self.values.get("state", _BOOTING)
        if state > _CHARGING or (state == _EMPTY and self._claim("claim").state == "disabled"):
            return 0.0
        return float(self.values.get("pilot", self.charger.max_current_a))
