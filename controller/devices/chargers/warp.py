"""Tinkerforge WARP: the external slot holds the limit, and each update feeds the watchdog."""

from typing import Annotated, ClassVar

from pydantic import BaseModel, Field, TypeAdapter

from controller.config.transformer import ChargerConfig
from controller.devices.chargers.brand import Brand, Report
from controller.devices.payloads import DeviceCommand, Reading

_EMPTY, _CHARGING, _FAULT = 0, 3, 4
_UNLIMITED_MA = 32_000
_CLEARING = {"clear_on_disconnect": True}
_SAFE_START = {"current": 0, **_CLEARING}
_METER_KEYS = ("meter/values", "meter/all_values")
_FROZEN_S = 60.0
_EXTERNAL_SLOT = 8
_HOLDS = {
    0: "its supply cable is set to 0 A; check its jumpers",
    1: "the charging cable allows nothing; try another",
    2: "its shutdown input is active; check what is wired to it",
    3: "its general input is active; check what is wired to it",
    4: "it was stopped by its button, or needs a manual start; start it on its page",
    5: "its configured current is 0 A; raise that on its page",
    6: "it waits for an NFC tag; show one, or turn off its user authorisation",
    7: "its charge management allows nothing; turn that off",
    9: "a Modbus client allows nothing; turn off its Modbus write access",
    10: "a Modbus client allows nothing; turn off its Modbus write access",
    11: "its OCPP backend allows nothing; turn OCPP off",
    12: "its time or energy limit is reached; clear that on its page",
    13: "its meter has failed; check the meter, or turn off its meter monitoring",
    14: "an automation rule has set 0 A; check its rules",
    15: "an EEBUS limit allows nothing; check the device that sets it",
    16: "the grid operator's limit allows nothing; check its §14a settings",
}
"""By the number of the slot that stands at 0 A."""


class _State(BaseModel):
    charger_state: int
    error_state: int = 0
    allowed_charging_current: Reading


class _LowLevel(BaseModel):
    uptime: Reading


class _Slot(BaseModel):
    current: Reading


class _ListedSlot(BaseModel):
    max_current: Reading
    active: bool


class _Switch(BaseModel):
    enabled: bool


class _Clearing(BaseModel):
    clear_on_disconnect: bool


class _Defaults(_Slot, _Clearing):
    pass


class _Meter(BaseModel):
    power: Reading | None
    energy_abs: Reading | None = None


class _Authorization(BaseModel):
    tag_id: str | None = None


class _Charge(BaseModel):
    user_id: int
    meter_start: Reading | None = None
    authorization_info: _Authorization | None = None


