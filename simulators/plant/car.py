"""A car at a charger. It knows the wire contract and nothing of the controller."""

import math
from collections import deque
from typing import Any

from simulators.plant.visits import Visit

Payload = dict[str, Any]


def in_phase_voltages(phases: int, has_neutral: bool) -> float:
    """The watts of an ampere. Without a neutral, a car with fewer than three is between two."""
    return phases if has_neutral or phases == 3 else math.sqrt(3)


class Car:
    """Power is constant between calls to `settle`, and `next_change_s` says when one is due."""

    def __init__(self, visit: Visit, kw_per_a: float = 0.0) -> None:
        """`kw_per_a` is what one ampere gives at the nominal voltage; zero if it takes any rate."""
        self.visit = visit
        self.kw_per_a = kw_per_a
        self.nominal_volts = self.volts = 230.0
        self.has_neutral = self.is_offered_three_phases = True
        self.power_kw = self.charging_kw = 0.0
        """All that the charger delivers, and the part that charges the battery."""
        self.current_a = 0.0
        self.phases_in_use = visit.phases
        self.energy_kwh = self.standby_kwh = self.cost = 0.0
        self.pauses = 0
        self.limit_kw = 0.0
        """The offer or fallback that the car acts on, at the nominal voltage."""
        self.sequence_in_force = 0
        self.late_until_s = -math.inf
        """When it follows the latest decrease that it is slow to answer."""
        self.settled_s = visit.arrival_s
        self._commanded_kw = self._fallback_kw = 0.0
        self._expires_s = math.inf
        self._sequence = self._cuts = 0
        self._pending: deque[tuple[float, float, int]] = deque()
        self._unoffered_since_s = visit.arrival_s
        self._starts_s: float | None = None

    @property
    def is_full(self) -> bool:
        return self.energy_kwh >= self.visit.energy_kwh - 1e-9

    @property
    def nominal_kw_per_a(self) -> float:
        return self.kw_per_a or self._wires(self.visit.phases) * self.nominal_volts / 1000

    def _wires(self, phases: int) -> float:
        return in_phase_voltages(phases, self.has_neutral)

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
        # A daemon that does not list the charger, as after a renaming, gives only the power.
        if self.kw_per_a and setpoint.get("current_a") is not None:
            limit_kw = setpoint["current_a"] * self.kw_per_a
            self._fallback_kw = setpoint["fallback_a"] * self.kw_per_a
        self._sequence, self._expires_s = setpoint["sequence"], now_s + setpoint["valid_for_s"]
        follows_s = now_s + self.visit.reaction_s
        if limit_kw < self._commanded_kw and self.visit.behaviour.late_cut_s:
            if self._cuts % 3 == 0:
                self.late_until_s = follows_s = follows_s + self.visit.behaviour.late_cut_s
            self._cuts += 1
        self._commanded_kw = limit_kw
        if self._pending or limit_kw != self.limit_kw:
            self._pending.append((follows_s, limit_kw, self._sequence))
        else:
            self.sequence_in_force = self._sequence

    def settle(self, now_s: float) -> None:
        while self._pending and self._pending[0][0] <= now_s:
            _, limit_kw, self.sequence_in_force = self._pending.popleft()
            self._act_on(limit_kw, now_s)
        if now_s >= self._expires_s:
            self._commanded_kw, self._expires_s = self._fallback_kw, math.inf
            self._act_on(self._fallback_kw, now_s)
        behaviour, self.settled_s = self.visit.behaviour, now_s
        runs = self._starts_s is not None and now_s >= self._starts_s and not self.is_full
        charging_kw = self.takes_kw(self.limit_kw) if runs else 0.0
        self.current_a = charging_kw / self.nominal_kw_per_a * self.nominal_volts / self.volts
        self.phases_in_use = self.visit.phases
        if self._starts_s is not None and now_s < self._starts_s + behaviour.one_phase_s:
            if self.is_offered_three_phases:
                charging_kw = charging_kw * self._wires(1) / self._wires(self.visit.phases)
            self.phases_in_use = 1
        self.pauses += self.charging_kw > 0 and charging_kw == 0 and not self.is_full
        self.charging_kw, self.power_kw = charging_kw, charging_kw or behaviour.standby_kw

    def _act_on(self, limit_kw: float, now_s: float) -> None:
        behaviour = self.visit.behaviour
        if not limit_kw:
            self._starts_s = None
            self._unoffered_since_s = now_s if self.limit_kw else self._unoffered_since_s
        elif not self.limit_kw and now_s - self._unoffered_since_s > behaviour.sleeps_after_s:
            self._starts_s = math.inf
        elif self._starts_s is None and limit_kw / self.nominal_kw_per_a > behaviour.start_a - 0.01:
            timer_s = self.visit.arrival_s + behaviour.timer_s
            self._starts_s = max(now_s + behaviour.start_delay_s, timer_s)
        self.limit_kw = limit_kw

    def takes_kw(self, limit_kw: float) -> float:
        """What it draws under that limit once it runs. A limit in amperes follows the voltage."""
        battery, soc, most_kw = self.visit.battery, self.soc, self.visit.max_kw
        if battery is not None and soc is not None and soc > battery.taper_from_soc:
            most_kw *= 1 - 0.9 * (soc - battery.taper_from_soc) / (1 - battery.taper_from_soc)
        taken_kw = self.visit.behaviour.takes_kw(limit_kw, self.nominal_kw_per_a)
        return min(taken_kw, most_kw) * (self.volts / self.nominal_volts if self.kw_per_a else 1)

    def next_change_s(self, now_s: float) -> float:
        next_s = min(self._expires_s, self._pending[0][0]) if self._pending else self._expires_s
        if self._starts_s is not None:
            all_phases_s = self._starts_s + self.visit.behaviour.one_phase_s
            if now_s < all_phases_s:
                next_s = min(next_s, self._starts_s if now_s < self._starts_s else all_phases_s)
        if self.charging_kw:
            full_in_s = (self.visit.energy_kwh - self.energy_kwh) / self.charging_kw * 3600
            next_s = min(next_s, now_s + max(full_in_s, 1e-3))
        return next_s
