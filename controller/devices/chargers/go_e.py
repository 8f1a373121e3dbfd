"""go-e Charger with API v2: `amp` is the limit, and `frc` stops and starts."""

from typing import Annotated, ClassVar

from pydantic import Field, TypeAdapter

from controller.devices.chargers.brand import Brand, Report
from controller.devices.payloads import NUMBER, DeviceCommand, Reading, below, decode

_IDLE, _ERROR = 1, 5
_PLUGGED = (2, 3, 4)
_FORCE_OFF, _FORCE_ON = 1, 2
_ANSWERS = ("amp/result", "frc/result")
_OPTIONAL: TypeAdapter[float | None] = TypeAdapter(Reading | None)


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
        "mcr": TypeAdapter(bool),
    }
    beats = ("rbt",)
    needed = ("rbt", "car", "nrg", "amp", "frc")
    setup_hint = "enable MQTT in its app; some firmware starts its topics with a slash"

    @property
    def write_hint(self) -> str:  # type: ignore[override]
        errors = [self.values[key] for key in _ANSWERS if self.values.get(key)]
        answer = f"it answers {errors[0]!r}; " if errors else ""
        return f"{answer}allow writing over MQTT in its app"

    def topics(self) -> dict[str, str]:
        return super().topics() | {below(self.charger.topic, key): key for key in _ANSWERS}

    def take(self, key: str, payload: bytes) -> None:
        if key in _ANSWERS:
            answer = str(decode(payload))[:80]
            self.values[key] = None if answer == "success" else answer
        else:
            super().take(key, payload)

    def plugged(self) -> bool | None:
        car = self.values.get("car")
        return car in _PLUGGED if car in (_IDLE, *_PLUGGED) else None

    def report(self) -> Report:
        values = self.values
        energy, card = values.get("nrg"), values.get("trx")
        uptime_s = values["rbt"] / 1000 if "rbt" in values else None
        plugged_ms = values.get("lccfi")
        stopped = values.get("frc") == _FORCE_OFF and not values.get("alw")
        failed = values.get("car") == _ERROR or values.get("err")
        return Report(
            power_kw=energy[11] / 1000 if energy else None,
            current_a=tuple(energy[4:7]) if energy else None,
            energy_kwh=values["wh"] / 1000 if "wh" in values else None,
            limit_a=0.0 if stopped else values.get("amp", self.charger.max_current_a),
            # It names only the place of a card in its own list.
            driver=f"{self.charger.id}-card-{card:.0f}" if card else None,
            uptime_s=uptime_s,
            plugged_for_s=uptime_s - plugged_ms / 1000 if uptime_s and plugged_ms else None,
            fault=f"it reports error {values.get('err') or 0:.0f}" if failed else None,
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

    def advice(self) -> list[str]:
        notes = []
        if self.values.get("mcr"):
            notes.append("it is read-only; allow writing over MQTT in its app")
        if self.values.get("ama", 32) < self.charger.max_current_a:
            notes.append(f"it allows only {self.values['ama']:.0f} A; lower `max_current_a`")
        return notes

    def _amp(self, limit_a: int) -> int:
        """It forgets `frc` at every unplugging, so a pause also leaves the lowest current."""
        wanted_a = limit_a or self.charger.min_current_a
        return int(min(wanted_a, self.values.get("ama", wanted_a)))
