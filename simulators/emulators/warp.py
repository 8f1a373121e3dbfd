"""Tinkerforge WARP, after its API reference and the source of firmware 2.6.1 and 2.12.1."""

import json
from typing import Any

from simulators.emulators.device import VOLTS, Wallbox

_COMMANDS = ("current", "defaults", "clear_on_disconnect", "enabled")
_SLOTS, _EXTERNAL, _AUTOMATION = 15, 8, 14


class Warp(Wallbox):
    """Quirks: it ignores invalid currents, its meter never resets, and a watchdog's limit stays."""

    def __init__(self, topic: str, now_s: float, max_a: int = 32) -> None:
        super().__init__(topic, now_s, max_a)
        self.has_meter = True
        self.meter_is_cut_off = False
        """The firmware then keeps the last values that it read."""
        self.external_enabled = True
        """Before firmware 2.6.2 this is a setting, and off by default."""
        self.other_slots_ma: dict[int, int] = {}
        """Limits by slot number, such as 4 for its button and 6 for a user's permission."""
        self.watchdog_ma: int | None = 0
        """The current of the owner's automation rule for the watchdog, if there is one."""
        self.defaults: dict[str, Any] = {"current": 32_000, "clear_on_disconnect": False}
        self.external_ma = self.automation_ma = 32_000
        self._clears = self._watchdog_fired = False
        self._updated_s = now_s
        self._meter_start_kwh: float | None = None

    @property
    def subscriptions(self) -> list[str]:
        keys = [*(f"external_{name}" for name in _COMMANDS), "automation_current"]
        return [f"{self.topic}/evse/{key}_update" for key in keys]

    @property
    def pilot_a(self) -> float:
        slots = self._slots
        return min(int(slot["max_current"]) for slot in slots if slot["active"]) / 1000

    @property
    def _slots(self) -> list[dict[str, int]]:
        own = {0: self.max_a * 1000, _EXTERNAL: self.external_ma, _AUTOMATION: self.automation_ma}
        limits_ma = own | self.other_slots_ma
        return [
            {
                "max_current": limits_ma.get(number, 0),
                "active": self.external_enabled if number == _EXTERNAL else number in limits_ma,
            }
            for number in range(_SLOTS)
        ]

    def unplug(self) -> None:
        self._meter_start_kwh = None
        if self._clears:
            self.external_ma = 0
        super().unplug()

    def power_on(self) -> None:
        super().power_on()
        self.external_ma = self.defaults["current"]
        self._clears = self.defaults["clear_on_disconnect"]
        self.automation_ma, self._updated_s, self._meter_start_kwh = 32_000, self.now_s, None

    def obey(self, key: str, payload: str) -> None:
        fields = json.loads(payload)
        current_ma = fields.get("current", 0)
        if current_ma != 0 and not 6000 <= current_ma <= 32_000:
            return
        if key == "evse/external_current_update":
            self.external_ma, self._updated_s, self._watchdog_fired = current_ma, self.now_s, False
        elif key == "evse/automation_current_update":
            self.automation_ma = current_ma
        elif key == "evse/external_defaults_update":
            self.defaults, self.external_ma = fields, current_ma
            self.flash_writes += 1
        elif key == "evse/external_enabled_update":
            if fields["enabled"] != self.external_enabled:
                self.external_enabled, self._clears = fields["enabled"], False
                self.external_ma = 32_000
                self.defaults = {"current": 32_000, "clear_on_disconnect": False}
                self.flash_writes += 1
        else:
            self._clears = fields["clear_on_disconnect"]

    def report(self) -> None:
        if (
            self.watchdog_ma is not None
            and self.external_enabled
            and self.now_s - self._updated_s > 30
            and not self._watchdog_fired
        ):
            self.automation_ma, self._watchdog_fired = self.watchdog_ma, True
        if self.car is not None and self.pilot_a and self._meter_start_kwh is None:
            self._meter_start_kwh = round(self.lifetime_kwh, 3)
        tracked = self._meter_start_kwh is not None
        state = 0 if self.car is None else 3 if self.power_w else 2 if self.pilot_a else 1
        self.publish_changes(
            {
                "evse/low_level_state": {"led_state": 1, "uptime": self.uptime_ms % 2**32},
                "evse/state": {
                    "iec61851_state": (0, 1, 1, 2)[state],
                    "charger_state": state,
                    "error_state": 0,
                    "allowed_charging_current": round(self.pilot_a * 1000),
                },
                "evse/external_current": {"current": self.external_ma},
                "evse/external_enabled": {"enabled": self.external_enabled},
                "evse/slots": self._slots,
                "evse/external_defaults": self.defaults,
                "evse/external_clear_on_disconnect": {"clear_on_disconnect": self._clears},
                "evse/automation_current": {"current": self.automation_ma},
                "charge_tracker/current_charge": {
                    "user_id": int(bool(self.tag)) if tracked else -1,
                    "meter_start": self._meter_start_kwh if self.has_meter else None,
                    "authorization_info": {"tag_id": self.tag} if self.tag else None,
                },
            }
        )
        if self.has_meter and not self.meter_is_cut_off:
            energy_kwh = round(self.lifetime_kwh, 3)
            self.publish_changes(
                {
                    "meter/values": {"power": self.power_w, "energy_abs": energy_kwh},
                    "meter/all_values": [*[VOLTS] * 3, *self.currents_a, *[None] * 79],
                }
            )
