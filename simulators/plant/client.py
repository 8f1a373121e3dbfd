"""What a car's charger says on the native topics, with the flaws of its behaviour."""

import math
from datetime import UTC, datetime

from simulators.plant.car import Car, Payload

COARSE_STEP_KWH = 0.1


def iso(utc_s: float) -> str:
    return datetime.fromtimestamp(utc_s, UTC).isoformat()


class Client:
    def __init__(self, car: Car) -> None:
        self.car = car
        self.reported_s = -math.inf
        self._reported_kw, self._reported_sequence = 0.0, 0
        self._measured: tuple[float, Payload] = (-math.inf, {})
        self._soc = (car.visit.arrival_s, car.soc)
        self._counter_offset_kwh: float | None = None

    def connect_payload(self) -> Payload:
        visit, battery = self.car.visit, self.car.visit.battery
        payload: Payload = {
            "session": visit.session,
            "time": iso(visit.arrival_s),
            "max_kw": visit.max_kw,
            "driver": visit.driver,
        }
        if visit.states_nothing:
            # A charger that is listed knows no more of its car than that it is there.
            return payload | ({"max_kw": None} if self.car.kw_per_a else {})
        payload["departure"] = iso(visit.stated_departure_s or visit.departure_s)
        if visit.charges_at_once:
            payload["immediate_kwh"] = 2 * visit.energy_kwh
        if visit.stated_energy_kwh is not None or battery is None:
            stated_kwh = visit.stated_energy_kwh
            return payload | {"energy_kwh": visit.energy_kwh if stated_kwh is None else stated_kwh}
        return payload | {
            "soc": battery.soc,
            "target_soc": battery.target_soc,
            "battery_kwh": battery.capacity_kwh,
            "efficiency": battery.efficiency,
        }

    def due_s(self, routine_s: float) -> float:
        """When its next report is due. A prompt client reports every change, and by routine."""
        period_s = self.car.visit.behaviour.report_period_s
        if period_s is not None:
            return self.reported_s + period_s
        is_same = math.isclose(self.car.power_kw, self._reported_kw, rel_tol=0.02)
        return self.reported_s + routine_s if is_same else -math.inf

    def has_nothing_new(self, routine_s: float, now_s: float) -> bool:
        """True for an idle car that has said so within this routine period."""
        is_idle = not (self.car.power_kw or self._reported_kw)
        is_confirmed = self.car.sequence_in_force == self._reported_sequence
        return is_idle and is_confirmed and self.reported_s >= now_s // routine_s * routine_s

    def telemetry_payload(self, now_s: float) -> Payload:
        car, behaviour = self.car, self.car.visit.behaviour
        self.reported_s, self._reported_kw = now_s, car.power_kw
        self._reported_sequence = car.sequence_in_force
        if now_s - self._measured[0] >= behaviour.stale_power_s:
            self._measured = (now_s, self._measure())
        payload = {
            "session": car.visit.session,
            "energy_kwh": self._counter_kwh(now_s),
            **self._measured[1],
        }
        if behaviour.echoes_sequence:
            payload["sequence"] = car.sequence_in_force
        if behaviour.stamps_time:
            payload["time"] = iso(now_s)
        if behaviour.soc_period_s is not None:
            if now_s - self._soc[0] >= behaviour.soc_period_s:
                self._soc = (now_s, car.soc)
            payload["soc"] = self._soc[1] and min(self._soc[1], 1.0)
        return payload

    def disconnect_payload(self, now_s: float) -> Payload:
        session = self.car.visit.session
        return {"session": session, "energy_kwh": self._counter_kwh(now_s), "time": iso(now_s)}

    def _measure(self) -> Payload:
        car = self.car
        measured: Payload = {"power_kw": car.power_kw}
        if car.kw_per_a and car.visit.behaviour.gives_currents:
            wires = max(car.phases_in_use, 1 if car.has_neutral else 2)
            measured["current_a"] = [car.current_a * (n < wires) for n in range(3)]
        return measured

    def _counter_kwh(self, now_s: float) -> float | None:
        car, kind = self.car, self.car.visit.behaviour.counter
        true_kwh = car.energy_kwh + car.standby_kwh + car.power_kw * (now_s - car.settled_s) / 3600
        if kind == "absent":
            return None
        if kind == "coarse":
            return true_kwh // COARSE_STEP_KWH * COARSE_STEP_KWH
        if kind == "watt-hours":
            return true_kwh * 1000
        fails_s = car.visit.arrival_s + car.visit.behaviour.counter_fault_s
        if self._counter_offset_kwh is None and now_s >= fails_s:
            self._counter_offset_kwh = {"reset": -true_kwh, "jump": 4000.0}.get(kind, 0.0)
            if kind == "glitch":
                return 65535.0
        return max(true_kwh + (self._counter_offset_kwh or 0.0), 0.0)
