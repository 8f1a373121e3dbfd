"""A car at a charger. It knows the wire contract and nothing of the controller."""

import math
from collections import deque
from datetime import UTC, datetime
from typing import Any

from simulators.plant.visits import Visit

Payload = dict[str, Any]


def iso(utc_s: float) -> str:
    return datetime.fromtimestamp(utc_s, UTC).isoformat()


class Car:
    """Power is constant between calls to `settle`, and `next_change_s` says when one is due."""

    def __init__(self, visit: Visit, kw_per_a: float = 0.0) -> None:
        """`kw_per_a` is what one ampere offered gives this car; zero if it takes any rate."""
        self.visit = visit
        self.kw_per_a = kw_per_a
        self.power_kw = 0.0
        self.energy_kwh = 0.0
        self.cost = 0.0
        self.pauses = 0
        self.reported: tuple[float, float] = (-math.inf, 0.0)
        """The time and the power of the last telemetry."""
        self._limit_kw = 0.0
        self._fallback_kw = 0.0
        self._expires_s = math.inf
        self._sequence = self._sequence_in_force = 0
        self._pending: deque[tuple[float, float, int]] = deque()

    @property
    def is_full(self) -> bool:
        return self.energy_kwh >= self.visit.energy_kwh - 1e-9

    @property
    def stolen_kw(self) -> float:
        """What it draws beyond the limit in force."""
        return max(self.power_kw - self._limit_kw, 0.0)

    @property
    def soc(self) -> float | None:
        battery = self.visit.battery
        if battery is None:
            return None
        return battery.soc + self.energy_kwh * battery.efficiency / battery.capacity_kwh

    def take_setpoint(self, setpoint: Payload, now_s: float) -> None:
        if setpoint["session"] != self.visit.session or setpoint["sequence"] <= self._sequence:
            return
        limit_kw, self._fallback_kw = setpoint["power_kw"], setpoint["fallback_kw"]
        if self.kw_per_a:
            limit_kw = setpoint["current_a"] * self.kw_per_a
            self._fallback_kw = setpoint["fallback_a"] * self.kw_per_a
        self._sequence, self._expires_s = setpoint["sequence"], now_s + setpoint["valid_for_s"]
        if self._pending or limit_kw != self._limit_kw:
            self._pending.append((now_s + self.visit.reaction_s, limit_kw, self._sequence))
        else:
            self._sequence_in_force = self._sequence

    def settle(self, now_s: float) -> None:
        while self._pending and self._pending[0][0] <= now_s:
            _, self._limit_kw, self._sequence_in_force = self._pending.popleft()
        if now_s >= self._expires_s:
            self._limit_kw, self._expires_s = self._fallback_kw, math.inf
        power_kw = 0.0 if self.is_full else self.draw_kw(self._limit_kw, now_s)
        self.pauses += self.power_kw > 0 and power_kw == 0 and not self.is_full
        self.power_kw = power_kw

    def draw_kw(self, limit_kw: float, now_s: float) -> float:
        battery, soc, most_kw = self.visit.battery, self.soc, self.visit.max_kw
        if battery is not None and soc is not None and soc > battery.taper_from_soc:
            most_kw *= 1 - 0.9 * (soc - battery.taper_from_soc) / (1 - battery.taper_from_soc)
        return min(limit_kw, most_kw)

    def next_change_s(self, now_s: float) -> float:
        next_s = min(self._expires_s, self._pending[0][0]) if self._pending else self._expires_s
        if self.power_kw:
            full_in_s = (self.visit.energy_kwh - self.energy_kwh) / self.power_kw * 3600
            next_s = min(next_s, now_s + max(full_in_s, 1e-3))
        return next_s

    def connect_payload(self) -> Payload:
        visit, battery = self.visit, self.visit.battery
        payload: Payload = {
            "session": visit.session,
            "time": iso(visit.arrival_s),
            "max_kw": visit.max_kw,
            "driver": visit.driver,
        }
        if visit.states_nothing:
            return payload
        payload["departure"] = iso(visit.stated_departure_s or visit.departure_s)
        if visit.stated_energy_kwh is not None or battery is None:
            stated_kwh = visit.stated_energy_kwh
            return payload | {"energy_kwh": visit.energy_kwh if stated_kwh is None else stated_kwh}
        return payload | {
            "soc": battery.soc,
            "target_soc": battery.target_soc,
            "battery_kwh": battery.capacity_kwh,
            "efficiency": battery.efficiency,
        }

    def has_news(self, now_s: float, period_s: float) -> bool:
        """Cars report on a change of power, and every period."""
        reported_s, reported_kw = self.reported
        changed = not math.isclose(self.power_kw, reported_kw, rel_tol=0.02)
        return changed or now_s - reported_s >= period_s - 1e-6

    def telemetry_payload(self, now_s: float) -> Payload:
        self.reported = (now_s, self.power_kw)
        payload: Payload = {
            "session": self.visit.session,
            "power_kw": self.power_kw,
            "energy_kwh": self.energy_kwh,
            "sequence": self._sequence_in_force,
        }
        if self.kw_per_a:
            amperes = self.power_kw / self.kw_per_a
            payload["current_a"] = [amperes * (n < self.visit.phases) for n in range(3)]
        return payload

    def disconnect_payload(self, now_s: float) -> Payload:
        return {"session": self.visit.session, "energy_kwh": self.energy_kwh, "time": iso(now_s)}
