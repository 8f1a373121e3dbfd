"""Tinkerforge WARP: the external slot holds the limit, and each update feeds the watchdog."""

from typing import Annotated, ClassVar

from pydantic import BaseModel, Field, TypeAdapter

from controller.devices.chargers.brand import Brand, Report
from controller.devices.payloads import DeviceCommand, Reading

_EMPTY, _CHARGING, _FAULT = 0, 3, 4
_UNLIMITED_MA = 32_000
_SAFE_START = {"current": 0, "clear_on_disconnect": True}


class _State(BaseModel):
    charger_state: int
    error_state: int = 0
    allowed_charging_current: Reading


class _LowLevel(BaseModel):
    uptime: Reading


class _Slot(BaseModel):
    current: Reading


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
    write_hint = "turn off read-only in its MQTT settings"

    def plugged(self) -> bool | None:
        state: _State | None = self.values.get("evse/state")
        if state is None or state.charger_state == _FAULT:
            return None
        return state.charger_state != _EMPTY

    def report(self) -> Report:
        values = self.values
        state: _State | None = values.get("evse/state")
        meter: _Meter = values.get("meter/values", _Meter(power=None))
        charge: _Charge | None = values.get("charge_tracker/current_charge")
        slot, low_level = values.get("evse/external_current"), values.get("evse/low_level_state")
        currents = values.get("meter/all_values", [])[3:6]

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
        most_a = max(
            self.charger.max_current_a, state.allowed_charging_current / 1000 if state else 0
        )
        failed = state is not None and (state.error_state or state.charger_state == _FAULT)
        return Report(
            power_kw=power_kw,
            current_a=tuple(currents) if len(currents) == 3 and None not in currents else None,
            energy_kwh=energy_kwh,
            limit_a=min(slot.current / 1000, most_a) if slot else most_a,
            driver=charge.authorization_info.tag_id
            if charge and charge.authorization_info
            else None,
            uptime_s=low_level.uptime / 1000 if low_level else None,
            fault=f"it reports error {state.error_state}" if state and failed else None,
        )

    def set_limit(self, limit_a: int) -> list[DeviceCommand]:
        return [self.command("evse/external_current_update", {"current": limit_a * 1000})]

    def has_limit(self, limit_a: int) -> bool:
        return self.values.get("evse/external_current") == _Slot(current=limit_a * 1000)

    def arm(self) -> list[DeviceCommand]:
        commands = []
        defaults = self.values.get("evse/external_defaults")
        if defaults is not None and defaults.model_dump() != _SAFE_START:
            commands.append(self.command("evse/external_defaults_update", _SAFE_START))
        # Newer firmware applies the defaults only when it next starts.
        if self.values.get("evse/external_clear_on_disconnect") == _Clearing(
            clear_on_disconnect=False
        ):
            clearing = {"clear_on_disconnect": True}
            commands.append(self.command("evse/external_clear_on_disconnect_update", clearing))
        return commands

    def feed(self, limit_a: int) -> list[DeviceCommand]:
        return self.set_limit(limit_a)

    def recover(self) -> list[DeviceCommand]:
        slot = self.values.get("evse/automation_current")
        if slot is None or slot.current >= _UNLIMITED_MA:
            return []
        return [self.command("evse/automation_current_update", {"current": _UNLIMITED_MA})]

    def advice(self) -> list[str]:
        if self.values.get("meter/values", _Meter(power=None)).power is None:
            return ["it has no meter, so power and energy are estimated from the limit"]
        return []
