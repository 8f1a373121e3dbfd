"""go-e Charger with API v2: `amp` is the limit, and `frc` stops and starts."""

from collections import deque
from typing import Annotated, ClassVar

from pydantic import Field, TypeAdapter

from controller.config.transformer import ChargerConfig
from controller.devices.chargers.brand import Brand, Report
from controller.devices.payloads import NUMBER, DeviceCommand, Reading, below, decode

_IDLE, _CHARGING, _ERROR = 1, 2, 5
_PLUGGED = (2, 3, 4)
_FORCE_OFF, _FORCE_ON = 1, 2
_ANSWERS = ("amp/result", "frc/result")
_OPTIONAL: TypeAdapter[float | None] = TypeAdapter(Reading | None)
_DRAWING_A = 1.0
_DRAWING_KW = 0.5
_SHORTEST_AVERAGE_S, _AVERAGE_S = 4.0, 10.0
_SETTLING_S = 4.0
"""After a change of limit or state, the car needs this long to reach its new power."""
_NO_POWER = "it charges but reports no power, which is worked out from its {}; check its firmware"
_KEEPS_CAR_AWAKE = 19
_HOLDS = {
    1: "it is too hot; let it cool",
    2: "it waits for a card; show one, or set its access control to open",
    5: "its scheduler forbids charging now; turn that off in its app",
    6: "its energy limit is reached; turn that off in its app",
    24: "its minimum pause has not passed; shorten that in its app",
    27: "its own load balancing allows nothing; turn that off in its app",
    28: "its OCPP backend allows nothing; turn OCPP off in its app",
    30: "its adapter blocks charging; check the adapter",
    31: "the grid's frequency is too low; it resumes by itself",
    32: "its limit on unbalanced load allows nothing; check its grid settings",
    34: "its grid monitoring has tripped; check the supply and its grid settings",
    35: "it has lost its OCPP backend; turn OCPP off in its app",
}
"""By `modelStatus`."""


