"""A stay's energy, from a counter that may reset, jump or use the wrong unit, and from power."""

from dataclasses import dataclass

from controller.model.time import HOUR_S

_LONGEST_HOLD_S = 900.0
_POWER_ALLOWANCE = 1.25
_COUNTER_STEP_KWH = 0.15
_STUCK_COUNTER_KWH = 1.0
_AGREEMENT = 20.0
"""A step that differs from the integrated power by more than this factor is in another unit."""


@dataclass(slots=True)
class EnergyMeter:
    """The counter decides wherever its steps are physically possible; elsewhere power does."""

    booked_kwh: float = 0.0
    counter_kwh: float = 0.0
    """The counter's value when `booked_kwh` was last settled."""
    integrated_kwh: float = 0.0
    """Power integrated since then, with what the counter can at least and at most have risen."""
    least_kwh: float = 0.0
    most_kwh: float = 0.0
    opening_kwh: float = 0.0
    """Counted before we heard of the car. It stands until the counter discredits itself."""
    counter_proven: bool = False
    """Its start is known, or it has made a possible step. From then on physics alone decides."""
    unit_confirmed: bool = False
    """One of its steps has agreed with the power."""
    suspect: tuple[float, float, float] | None = None
    """An impossible value, with `integrated_kwh` and `most_kwh` then: a glitch or a new base."""
    power_kw: float = 0.0
    estimated: bool = False

    @property
    def energy_kwh(self) -> float:
        return self.booked_kwh + max(self.integrated_kwh, self.opening_kwh)

    def energy_after_kwh(self, elapsed_s: float) -> float:
        """The energy by now, if the car has kept its last reported power."""
        return self.energy_kwh + self.power_kw * min(elapsed_s, _LONGEST_HOLD_S) / HOUR_S

    def resume(self, need_kwh: float) -> None:
        """The clock may have been set across a restart, so it cannot bound a trusted counter."""
        if self.unit_confirmed:
            self.most_kwh = max(self.most_kwh, need_kwh - self.booked_kwh)

    def add_power(self, power_kw: float, elapsed_s: float, max_kw: float) -> None:
        hours = min(elapsed_s, _LONGEST_HOLD_S) / HOUR_S
        self.integrated_kwh += self.power_kw * hours
        self.least_kwh += min(self.power_kw, power_kw) * hours
        idle = self.power_kw == power_kw == 0 and elapsed_s <= 120
        if not idle:
            self.most_kwh += max(max_kw, power_kw) * _POWER_ALLOWANCE * elapsed_s / HOUR_S
        self.power_kw = power_kw

    def add_counter(self, counter_kwh: float, believable_kwh: float) -> None:
        """`believable_kwh` bounds what a counter without a record may claim at face value."""
        rise_kwh = counter_kwh - self.counter_kwh
        if rise_kwh == 0:
            self.suspect, self.opening_kwh, self.counter_proven = None, 0.0, True
            return
        # Reports that were delayed make a little energy seem surer than it is.
        least_kwh = self.least_kwh - _COUNTER_STEP_KWH * self.unit_confirmed
        if self._is_possible(rise_kwh, self.most_kwh, least_kwh):
            self.unit_confirmed |= 0.5 * rise_kwh < self.integrated_kwh < 2 * rise_kwh
            self._settle(rise_kwh, counter_kwh)
            return
        counts_watt_hours = 0.1 < rise_kwh / 1000 / max(self.integrated_kwh, 1e-9) < 10
        if counts_watt_hours and not self.unit_confirmed and self.booked_kwh == self.counter_kwh:
            # Its first step passed for kWh only because nothing had been heard for long.
            self.booked_kwh /= 1000
        if self.suspect is not None:
            value_kwh, integrated_kwh, most_kwh = self.suspect
            rise_kwh = counter_kwh - value_kwh
            if rise_kwh == 0:
                return
            # A counter that has already been wrong must also agree with the power.
            drawn_kwh = self.integrated_kwh - integrated_kwh
            possible = self._is_possible(rise_kwh, self.most_kwh - most_kwh, drawn_kwh)
            if possible and rise_kwh <= _AGREEMENT * drawn_kwh:
                before_kwh = max(integrated_kwh, self.opening_kwh)
                self.estimated |= before_kwh > self.opening_kwh
                self._settle(before_kwh + rise_kwh, counter_kwh)
                return
        rising = self.suspect is None or 0 < self.opening_kwh < counter_kwh
        believable = not self.counter_proven and rising and counter_kwh <= believable_kwh
        self.opening_kwh = counter_kwh if believable else 0.0
        self.suspect = (counter_kwh, self.integrated_kwh, self.most_kwh)

    def close(self, final_counter_kwh: float | None) -> None:
        """Ends the stay; `add_counter` has already been given the final value, if any."""
        confirmed = final_counter_kwh == self.counter_kwh and self.suspect is None
        if confirmed and self.integrated_kwh < _STUCK_COUNTER_KWH:
            self.integrated_kwh = 0.0
        self.estimated |= self.integrated_kwh > max(self.opening_kwh, _COUNTER_STEP_KWH)

    @staticmethod
    def _is_possible(rise_kwh: float, most_kwh: float, least_kwh: float) -> bool:
        return max(least_kwh / _AGREEMENT, 0.0) < rise_kwh <= most_kwh + _COUNTER_STEP_KWH

    def _settle(self, energy_kwh: float, counter_kwh: float) -> None:
        self.booked_kwh += energy_kwh
        self.counter_kwh = counter_kwh
        self.integrated_kwh = self.least_kwh = self.most_kwh = self.opening_kwh = 0.0
        self.counter_proven, self.suspect = True, None