class Warp(Brand):
    shapes: ClassVar = {
        "evse/low_level_state": TypeAdapter(_LowLevel),
        "evse/state": TypeAdapter(_State),
        "evse/external_current": TypeAdapter(_Slot),
        "evse/external_enabled": TypeAdapter(_Switch),
        "evse/slots": TypeAdapter(Annotated[list[_ListedSlot], Field(max_length=100)]),
        "evse/external_defaults": TypeAdapter(_Defaults),
        "evse/external_clear_on_disconnect": TypeAdapter(_Clearing),
        "evse/automation_current": TypeAdapter(_Slot),
        "meter/values": TypeAdapter(_Meter),
        "meter/all_values": TypeAdapter(Annotated[list[Reading | None], Field(max_length=500)]),
        "charge_tracker/current_charge": TypeAdapter(_Charge),
    }
    heartbeat_keys = ("evse/low_level_state",)
    needed = ("evse/low_level_state", "evse/state", "evse/external_current")
    setup_hint = "enable MQTT under Interfaces, and leave its send interval at 1 s"

    def __init__(self, charger: ChargerConfig, site_voltage: float) -> None:
        super().__init__(charger, site_voltage)
        self._unchanged_s = 0.0
        """How long the meter's values have stood still when they should have moved."""

    def take(self, key: str, payload: bytes) -> None:
        before = self.values.get(key)
        super().take(key, payload)
        after = self.values.get(key)
        if key in _METER_KEYS and after != before:
            self._unchanged_s = 0.0
        elif key == "evse/low_level_state" and before and after and self._meter_should_move():
            # Capped, because we have heard nothing of the meter during an outage.
            self._unchanged_s += min(max(after.uptime - before.uptime, 0) / 1000, _FROZEN_S / 6)

    def plugged(self) -> bool | None:
        state: _State | None = self.values.get("evse/state")
        if state is None or state.charger_state == _FAULT:
            return None
        return state.charger_state != _EMPTY

    def report(self) -> Report:
        values = self.values
        state: _State | None = values.get("evse/state")
        is_frozen = self._unchanged_s >= _FROZEN_S
        meter: _Meter = (not is_frozen and values.get("meter/values")) or _Meter(power=None)
        charge: _Charge | None = values.get("charge_tracker/current_charge")
        slot, low_level = values.get("evse/external_current"), values.get("evse/low_level_state")
        currents = [] if is_frozen else values.get("meter/all_values", [])[3:6]

        power_kw = energy_kwh = None
        if meter.power is not None:
            power_kw = meter.power / 1000
        elif state is not None:
            # The models without a meter: a charging car is taken to draw what it may.
            drawn_ma = state.allowed_charging_current * (state.charger_state == _CHARGING)
            power_kw = drawn_ma / 1000 * self.kw_per_a
        if charge is not None and meter.energy_abs is not None:
            if charge.user_id < 0:
                energy_kwh = 0.0
            elif charge.meter_start is not None:
                energy_kwh = meter.energy_abs - charge.meter_start
        # An untouched slot stands at 32 A, also where the supply cable allows less.
        limit_a: float = self.charger.max_current_a
        if slot is not None and not self._is_switched_off:
            limit_a = min(slot.current / 1000, limit_a)
        fault = None
        if state is not None and (state.error_state or state.charger_state == _FAULT):
            fault = f"it reports error {state.error_state}; its page explains the error"
        elif is_frozen:
            fault = "its meter repeats old values, so power is estimated; check the meter's cable"
        return Report(
            power_kw=power_kw,
            current_a=tuple(currents) if len(currents) == 3 and None not in currents else None,
            energy_kwh=energy_kwh,
            limit_a=max(limit_a, self._allowed_ma / 1000),
            driver=charge.authorization_info.tag_id
            if charge and charge.authorization_info
            else None,
            uptime_s=low_level.uptime / 1000 if low_level else None,
            fault=fault,
        )

    def set_limit(self, limit_a: int) -> list[DeviceCommand]:
        return [self.command("evse/external_current_update", {"current": limit_a * 1000})]

    def has_limit(self, limit_a: int) -> bool:
        is_echoed = self.values.get("evse/external_current") == _Slot(current=limit_a * 1000)
        return is_echoed and not self._is_switched_off and self._allowed_ma <= limit_a * 1000

    def arm(self) -> list[DeviceCommand]:
        if self._is_switched_off:
            # Switching on resets the other two settings, so it goes first.
            return [
                self.command("evse/external_enabled_update", {"enabled": True}),
                self.command("evse/external_defaults_update", _SAFE_START),
                self.command("evse/external_clear_on_disconnect_update", _CLEARING),
            ]
        commands = []
        defaults = self.values.get("evse/external_defaults")
        if defaults is not None and defaults.model_dump() != _SAFE_START:
            commands.append(self.command("evse/external_defaults_update", _SAFE_START))
        # Newer firmware applies the defaults only when it next starts.
        clearing = self.values.get("evse/external_clear_on_disconnect")
        if clearing is not None and not clearing.clear_on_disconnect:
            commands.append(self.command("evse/external_clear_on_disconnect_update", _CLEARING))
        return commands

    def feed(self, limit_a: int) -> list[DeviceCommand]:
        return self.set_limit(limit_a)

    def recover(self) -> list[DeviceCommand]:
        slot = self.values.get("evse/automation_current")
        if slot is None or slot.current >= _UNLIMITED_MA:
            return []
        return [self.command("evse/automation_current_update", {"current": _UNLIMITED_MA})]

    def why_limit_is_ignored(self) -> str:
        return "turn off read-only in its MQTT settings, and turn on its external control"

    def why_car_is_held(self) -> str | None:
        slot = self.values.get("evse/external_current")
        if self._allowed_ma or slot is None or not slot.current:
            return None
        causes = [
            _HOLDS.get(number, f"its limit number {number} is 0 A; see its charge status page")
            for number, each in enumerate(self.values.get("evse/slots", []))
            if each.active and not each.max_current and number != _EXTERNAL_SLOT
        ]
        return causes[0] if causes else "another of its limits is 0 A; see its charge status page"

    def defeating_setting(self) -> str | None:
        if self._is_switched_off:
            return (
                "it applies no limit while evse/external_enabled is off; turn on its external "
                "control, or update it to firmware 2.6.2 or later"
            )
        return None

    def advice(self) -> list[str]:
        if self.values.get("meter/values", _Meter(power=None)).power is None:
            return ["it has no meter, so power and energy are estimated from the limit"]
        return []

    @property
    def _is_switched_off(self) -> bool:
        return self.values.get("evse/external_enabled") == _Switch(enabled=False)

    @property
    def _allowed_ma(self) -> float:
        """The lowest of all its limits."""
        state: _State | None = self.values.get("evse/state")
        return state.allowed_charging_current if state else 0.0

    def _meter_should_move(self) -> bool:
        """A live meter counts while it shows power, and its voltages waver while a car charges."""
        meter, state = self.values.get("meter/values"), self.values.get("evse/state")
        has_voltages = any(self.values.get("meter/all_values", [])[:3])
        is_charging = state is not None and state.charger_state == _CHARGING
        return meter is not None and ((meter.power or 0) > 1000 or (is_charging and has_voltages))