class GoE(Brand):
    shapes: ClassVar = {
        "rbt": NUMBER,
        "car": _OPTIONAL,
        "nrg": TypeAdapter(Annotated[list[Reading], Field(min_length=12)]),
        "wh": NUMBER,
        "amp": NUMBER,
        "ama": NUMBER,
        "frc": NUMBER,
        "alw": TypeAdapter(bool),
        "err": _OPTIONAL,
        "trx": _OPTIONAL,
        "lccfi": _OPTIONAL,
        "modelStatus": _OPTIONAL,
        "mcr": TypeAdapter(bool),
    }
    heartbeat_keys = ("rbt",)
    needed = ("rbt", "car", "nrg", "amp", "frc")
    setup_hint = "enable MQTT in its app; some firmware starts its topics with a slash"

    def __init__(self, charger: ChargerConfig, site_voltage: float) -> None:
        super().__init__(charger, site_voltage)
        self._volts = charger.voltage or site_voltage
        self._counts: deque[tuple[float, float]] = deque(maxlen=100)
        """Recent uptimes in s with `wh`, while it charges at one limit and `nrg` shows nothing."""
        self._changed_uptime_s = 0.0
        self._nrg_is_dead = False

    def topics(self) -> dict[str, str]:
        return super().topics() | {below(self.charger.topic, key): key for key in _ANSWERS}

    def take(self, key: str, payload: bytes) -> None:
        if key in _ANSWERS:
            answer = str(decode(payload))[:80]
            self.values[key] = None if answer == "success" else answer
            return
        before = self.values.get(key)
        super().take(key, payload)
        if key in ("amp", "frc", "car") and self.values.get(key) != before:
            self._counts.clear()
            self._changed_uptime_s = self.values.get("rbt", 0.0) / 1000
        elif key == "rbt":
            self._watch_counter()

    def plugged(self) -> bool | None:
        car = self.values.get("car")
        return car in _PLUGGED if car in (_IDLE, *_PLUGGED) else None

    def report(self) -> Report:
        values = self.values
        card = values.get("trx")
        power_kw, current_a, fault = self._power()
        uptime_s = values["rbt"] / 1000 if "rbt" in values else None
        plugged_ms = values.get("lccfi")
        stopped = values.get("frc") == _FORCE_OFF and not values.get("alw")
        if values.get("car") == _ERROR or values.get("err"):
            fault = f"it reports error {values.get('err') or 0:.0f}; its app explains the error"
        return Report(
            power_kw=power_kw,
            current_a=current_a,
            energy_kwh=values["wh"] / 1000 if "wh" in values else None,
            limit_a=0.0 if stopped else values.get("amp", self.charger.max_current_a),
            # It gives only the card's position in its own list.
            driver=f"{self.charger.id}-card-{card:.0f}" if card else None,
            uptime_s=uptime_s,
            plugged_for_s=uptime_s - plugged_ms / 1000 if uptime_s and plugged_ms else None,
            fault=fault,
        )

    def set_limit(self, limit_a: int) -> list[DeviceCommand]:
        current = self.command("amp/set", self._amp(limit_a))
        if limit_a:
            return [current, self.command("frc/set", _FORCE_ON)]
        return [self.command("frc/set", _FORCE_OFF), current]

    def has_limit(self, limit_a: int) -> bool:
        values = self.values
        forced = values.get("frc") == (_FORCE_ON if limit_a else _FORCE_OFF)
        charges_anyway = not limit_a and values.get("alw", False)
        return forced and values.get("amp") == self._amp(limit_a) and not charges_anyway

    def why_limit_is_ignored(self) -> str:
        values = self.values
        if values.get("frc") == _FORCE_OFF and values.get("alw"):
            if values.get("modelStatus") == _KEEPS_CAR_AWAKE:
                return "it charges to keep the car awake; turn that off in its app"
            return "in its app, allow charge pauses and set no minimum charging time"
        errors = [values[key] for key in _ANSWERS if values.get(key)]
        answer = f"it answers {errors[0]!r}; " if errors else ""
        return f"{answer}allow writing over MQTT in its app"

    def why_car_is_held(self) -> str | None:
        if self.values.get("frc") != _FORCE_ON or self.values.get("alw", True):
            return None
        status = self.values.get("modelStatus")
        if status is None:
            return "its app shows why"
        return _HOLDS.get(status, f"it gives modelStatus {status:.0f}; its app shows why")

    def advice(self) -> list[str]:
        notes = []
        if self.values.get("mcr"):
            notes.append("it is read-only; allow writing over MQTT in its app")
        if self.values.get("ama", 32) < self.charger.max_current_a:
            notes.append(f"it allows only {self.values['ama']:.0f} A; lower `max_current_a`")
        return notes

    def _power(self) -> tuple[float | None, tuple[float, ...] | None, str | None]:
        """Power, currents, and what is wrong with them. Some firmware gives 0 while it charges."""
        nrg, is_charging = self.values.get("nrg"), self.values.get("car") == _CHARGING
        if not nrg:
            return None, None, None
        current_a = tuple(nrg[4:7])
        if is_charging and not nrg[11] and max(current_a) > _DRAWING_A:
            return sum(current_a) * self._volts / 1000, current_a, _NO_POWER.format("currents")
        if self._nrg_is_dead and not any(nrg[4:12]):
            power_kw = self._counted_kw(_SHORTEST_AVERAGE_S) if is_charging else 0.0
            return power_kw, None, _NO_POWER.format("energy count")
        return nrg[11] / 1000, current_a, None

    def _watch_counter(self) -> None:
        values, counts = self.values, self._counts
        shows_nothing = "nrg" in values and not any(values["nrg"][4:12])
        self._nrg_is_dead &= shows_nothing and self.plugged() is not False
        if not (shows_nothing and values.get("car") == _CHARGING and {"rbt", "wh"} <= set(values)):
            counts.clear()
            return
        uptime_s, count_wh = values["rbt"] / 1000, values["wh"]
        if 0 <= uptime_s - self._changed_uptime_s <= _SETTLING_S:
            return
        if counts and (uptime_s < counts[-1][0] or count_wh < counts[-1][1]):
            counts.clear()
        counts.append((uptime_s, count_wh))
        while len(counts) > 2 and uptime_s - counts[1][0] >= _AVERAGE_S:
            counts.popleft()
        self._nrg_is_dead |= (self._counted_kw(_AVERAGE_S) or 0.0) > _DRAWING_KW

    def _counted_kw(self, shortest_s: float) -> float | None:
        """The counter's mean rate. Timing errors must not look like a car that overdraws."""
        counts = self._counts
        seconds = counts[-1][0] - counts[0][0] if counts else 0.0
        if seconds < shortest_s:
            return None
        most_kw: float = self.values.get("amp", self.charger.max_current_a) * self.kw_per_a
        return min((counts[-1][1] - counts[0][1]) * 3.6 / seconds, most_kw)

    def _amp(self, limit_a: int) -> int:
        """It forgets `frc` at every unplugging, so a pause also leaves the lowest current."""
        wanted_a = limit_a or self.charger.min_current_a
        return int(min(wanted_a, self.values.get("ama", wanted_a)))
