"""A stay's energy, from a charger's raw counter, checked against its power and its offers.

A counter value means an energy only together with an origin: the value that stands for no energy,
and a unit. Since the last value that was believed, power and offers give a range in which the
energy must lie. A new value is believed if a known origin puts it in that range. Otherwise it is a
suspect and power fills the gap; the suspect becomes a new origin if the counter goes on from it.
docs/reference/billing.md has the assumptions and the error bounds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from controller.model.time import HOUR_S

STANDBY_KW = 0.2

_COARSEST_STEP_KWH = 0.55
_JITTER_KWH = 0.02
_COARSE_STEPS_PER_KWH = 200
"""The step of a coarse counter is a round number, such as 0.01, 0.125 or 0.5 kWh."""
_SLOWEST_UPDATE_S = 360.0
_STALEST_POWER_S = 600.0
_KEEPS_UP = 0.05
"""A counter that shows less than this share of the reported energy is standing still."""
_POWER_ERROR = 1.5
"""Power and counter agree if they differ by less than this factor."""
_UNMARKED_KWH = 0.15
"""Power may add this much after the last count without the bill being called an estimate."""
_KWH, _WH = 1.0, 0.001
_MOST_ORIGINS = 4


class Interval(NamedTuple):
    """What the car drew between two messages, as far as that is known without the counter."""

    seconds: float
    least_kwh: float
    """At the lower of the power reports at both ends."""
    likely_kwh: float
    allowed_kwh: float
    """The most that the offers or the power reports explain."""
    most_kw: float
    """The most that is physically possible."""
    may_have_restarted: bool = False

    @property
    def most_kwh(self) -> float:
        return self.most_kw * self.seconds / HOUR_S

    @property
    def unshown_kwh(self) -> float:
        """The most that a counter which is seldom updated may not show yet."""
        return self.most_kw * _SLOWEST_UPDATE_S / HOUR_S


class Origin(NamedTuple):
    value: float
    """The counter value that stands for no energy."""
    unit_kwh: float = _KWH
    estimated: bool = False
    """It was placed by an estimate from power."""

    def energy_kwh(self, value: float) -> float:
        return (value - self.value) * self.unit_kwh


@dataclass(slots=True)
class EnergyMeter:
    """Its fields are a stored format, and hold only immutable values."""

    booked_kwh: float = 0.0
    """The energy at the last counter step that was believed."""
    counter_kwh: float = 0.0
    """The counter's last raw value."""
    integrated_kwh: float = 0.0
    """This and the next two are the likely, least and most energy since `booked_kwh`."""
    least_kwh: float = 0.0
    most_kwh: float = 0.0
    opening_kwh: float = 0.0
    """Only in records from before there were origins: a first count that was not yet booked."""
    counter_proven: bool = False
    """False while the first value may hold energy from before we heard of the car."""
    unit_confirmed: bool = False
    """A step from the origin in use has agreed with the power."""
    suspect: tuple[float, float, float] | None = None
    """A value that was not believed, with `integrated_kwh` and `allowed_kwh` at that time."""
    power_kw: float = 0.0
    estimated: bool = False
    origins: tuple[Origin, ...] = ()
    """The one in use comes first."""
    allowed_kwh: float = 0.0
    """What offers and power reports explain since `booked_kwh`."""
    charging_s: float = 0.0
    """For how long the power has shown charging since `booked_kwh`."""
    overdue_kwh: float = 0.0
    """The part of `least_kwh` that came too late to be a stale power reading."""
    denied_kwh: float = 0.0
    """The part of `integrated_kwh` that no report confirmed and that the counter denies."""
    last_step_kwh: tuple[float, float] = (0.0, 0.0)
    """`booked_kwh` and `least_kwh` before the last step, which a spike or a stall may undo."""
    unconfirmed_kwh: float = 0.0
    """The part of `booked_kwh` that was counted before the unit was confirmed."""
    gaps_kwh: tuple[float, float] = (0.0, 0.0)
    """By how much the gaps that power filled may have made `booked_kwh` too high, and too low."""
    offered_spans_s: tuple[tuple[float, float], ...] = ()
    """When the car was free to charge since `booked_kwh`. It places a late step on the bill."""
    unheard_kwh: float = 0.0
    """The part of `integrated_kwh` from silences in which the setpoint may have run out."""

    @property
    def energy_kwh(self) -> float:
        return self.booked_kwh + max(self.integrated_kwh - self.denied_kwh, self.opening_kwh)

    @property
    def doubtful_kwh(self) -> float:
        """What the car may lack after all: a count that may be in another unit, or a silence."""
        can_be_tested = self.suspect is not None or self.power_kw > STANDBY_KW
        return self.unconfirmed_kwh * can_be_tested + self.unheard_kwh

    def resume(self, need_kwh: float) -> None:
        """The clock may have been set across a restart, so it cannot bound a trusted counter."""
        self._ensure_origin()
        if self.unit_confirmed:
            self.most_kwh = max(self.most_kwh, need_kwh - self.booked_kwh)
            self.allowed_kwh = max(self.allowed_kwh, need_kwh - self.booked_kwh)

    def add_interval(self, interval: Interval, power_kw: float) -> None:
        self._ensure_origin()
        self.integrated_kwh += interval.likely_kwh
        self.least_kwh += interval.least_kwh
        self.allowed_kwh += interval.allowed_kwh
        self.most_kwh += interval.most_kwh
        if interval.least_kwh * HOUR_S > STANDBY_KW * interval.seconds > 0:
            self.charging_s += interval.seconds
            late_s = min(max(self.charging_s - _STALEST_POWER_S, 0.0), interval.seconds)
            self.overdue_kwh += interval.least_kwh * late_s / interval.seconds
        self.power_kw = power_kw

    def add_value(
        self, value: float, starts: Sequence[float], interval: Interval, head_start_kwh: float
    ) -> None:
        """Judges the counter's value at the end of `interval`, which has already been added.

        `starts` are the counter's values at plug-in. Where neither they nor the time of the
        plug-in are known, a first value of up to `head_start_kwh` is taken as already drawn.
        """
        if self.counter_proven or starts:
            head_start_kwh = 0.0
        if starts and not self.booked_kwh and Origin(starts[0]) not in self.origins:
            self._use(Origin(starts[0]))
            self.counter_kwh = starts[0]
        if self.suspect is not None and value == self.suspect[0]:
            # If it counts again later, it will not have counted the time that it stood still.
            patience_kwh = _COARSEST_STEP_KWH + self.power_kw * _STALEST_POWER_S / HOUR_S
            if self.integrated_kwh - self.suspect[1] > patience_kwh:
                self._suspect(value)
            self._stand(interval)
        elif (
            self._shows_other_unit(value, interval)
            or (origin := self._best_origin(value, starts, head_start_kwh)) is None
        ):
            self._reject(value, interval)
        else:
            self._use(origin)
            step_kwh = origin.energy_kwh(value) - self.booked_kwh
            if self._is_standing(step_kwh):
                self.denied_kwh = max(self.integrated_kwh - max(self.least_kwh, step_kwh), 0.0)
                self.unheard_kwh = min(self.unheard_kwh, self.integrated_kwh - self.denied_kwh)
                self._stand(interval)
            else:
                self._book(origin.energy_kwh(value), interval)
        self.counter_kwh, self.counter_proven = value, True

    def close(self, *, has_final_value: bool) -> None:
        """Ends the stay. A believed final value overrules what power has added since a step."""
        if has_final_value and self.suspect is None:
            counted_kwh = self.origins[0].energy_kwh(self.counter_kwh)
            has_stopped = self.booked_kwh > 0 and counted_kwh <= self.booked_kwh + 1e-9
            keeps_up = counted_kwh > (self.booked_kwh + self.integrated_kwh) * _KEEPS_UP
            if self.unit_confirmed or has_stopped or keeps_up:
                self.booked_kwh, self.integrated_kwh = max(counted_kwh, self.booked_kwh), 0.0
            self.denied_kwh = 0.0
        filled_kwh = self.energy_kwh - self.booked_kwh
        self.estimated |= filled_kwh > min(_UNMARKED_KWH, self.booked_kwh)
        self.estimated |= self.suspect is not None and self.allowed_kwh > _UNMARKED_KWH

    def _since_last_step(self, value: float) -> tuple[float, float]:
        """How far the raw value has moved, and the energy that power shows for the same time.

        In the wrong unit a counter may seem to stand still, so this spans many reports.
        """
        if self.suspect is not None:
            return value - self.suspect[0], self.integrated_kwh - self.suspect[1]
        origin = self.origins[0]
        return (origin.energy_kwh(value) - self.booked_kwh) / origin.unit_kwh, self.integrated_kwh

    def _shows_other_unit(self, value: float, interval: Interval) -> bool:
        """Each of these would pass for something else: for a charge, or for a stuck counter."""
        if self.suspect is not None:
            return False
        step, reported_kwh = self._since_last_step(value)
        if self.origins[0].unit_kwh == _WH:
            # A stale power may agree by chance, so it must outweigh what was counted in Wh.
            outweighs = self.least_kwh > max(self.booked_kwh, _JITTER_KWH) or self._is_stuck
            return outweighs and _agree(step, reported_kwh)
        if self.unit_confirmed or not (self.counter_proven or self.power_kw <= STANDBY_KW):
            return False
        is_first_step = self.counter_proven and not self.booked_kwh
        if is_first_step and step > self.most_kwh + _JITTER_KWH and not _is_round(step):
            return True
        # The car may have started at any moment of the interval.
        reported_kwh = max(reported_kwh, self.power_kw * interval.seconds / HOUR_S)
        least_wh = reported_kwh / _POWER_ERROR**3 / _WH
        if self.counter_proven and not self.least_kwh and self.power_kw > STANDBY_KW:
            least_wh = min(least_wh, interval.most_kwh + _COARSEST_STEP_KWH)
        return least_wh < step < reported_kwh * _POWER_ERROR / _WH

    def _ensure_origin(self) -> None:
        """For a new stay, and for one that was stored before there were origins."""
        if self.origins:
            return
        if self.opening_kwh:
            self.booked_kwh = self.counter_kwh = self.unconfirmed_kwh = self.opening_kwh
            self.integrated_kwh = self.least_kwh = self.opening_kwh = 0.0
            self.suspect, self.counter_proven = None, True
        self.origins = (Origin(self.counter_kwh - self.booked_kwh, _KWH, self.estimated),)
        self.allowed_kwh, self.last_step_kwh = self.most_kwh, (self.booked_kwh, 0.0)

    def _best_origin(
        self, value: float, starts: Sequence[float], head_start_kwh: float
    ) -> Origin | None:
        """The one in use while it fits. Among others, the one that comes closest to the power."""
        in_use = self.origins[0]
        most_kwh = min(self.most_kwh, self.allowed_kwh) + _COARSEST_STEP_KWH
        high_kwh = max(self.booked_kwh + most_kwh, head_start_kwh)
        before_kwh, least_kwh = self.last_step_kwh
        low_kwh = min(self.booked_kwh, before_kwh + (least_kwh + self.least_kwh) / _POWER_ERROR)

        def fits(origin: Origin) -> bool:
            below_kwh, above_kwh = (0.0, 0.0) if origin == in_use else self.gaps_kwh
            energy_kwh = origin.energy_kwh(value)
            if not max(low_kwh - below_kwh, 0) - _JITTER_KWH <= energy_kwh <= high_kwh + above_kwh:
                return False
            return not (self._is_stuck and self._is_standing(energy_kwh - self.booked_kwh))

        if fits(in_use):
            if self.suspect is None or self._suspect_was_possible():
                return in_use
            known = [in_use]
        elif self._is_standing((value - self.counter_kwh) * in_use.unit_kwh):
            known = []  # A value that has hardly moved is no sign of another origin.
        else:
            known = [*map(Origin, starts), *self.origins, Origin(0.0)]
        expected_kwh = self.booked_kwh - self.unconfirmed_kwh + self.integrated_kwh
        # Rounding lets a known origin win a tie with the suspect's, which is only an estimate.
        return min(
            filter(fits, known + self._suspect_origin(value)),
            key=lambda origin: round(abs(origin.energy_kwh(value) - expected_kwh), 6),
            default=None,
        )

    def _suspect_was_possible(self) -> bool:
        """It was doubted only for its unit, so it is no sign of a jump."""
        then, _, allowed_kwh = self.suspect or (0.0, 0.0, 0.0)
        step_kwh = self.origins[0].energy_kwh(then) - self.booked_kwh
        return 1e-9 < step_kwh <= allowed_kwh + _COARSEST_STEP_KWH and not self._is_stuck

    def _suspect_origin(self, value: float) -> list[Origin]:
        """The origin that the suspect implies, if the counter has made a possible step from it."""
        if self.suspect is None:
            return []
        then, filled_kwh, allowed_kwh = self.suspect
        unit_kwh = self.origins[0].unit_kwh
        least_kwh = (self.integrated_kwh - filled_kwh) * _KEEPS_UP
        most_kwh = self.allowed_kwh - allowed_kwh + _COARSEST_STEP_KWH
        if not least_kwh < (value - then) * unit_kwh <= most_kwh:
            return []
        is_guess = self.booked_kwh > 0 or allowed_kwh > _UNMARKED_KWH
        return [Origin(then - (self.booked_kwh + filled_kwh) / unit_kwh, unit_kwh, is_guess)]

    @property
    def _is_stuck(self) -> bool:
        """More has been reported than a coarse counter and a stale power reading explain."""
        return self.overdue_kwh > _COARSEST_STEP_KWH

    def _is_possible_only_in_wh(self, step: float, interval: Interval) -> bool:
        """For a count that power has not shown. One impossible step may be a jump of a counter in
        kWh, so it overturns only a small count; a second in a row overturns any.
        """
        is_unshown = (
            not self.unit_confirmed and self.unconfirmed_kwh >= self.booked_kwh / _POWER_ERROR
        )
        if self.origins[0].unit_kwh == _WH or not is_unshown:
            return False
        if self.suspect is None:
            has_no_other_cause = 0 < self.booked_kwh <= _COARSEST_STEP_KWH
        else:
            has_no_other_cause = step > interval.most_kwh + _COARSEST_STEP_KWH
        return has_no_other_cause and 0 < step * _WH <= interval.allowed_kwh

    def _is_standing(self, step_kwh: float) -> bool:
        # Even where no report confirms the power, a thousandth of it shows a count in MWh.
        wrong_unit_kwh = 0.0 if self.unit_confirmed else self.integrated_kwh * 0.002
        return -_JITTER_KWH <= step_kwh <= max(self.least_kwh * _KEEPS_UP, wrong_unit_kwh) + 1e-9

    def _stand(self, interval: Interval) -> None:
        """Hours of standing still must not make room for a jump."""
        self.most_kwh = min(
            self.most_kwh, self.integrated_kwh * _POWER_ERROR + interval.unshown_kwh
        )

    def _use(self, origin: Origin) -> None:
        if origin != self.origins[0]:
            if not origin.estimated:
                self.gaps_kwh = (0.0, 0.0)
            elif origin not in self.origins:
                _, filled_kwh, allowed_kwh = self.suspect or (0, self.integrated_kwh, 0.0)
                missed_kwh = max(allowed_kwh - filled_kwh, 0.0)
                self.gaps_kwh = (self.gaps_kwh[0] + filled_kwh, self.gaps_kwh[1] + missed_kwh)
                self.unit_confirmed = False
            others = (each for each in self.origins if each != origin)
            self.origins = (origin, *others)[:_MOST_ORIGINS]
        self.suspect, self.estimated = None, origin.estimated

    def _book(self, energy_kwh: float, interval: Interval) -> None:
        step_kwh = energy_kwh - self.booked_kwh
        self.unit_confirmed |= _agree(step_kwh, self.integrated_kwh)
        unconfirmed_kwh = max(self.unconfirmed_kwh + step_kwh - self.integrated_kwh, 0.0)
        self.unconfirmed_kwh = 0.0 if self.unit_confirmed else unconfirmed_kwh
        self.last_step_kwh = (self.booked_kwh, self.least_kwh)
        # The value may date from the start of the interval, so that much may still be to come.
        undone_kwh = max(-step_kwh, 0.0)
        most_kwh = max(self.most_kwh - step_kwh, -_COARSEST_STEP_KWH)
        if step_kwh > self.most_kwh + _COARSEST_STEP_KWH:
            most_kwh = 0.0  # It was drawn before we heard of the car, or in an earlier gap.
        self.most_kwh = min(most_kwh, min(interval.most_kwh, interval.unshown_kwh) + undone_kwh)
        allowed_kwh = max(self.allowed_kwh - step_kwh, 0.0)
        self.allowed_kwh = min(allowed_kwh, interval.allowed_kwh + undone_kwh)
        self.booked_kwh = energy_kwh
        self.integrated_kwh = self.least_kwh = self.denied_kwh = 0.0
        self.charging_s = self.overdue_kwh = self.unheard_kwh = 0.0

    def _reject(self, value: float, interval: Interval) -> None:
        """No origin explains the value: the counter has another unit, or has reset or failed."""
        in_use = self.origins[0]
        step, reported_kwh = self._since_last_step(value)
        unit_kwh = _WH if in_use.unit_kwh == _KWH else _KWH
        if _agree(step * unit_kwh, reported_kwh) or self._is_possible_only_in_wh(step, interval):
            self._withdraw_unconfirmed(keep=_WH)
            self._use(self._origin_in_unit(value, unit_kwh, interval))
            self._book(self.origins[0].energy_kwh(value), interval)
            return
        if self._is_stuck and self.suspect is None and value == self.counter_kwh:
            self._withdraw_unconfirmed(keep=0.0)
            # It may have stuck partway through its last step.
            self.integrated_kwh += max(sum(self.last_step_kwh) - self.booked_kwh, 0.0)
        since_reset_kwh = value * in_use.unit_kwh
        if value < self.counter_kwh and 0 <= since_reset_kwh <= interval.allowed_kwh:
            # In a power cut, the last reported power did not flow.
            gap_kwh = 0.0 if interval.may_have_restarted else interval.likely_kwh
            self.integrated_kwh += max(since_reset_kwh, gap_kwh) - interval.likely_kwh
        self._suspect(value)

    def _origin_in_unit(self, value: float, unit_kwh: float, interval: Interval) -> Origin:
        """An earlier origin holds again if the unit was changed by mistake."""
        energy_kwh = self.booked_kwh + self.integrated_kwh
        most_kwh = energy_kwh + interval.unshown_kwh + _COARSEST_STEP_KWH
        for origin in self.origins:
            is_near = energy_kwh / _POWER_ERROR <= origin.energy_kwh(value) <= most_kwh
            if origin.unit_kwh == unit_kwh and is_near:
                return origin
        return Origin(value - energy_kwh / unit_kwh, unit_kwh, estimated=True)

    def _suspect(self, value: float) -> None:
        self.suspect, self.denied_kwh = (value, self.integrated_kwh, self.allowed_kwh), 0.0

    def _withdraw_unconfirmed(self, keep: float) -> None:
        """What power never confirmed is not billed once the counter has proved to be wrong."""
        self.booked_kwh -= self.unconfirmed_kwh * (1 - keep)
        if self.unconfirmed_kwh:
            self.last_step_kwh, self.unconfirmed_kwh = (self.booked_kwh, 0.0), 0.0


def _agree(counted_kwh: float, reported_kwh: float) -> bool:
    return reported_kwh / _POWER_ERROR < counted_kwh < reported_kwh * _POWER_ERROR


def _is_round(step_kwh: float) -> bool:
    return abs(math.remainder(step_kwh * _COARSE_STEPS_PER_KWH, 1)) < 0.02
