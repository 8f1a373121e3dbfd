"""Whether a meter can be believed: it must move with the cars, and show at least what they draw."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller.control.estimation.measurement import HIGHEST_VOLTAGE, UNHEARD_STOP_S
from controller.model.site import Transformer
from controller.model.wiring import Limit

_NOTICEABLE_A = 2.0
_SMALLEST_START_A = 6.0
_NOISE_SHARE = 0.01
_REVERSALS_OF_A_NOISY_METER = 8
_CARS_ARE_STEADY_S = 30.0
_LONGEST_LAG_S = 120.0
_LAG_IS_KEPT_S = 86_400.0
_GOOD_READINGS = 3
_FIRST_RETRY_S = 300.0
_LONGEST_RETRY_S = 3600.0


class CarNews(NamedTuple):
    """Steady times of the cars' latest reports."""

    rose_s: float
    """A car said that it draws more."""
    stopped_s: float
    """A car said that it has stopped by itself."""
    all_heard_s: float
    """Every car that draws has reported since."""


@dataclass(slots=True)
class Channel:
    """One value of a meter, in its limit's unit. Times are steady."""

    maximum: float
    per_a: float
    value: float
    believed_value: float
    believed_base: float
    """The base load at the last reading that proved the meter alive."""
    highest_base: float
    """The most that the last plausible reading allowed."""
    same_since_s: float
    noise: float = 0.0
    cars: tuple[float, float] = (0.0, 0.0)
    """Their floor and their highest draw in the last reading."""
    cars_since_s: float = 0.0
    lowest_base: float = -math.inf
    """The same as `believed_base`, if every fall of the reading was the base load's."""
    probe_room: float = math.inf
    """While it is set, the cars are lowered to it, to see whether the meter follows."""
    is_dead: bool = False
    """It reads exactly zero, which the last base load and the cars do not explain."""
    sign_gap: float = 0.0
    """How much lower the value is if it stands for an export."""
    reversals: int = 0
    last_step: float = 0.0
    steady_floor: float = 0.0
    doubted_s: float = math.inf
    probed_s: float = math.inf
    answered_s: float = -math.inf
    too_low_s: float = math.inf
    awaited: float = 0.0
    awaited_since_s: float = 0.0
    unshown_until_s: float = 0.0
    """A rise of the cars that the meter owes, and the span in which it did not show it."""

    @property
    def noticeable(self) -> float:
        return max(_NOTICEABLE_A * self.per_a, _NOISE_SHARE * self.maximum)

    @property
    def is_zero(self) -> bool:
        return abs(self.value) < 1e-3

    @property
    def is_noisy(self) -> bool:
        return self.reversals >= _REVERSALS_OF_A_NOISY_METER

    def take(self, value: float, at_s: float) -> bool:
        """True if the value has changed at all."""
        step, small = value - self.value, _NOISE_SHARE * self.maximum
        if abs(step) < 1e-9:
            self.reversals *= self.is_noisy
            return False
        self.noise *= 0.99
        if step * self.last_step < 0 and max(abs(step), abs(self.last_step)) < small:
            self.reversals += 1
            self.noise = max(self.noise, min(abs(step), abs(self.last_step)))
        if self.probed_s < math.inf:
            self.reversals, self.answered_s = 0, at_s  # It repeats itself although it is alive.
        self.value, self.last_step, self.same_since_s, self.steady_floor = value, step, at_s, 0.0
        self.probe_room = self.probed_s = math.inf
        return True

    def owes_a_rise(self, floor: float) -> bool:
        """The cars draw more than it shows, even if each of its falls was the base load's."""
        return self.lowest_base - (self.value - floor) > self.noticeable

    def drop_to_zero(self, base_before: float) -> None:
        """Offers that no car took must not pass for the load that has gone missing."""
        self.believed_base = max(self.believed_base, base_before)

    def believe(self, cars: tuple[float, float], at_s: float, *, has_changed: bool) -> None:
        """The base load stays as it was believed, as far as this reading allows."""
        least, most = self.value - self.sign_gap - cars[1], self.value - cars[0]
        moved = self.value - self.believed_value
        base = self.believed_base
        if moved < 0 and at_s - self.cars_since_s > _CARS_ARE_STEADY_S:
            base += moved
        if at_s - self.cars_since_s > UNHEARD_STOP_S:
            # No report is outstanding that could explain more of it.
            base = max(base, most - self.sign_gap)
        base, lowest = max(base, least), max(self.lowest_base + min(moved, 0.0), least)
        if has_changed:
            base, lowest = min(base, most), min(lowest, most)
        self.believed_value, self.believed_base, self.lowest_base = self.value, base, lowest
        self.doubted_s = math.inf


