"""go-e Charger, after the vendor's API v2 documents and its staff's answers there."""

import json
from typing import Literal

from simulators.emulators.device import VOLTS, Wallbox
from simulators.plant.car import Car


class GoE(Wallbox):
    """Quirks: all is retained, there is no will, `frc` resets itself, and `wh` outlasts the car."""

    def __init__(self, topic: str, now_s: float, max_a: int = 32) -> None:
        super().__init__(topic, now_s, max_a)
        self.amp = max_a
        self.frc = 0
        self.zeroed: Literal["power", "nrg"] | None = None
        """Which readings stay 0 while it charges and counts. Firmware 60.4 zeroes all of `nrg`."""
        self.blocked_by: int | None = None
        """A `modelStatus` that outranks `frc`, such as 2 while it waits for a card."""
        self.allows_pauses = True
        self._wh = 0.0
        self._counted_from_kwh = 0.0

    @property
    def subscriptions(self) -> list[str]:
        return [f"{self.topic}/+/set"]

    @property
    def pilot_a(self) -> float:
        return self.amp if self._model_status in (3, 15, 20) else 0

    @property
    def _model_status(self) -> int:
        if self.blocked_by is not None:
            return self.blocked_by
        if self.frc == 1:
            return 4 if self.allows_pauses or self.car is None else 20
        return 3 if self.frc == 2 else 15

    def plug(self, car: Car) -> None:
        self._counted_from_kwh = 0.0
        super().plug(car)

    def unplug(self) -> None:
        self.frc = 0
        super().unplug()

    def power_on(self) -> None:
        super().power_on()
        self.frc = 0
        self._counted_from_kwh = self.car.energy_kwh if self.car else 0.0

    def receive(self, topic: str, payload: str) -> None:
        key = topic.split("/")[-2]
        allowed = {"amp": range(6, self.max_a + 1), "frc": range(3)}.get(key, ())
        value = json.loads(payload)
        if self.read_only:
            answer = "mqtt is read only"
        elif type(value) is not int or value not in allowed:
            answer = f"value out of range {payload}"
        else:
            answer = "success"
            setattr(self, key, value)
        self.publish(f"{key}/result", answer)
        self.settle()

    def report(self) -> None:
        car, currents_a = self.car, self.currents_a
        if car is not None:
            self._wh = round((car.energy_kwh - self._counted_from_kwh) * 1000, 1)
        powers_w = [round(amperes * VOLTS) for amperes in currents_a]
        nrg = [*[VOLTS] * 3, 0, *currents_a, *powers_w, 0, self.power_w, *[100] * 3, 0]
        if self.zeroed is not None:
            kept = 7 if self.zeroed == "power" else 0
            nrg[kept:] = [0] * (len(nrg) - kept)
        self.publish_changes(
            {
                "rbt": self.uptime_ms,
                "car": 1 if car is None else 2 if self.power_w else 4 if car.energy_kwh else 3,
                "alw": bool(self.pilot_a),
                "amp": self.amp,
                "ama": self.max_a,
                "frc": self.frc,
                "modelStatus": self._model_status,
                "mcr": self.read_only,
                "err": 0,
                "trx": int(self.tag) if self.tag else None,
                "lccfi": round((self.plugged_s - self.booted_s) * 1000) + 1,
                "nrg": nrg,
                "wh": self._wh,
            }
        )
