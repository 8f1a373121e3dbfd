"""OpenEVSE with its ESP32 gateway: a claim sets the limit, and the shaper is the watchdog."""

from typing import Any, ClassVar

from pydantic import BaseModel, TypeAdapter

from controller.devices.chargers.brand import Brand, Report
from controller.devices.payloads import NUMBER, DeviceCommand, Reading, below, decode

_BOOTING, _EMPTY, _CHARGING, _SLEEPING, _DISABLED = 0, 1, 3, 254, 255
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
_READINGS = ("pilot", "state", "vehicle", "session_energy", "manual_override", "rfid_auth")
_AMPS_PER_ENERGY = 8
"""While it charges, `amp` comes each second and `session_energy` every five."""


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
    rfid_enabled: bool = False
    pause_uses_disabled: bool = False
    max_current_soft: Reading | None = None


class _SessionLimit(BaseModel):
    type: str = "none"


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
        "manual_override": TypeAdapter(bool),
        "config": TypeAdapter(_Settings),
        "shaper": TypeAdapter(bool),
        # The firmware publishes both a flag and the limit itself on this topic.
        "limit": TypeAdapter(bool | _SessionLimit),
    }
    heartbeat_keys = ("amp",)
    needed = ("amp", "pilot", "state", "vehicle", "claim")
    period_s = 30.0
    setup_hint = "it reports every 30 s once MQTT is enabled under Configuration"
    _amps_heard = 0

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
            self._amps_heard += 1
        elif key == "override":
            self.values.pop("manual_override", None)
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
                self.forget_readings()

    def forget_readings(self) -> None:
        self._amps_heard = 0
        for key in _READINGS:
            self.values.pop(key, None)

    def plugged(self) -> bool | None:
        # A pause hides the car from `state`. While starting or disabled, `vehicle` is stale too.
        state = self.values.get("state", _BOOTING)
        if state in (_BOOTING, _DISABLED):
            return None
        # Only the session's energy can tell whether this is the car from before an outage.
        awaits_energy = "session_energy" not in self.values and self._amps_heard < _AMPS_PER_ENERGY
        return None if state == _CHARGING and awaits_energy else self.values.get("vehicle")

    def report(self) -> Report:
        values, override = self.values, self._override
        amperes = values["amp"] / 1000 if "amp" in values else None
        state = values.get("state", _BOOTING)
        fault = None
        if _CHARGING < state < _SLEEPING:
            fault = _FAULTS.get(state, f"it reports fault {state}") + "; check the charger and car"
        elif override.state == "disabled":
            fault = "it is paused by a manual override; clear that on the charger"
        elif not values.get("evse_connected", True):
            fault = "its gateway has lost the charge controller; check the cable between them"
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
        wanted["pause_uses_disabled"] = False
        commands = []
        if not self._has_own_shaper(settings):
            # Fed with 0 W, the shaper allows this much, and so only ever acts on silence.
            ample_w = round(1.25 * (self.charger.max_current_a + 1) * self.kw_per_a * 1000)
            wanted |= {
                "current_shaper_enabled": True,
                "current_shaper_max_pwr": ample_w,
                "mqtt_live_pwr": below(self.charger.topic, _FEED),
            }
            if (
                not settings.current_shaper_enabled
                and settings.mqtt_live_pwr == wanted["mqtt_live_pwr"]
            ):
                # It subscribes to the feed only as it connects, and a changed feed reconnects it.
                commands.append(self.command("config/set", {"mqtt_live_pwr": ""}))
                settings = settings.model_copy(update={"mqtt_live_pwr": ""})
        lacking = {key: value for key, value in wanted.items() if getattr(settings, key) != value}
        return [*commands, self.command("config/set", lacking)] if lacking else []

    def feed(self, limit_a: int) -> list[DeviceCommand]:
        return [self.command(_FEED, 0)]

    def why_limit_is_ignored(self) -> str:
        if self._has_session_limit:
            return "a session limit set on the charger outranks a pause; clear it"
        if self._settings.ocpp_enabled:
            return "OCPP is enabled on it and outranks our limit; turn that off"
        return "check that the broker lets it subscribe, and that nothing else controls it"

    def why_car_is_held(self) -> str | None:
        if self.values.get("state") not in (_SLEEPING, _DISABLED) or not self._claimed_a():
            return None
        settings = self._settings
        suspects = {
            "it waits for an RFID tag; show one, or turn RFID off": (
                settings.rfid_enabled and not self.values.get("rfid_auth")
            ),
            "its session limit may be reached; clear that on the charger": self._has_session_limit,
            "OCPP is enabled on it and may hold the car; turn that off": settings.ocpp_enabled,
            "its shaper may have paused it; check the shaper's feed and maximum power": (
                self._has_own_shaper(settings)
            ),
            "its shaper does not hear the watchdog's feed; restart the charger, and check that "
            f"the broker lets it read {below(self.charger.topic, _FEED)}": (
                settings.current_shaper_enabled
            ),
        }
        otherwise = "another claim outranks ours; check its RFID, limit, OCPP and shaper settings"
        return next((cause for cause, applies in suspects.items() if applies), otherwise)

    def defeating_setting(self) -> str | None:
        if self._settings.pause_uses_disabled or self.values.get("state") == _DISABLED:
            return "it cannot detect a car while it is paused; turn off its pause_uses_disabled"
        return None

    def why_not_fail_safe(self) -> str | None:
        if "claim" in self.values and "config" not in self.values:
            return (
                "it publishes no `config`, which came with firmware 5.0.0, so it cannot be set to "
                "fail safe; update it, or accept that with fail_safe = false"
            )
        if self._settings.current_shaper_enabled and self.values.get("shaper") is False:
            return "its shaper is switched off, so it has no watchdog; restart the charger"
        return None

    def advice(self) -> list[str]:
        settings = self._settings
        most_a = settings.max_current_soft or self.charger.max_current_a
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
            "a session limit is set on it and outranks ours; clear it": self._has_session_limit,
            f"it allows only {most_a:.0f} A; lower `max_current_a`": (
                most_a < self.charger.max_current_a
            ),
        }
        return [note for note, applies in notes.items() if applies]

    @property
    def _settings(self) -> _Settings:
        settings: _Settings = self.values.get("config") or _Settings()
        return settings

    @property
    def _override(self) -> _Claim:
        """An override ends at unplugging, which `manual_override` shows and `override` does not."""
        return self._claim("override") if self.values.get("manual_override", True) else _Claim()

    @property
    def _has_session_limit(self) -> bool:
        limit = self.values.get("limit")
        return limit.type != "none" if isinstance(limit, _SessionLimit) else bool(limit)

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
        state, claim = self.values.get("state"), self._claim("claim")
        if state is None and claim.state in ("active", "disabled"):
            # The retained claim has to stand in for up to 30 s after a connect.
            return self._claimed_a()
        if (state or _BOOTING) > _CHARGING or (state == _EMPTY and claim.state == "disabled"):
            return 0.0
        return float(self.values.get("pilot", self.charger.max_current_a))