class MeterCheck:
    """Until a doubt is settled, the room does not grow. A failed meter counts as silent."""

    def __init__(self, site: Transformer, *, may_export: bool) -> None:
        self.channels: dict[int, Channel] = {}
        self.may_export = may_export
        self.lag_s = site.meter_lag_s
        """As configured, or as much as the meter has been seen to be late."""
        self.fault: str | None = None
        self.fault_since_s = 0.0
        self._site = site
        self._lag_expires_s = math.inf
        self._has_followed_cars = False
        self._failed = (0, 0.0, False)
        """The limit whose channel failed, its value then, and whether it was stuck on that."""
        self._failures = self._good_readings = 0
        self._is_frozen = False
        """No channel had moved when it failed."""

    def take(
        self,
        index: int,
        limit: Limit,
        values: tuple[float, float],
        cars: tuple[float, float],
        news: CarNews,
        at_s: float,
        *,
        may_be_queued: bool,
    ) -> None:
        """`values` are the reading's, and `cars` their floor and their highest draw in it."""
        (lowest_value, value), (floor, high) = values, cars
        if index not in self.channels:
            per_a = 1.0 if limit.phase else self._site.voltage / 1000
            least, most = lowest_value - high, value - floor
            self.channels[index] = Channel(limit.maximum, per_a, value, value, least, most, at_s)
        channel = self.channels[index]
        was_dead, has_changed = channel.is_dead, channel.take(value, at_s)
        channel.sign_gap = value - lowest_value
        is_missing = channel.believed_base + floor > channel.noticeable / 10
        channel.is_dead = channel.is_zero and is_missing
        self.may_export |= value < -channel.noticeable
        if at_s > self._lag_expires_s:
            self.lag_s, self._lag_expires_s = self._site.meter_lag_s, math.inf
        fault = self._check_level(channel, floor, at_s)
        if channel.too_low_s == math.inf and not channel.is_dead:
            self._follow(channel, cars, news, at_s, has_changed=has_changed, was_dead=was_dead)
            fault = self._check_movement(channel, cars, news, at_s, may_be_queued=may_be_queued)
        if fault is not None and self.fault is None:
            self.fault = fault.format(
                f"its current on {limit.phase}" if limit.phase else "its power"
            )
            self.fault_since_s, self._failed = at_s, (index, value, not has_changed)
            self._failures, self._good_readings = self._failures + 1, 0
            self._is_frozen = all(
                at_s - each.same_since_s >= self._site.meter_timeout_s
                for each in self.channels.values()
            )
        elif self.fault is not None and self._is_frozen and has_changed:
            self._thaw(at_s)
        elif self.fault is not None and index == self._failed[0]:
            self._reconsider(channel, fault is None, at_s)

    @property
    def is_probing(self) -> bool:
        return any(channel.probed_s < math.inf for channel in self.channels.values())

    @property
    def is_in_doubt(self) -> bool:
        return any(min(each.probed_s, each.too_low_s) < math.inf for each in self.channels.values())

    def least_base(self, index: int, now_s: float) -> float:
        """What raises must allow for, whatever the latest readings say."""
        channel = self.channels[index]
        if not channel.is_dead and channel.too_low_s == math.inf:
            return channel.believed_base
        if channel.is_dead and now_s - channel.same_since_s > self._site.meter_timeout_s:
            # Only a car that starts can tell a dead channel from a load that is really gone.
            wires = 1 if channel.per_a == 1 else 3
            most = channel.maximum - _SMALLEST_START_A * wires * channel.per_a
            return min(channel.highest_base, most)
        return channel.highest_base

    def _check_level(self, channel: Channel, floor: float, at_s: float) -> str | None:
        # A floor that comes from power is too high where the voltage is.
        is_too_low = channel.value < floor / HIGHEST_VOLTAGE - channel.noticeable
        if not is_too_low or (self.may_export and not channel.is_dead):
            channel.too_low_s = math.inf
            return None
        channel.too_low_s = min(channel.too_low_s, at_s)
        has_lost_base = channel.is_dead and channel.believed_base > channel.noticeable
        patience_s = max(self._site.meter_timeout_s, 0 if has_lost_base else UNHEARD_STOP_S)
        return "{} is below what the cars draw" if at_s - channel.too_low_s >= patience_s else None

    def _follow(
        self,
        channel: Channel,
        cars: tuple[float, float],
        news: CarNews,
        at_s: float,
        *,
        has_changed: bool,
        was_dead: bool,
    ) -> None:
        """Believes a lower base load only from a reading that has moved."""
        floor, high = cars
        if abs(floor - channel.cars[0]) + abs(high - channel.cars[1]) > channel.noticeable / 2:
            channel.cars_since_s = at_s
        if high > channel.cars[1] + channel.noticeable / 2 or channel.sign_gap:
            channel.awaited = 0.0  # The next rise of the meter would prove no lag.
        most, moved = channel.value - floor, channel.value - channel.believed_value
        has_moved = abs(moved) > channel.noticeable or (was_dead and has_changed)
        if has_moved:
            late_s = channel.unshown_until_s - channel.awaited_since_s
            is_answer = abs(moved - channel.awaited) < 0.15 * channel.awaited
            if is_answer and self.lag_s < late_s <= _LONGEST_LAG_S:
                self.lag_s, self._lag_expires_s = late_s, at_s + _LAG_IS_KEPT_S
            self._has_followed_cars |= floor > channel.noticeable and not channel.awaited
            channel.awaited = 0.0
        # A meter that is alive and still shows nothing is right: the base load fell as much.
        is_overdue = has_changed and at_s - channel.doubted_s > _LONGEST_LAG_S
        # So is one that has just answered a probe, unless it owes a rise since.
        is_overdue |= at_s - channel.answered_s < _LONGEST_LAG_S and not channel.owes_a_rise(floor)
        if has_moved or channel.believed_base - most <= channel.noticeable:
            channel.believe(cars, at_s, has_changed=has_changed or has_moved)
        elif is_overdue:
            channel.believe(cars, at_s, has_changed=True)
        elif channel.doubted_s == math.inf:
            channel.doubted_s = at_s
            if channel.owes_a_rise(floor):
                channel.awaited, channel.awaited_since_s = channel.believed_base - most, news.rose_s
        channel.highest_base, channel.cars, channel.unshown_until_s = most, cars, at_s

    def _check_movement(
        self,
        channel: Channel,
        cars: tuple[float, float],
        news: CarNews,
        at_s: float,
        *,
        may_be_queued: bool,
    ) -> str | None:
        floor, high = cars
        timeout_s, same_for_s = self._site.meter_timeout_s, at_s - channel.same_since_s
        doubted_for_s = at_s - channel.doubted_s
        if same_for_s > UNHEARD_STOP_S:
            channel.steady_floor = max(channel.steady_floor, floor)
        is_suspect = min(doubted_for_s, same_for_s) >= timeout_s / 3
        is_suspect |= channel.is_noisy and same_for_s >= timeout_s and not channel.is_zero
        if is_suspect and channel.probed_s == math.inf:
            channel.probed_s, channel.probe_room = at_s, max(floor - 1.5 * channel.noticeable, 0)
        if news.stopped_s > channel.probed_s and not channel.is_noisy:
            channel.probed_s = channel.probe_room = math.inf  # That car may not have drawn at all.
        has_had_time = at_s - channel.probed_s >= timeout_s + self.lag_s - self._site.meter_lag_s
        is_queued = may_be_queued and channel.owes_a_rise(floor) and not self._has_followed_cars
        has_failed = (
            (has_had_time and news.all_heard_s > channel.probed_s)
            or channel.steady_floor > high + channel.noticeable
            or (is_queued and doubted_for_s >= timeout_s)
        )
        return "{} does not move with the cars" if has_failed else None

    def _thaw(self, at_s: float) -> None:
        """One channel has moved again. The others may have had no reason to."""
        self._is_frozen = False
        if not self.channels[self._failed[0]].is_zero:
            self._failed = (self._failed[0], math.inf, True)
        for channel in self.channels.values():
            channel.same_since_s, channel.steady_floor = at_s, 0.0
            channel.probed_s = channel.probe_room = channel.doubted_s = math.inf

    def _reconsider(self, channel: Channel, is_good: bool, at_s: float) -> None:
        """A meter that fails again, and shows no sign of repair, is left waiting for longer."""
        wait_s = min(_FIRST_RETRY_S * 2 ** min(self._failures - 2, 10), _LONGEST_RETRY_S)
        has_waited = at_s - self.fault_since_s >= wait_s
        if abs(channel.value - self._failed[1]) > 1e-9:
            is_good &= has_waited or self._failures == 1 or self._failed[2]
        else:
            # A meter with nothing but cars on it reads zero while they are stopped.
            is_good &= has_waited and channel.is_zero and not channel.is_dead
        self._good_readings = (self._good_readings + 1) * is_good
        if self._good_readings >= _GOOD_READINGS:
            self.fault = None
