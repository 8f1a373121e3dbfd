"""One transaction's power: as the station measures it, and estimated between its readings."""

import math
from typing import Literal

from controller.config.ocpp import OcppKeys
from controller.devices.ocpp.profile_limit import ProfileLimit
from controller.devices.ocpp.readings import Reading
from controller.model.site import Transformer
from controller.model.time import HOUR_S

Flow = Literal["charging", "suspended"]

_SAMPLES_PER_TIMEOUT = 6
_AVERAGE_OVER_S = 25.0
_REGISTER_STEP_KWH = 0.001
_USES_LIMIT = 0.85


def sample_interval_s(site: Transformer) -> int:
    return max(int(min(site.charger_timeout_s, site.setpoint_valid_s) / _SAMPLES_PER_TIMEOUT), 1)


class PowerEstimator:
    """All times are steady, except those of readings."""

    def __init__(self, site: Transformer, charger: OcppKeys, now_s: float) -> None:
        self.told_s = now_s
        """When the aggregator last heard from this connector."""
        self._interval_s = sample_interval_s(site)
        self._reaction_s = site.reaction_s
        self.set_rating(site, charger)
        self._asked_s = self._changed_s = -math.inf
        self._ask_at_s = math.inf
        self._power_kw = 0.0
        self._kw_per_a: float | None = None
        self._is_current = self._reports_power = False
        self._anchor: tuple[float, float] | None = None

    def set_rating(self, site: Transformer, charger: OcppKeys) -> None:
        self._most_kw = (
            1.5 * charger.max_current_a * 3 * (charger.voltage or site.phase_voltage) / 1000
        )

    def changed(self, now_s: float) -> None:
        """The limit or the car's state has changed, so earlier readings no longer hold."""
        self._changed_s, self._is_current, self._anchor = now_s, False, None
        # Most cars follow early, and the old draw stays reserved until a reading shows the new.
        self._ask_at_s = now_s + self._reaction_s / 2

    def lost_track(self, now_s: float) -> None:
        self.told_s = self._ask_at_s = now_s
        self._is_current, self._anchor = False, None

    def should_ask(self, now_s: float) -> bool:
        overdue = now_s - self.told_s >= 1.2 * self._interval_s
        return now_s >= self._ask_at_s or (
            overdue and now_s - self._asked_s >= self._interval_s / 2
        )

    def asked(self, now_s: float) -> None:
        settled_s = self._changed_s + self._reaction_s
        self._asked_s, self._ask_at_s = now_s, settled_s if now_s < settled_s else math.inf

    def should_guess(self, now_s: float) -> bool:
        return now_s - self.told_s >= 1.6 * self._interval_s

    def measure(
        self,
        reading: Reading,
        at_s: float,
        reconciler: ProfileLimit,
        now_s: float,
    ) -> float | None:
        power_kw, current_a = reading.power_kw, reading.current_a
        if power_kw is None and current_a and len(current_a) >= reconciler.wired_phases:
            power_kw = sum(current_a[: reconciler.wired_phases]) * reconciler.volts / 1000
        self._reports_power |= power_kw is not None
        has_settled = now_s - self._changed_s >= self._reaction_s
        if not self._reports_power and reading.register_kwh is not None and has_settled:
            power_kw = self._average_kw(reading.register_kwh, at_s)
        if power_kw is not None:
            self._power_kw, self._is_current = max(power_kw, 0.0), has_settled
            if has_settled:
                self._ask_at_s = math.inf
            if has_settled and reconciler.held_a and power_kw > 0:
                kw_per_a = power_kw / reconciler.held_a
                full_kw_per_a = reconciler.volts * reconciler.wired_phases / 1000
                # Guessing too high hides base load, and lets cuts land on room that is not used.
                self._kw_per_a = kw_per_a if kw_per_a >= _USES_LIMIT * full_kw_per_a else 0.0
        return power_kw

    def guess_kw(self, flow: Flow | None, reconciler: ProfileLimit) -> float:
        """A car is taken to follow a raise only if it used its limit when it was last measured."""
        held_a = reconciler.held_a
        if flow == "suspended" and not self._is_current:
            return 0.0
        if self._is_current or held_a is None:
            return self._power_kw
        most_kw = held_a * reconciler.volts * reconciler.wired_phases / 1000
        if self._kw_per_a is None:
            return most_kw if flow == "charging" else min(self._power_kw, most_kw)
        return min(max(self._power_kw, self._kw_per_a * held_a), most_kw)

    def _average_kw(self, register_kwh: float, at_s: float) -> float | None:
        """None until enough time has passed, and where the register has reset or jumped."""
        since_s, then_kwh = self._anchor = self._anchor or (at_s, register_kwh)
        if at_s - since_s < _AVERAGE_OVER_S:
            return None
        self._anchor = (at_s, register_kwh)
        power_kw = max(register_kwh - then_kwh - _REGISTER_STEP_KWH, 0) * HOUR_S / (at_s - since_s)
        return power_kw if register_kwh >= then_kwh and power_kw <= self._most_kw else None
