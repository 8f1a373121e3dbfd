"""One value of a meter, and the base load that it has proved by moving with the cars."""

import math
from typing import NamedTuple

from controller.control.estimation.measurement import HIGHEST_VOLTAGE, UNHEARD_STOP_S
from controller.control.estimation.standstill import Jitter, Standstill

LONGEST_LAG_S = 120.0
_NOTICEABLE_A = 2.0
_SMALLEST_START_A = 6.0
_NOISE_SHARE = 0.01
_STILL_SHARE = 0.15
"""Of a noticeable step."""
_CARS_ARE_STEADY_S = 30.0


class Sample(NamedTuple):
    """What one reading says of one limit, in that limit's unit."""

    at_s: float
    value: float
    lowest_value: float
    """Lower than `value` if that may stand for an export."""
    floor: float
    high: float
    """The least and the most that the cars add to it."""
    base_before_fall: float = -math.inf
    """Set if the value has just fallen."""
    unshown_rise: float = 0.0
    """What cars have surely added since the value last changed."""


class CarNews(NamedTuple):
    """Steady times of the cars' latest reports and offers."""

    rose_s: float
    """A car said that it draws more."""
    offered_s: float
    """An offer changed."""
    all_proven_s: float
    """Every car that draws has shown that it still did so then."""


class Channel:
    """Times are steady."""

    def __init__(self, maximum: float, per_a: float, first: Sample) -> None:
        self.value = first.value
        self.noticeable = max(_NOTICEABLE_A * per_a, _NOISE_SHARE * maximum)
        self.jitter, self.standstill = Jitter(), Standstill(first.at_s)
        self.believed_base = first.lowest_value - first.high
        """The base load at the last reading that proved the meter alive."""
        self.is_dead = False
        """It reads exactly zero, which the last base load and the cars do not explain."""
        self.too_low_s = self.doubted_s = math.inf
        """Since when it has shown less than the cars draw, and has not shown their rise."""
        self._maximum, self._per_a, self._largest_jitter = maximum, per_a, _NOISE_SHARE * maximum
        self._believed_value = first.value
        self._lowest_base = -math.inf
        """The same as `believed_base`, if every fall of the reading was the base load's."""
        self._plausible = first._replace(floor=0.0, high=0.0)
        """The last sample that was neither dead nor too low."""
        self._highest_base = first.value - first.floor
        self._highest_before_doubt = self._highest_base
        self._before_drift = (-math.inf, first.at_s)
        """The highest base load before the reading began to sink slowly, and when that was."""
        self._cars_moved_s = 0.0
        self._answered_s = -math.inf
        self._owed = (0.0, 0.0)
        """A rise of the cars that the meter has yet to show, and when they told of it."""
        self._stepped_s = -math.inf
        self.stood_still = False
        """It did not move at all as that rise began. Else the base load may have hidden it."""
        self._may_show = 0.0
        """The cars' draw that may be hidden in the reading's last move, beside the base load's."""
        self.has_followed_cars = False
        self.kept_up_s, self.fell_behind_s = -math.inf, math.inf
        """The last reading that showed a rise of the cars in time, and the last that did not."""

    @property
    def is_zero(self) -> bool:
        return abs(self.value) < 1e-9

    @property
    def is_plausible(self) -> bool:
        return self.too_low_s == math.inf and not self.is_dead

    @property
    def base_if_cars_err(self) -> float:
        """The highest base load if a reported rise was not real, or a report hides a taper."""
        if not self.is_plausible:
            return -math.inf
        return self._highest_before_doubt if self.doubted_s < math.inf else self._before_drift[0]

    def owes_a_rise(self, floor: float) -> bool:
        """The cars draw more than it shows, even if each of its falls was the base load's."""
        return self._lowest_base - (self.value - floor) > self.noticeable

    def least_base(self, timeout_s: float, now_s: float) -> float:
        """What raises must allow for, whatever the latest readings say."""
        if self.is_plausible:
            return self.believed_base
        if self.is_dead and now_s - self.standstill.since_s > timeout_s:
            # Only a car that starts can tell a dead channel from a load that is really gone.
            wires = 1 if self._per_a == 1 else 3
            return min(self._highest_base, self._maximum - _SMALLEST_START_A * wires * self._per_a)
        return self._highest_base

    def take(self, sample: Sample, news: CarNews, *, may_export: bool) -> float:
        """Returns by how many seconds the meter was late in showing a rise; mostly zero."""
        was_dead, has_changed = self.is_dead, self._take_value(sample, news)
        if not sample.value:
            # Offers that no car took must not pass for the load that has gone missing.
            self.believed_base = max(self.believed_base, sample.base_before_fall)
        self.is_dead = self.is_zero and self.believed_base + sample.floor > self.noticeable / 10
        # A floor that comes from power is too high where the voltage is.
        is_too_low = self.value < sample.floor / HIGHEST_VOLTAGE - self.noticeable
        is_too_low &= self.is_dead or not may_export
        self.too_low_s = min(self.too_low_s, sample.at_s) if is_too_low else math.inf
        if is_too_low or self.is_dead:
            return 0.0
        return self._follow(sample, news, has_changed=has_changed, was_dead=was_dead)

    def start_afresh(self, at_s: float) -> None:
        """Forgets what it failed to show while the whole meter was frozen."""
        self.standstill, self.doubted_s = Standstill(at_s), math.inf

    def _take_value(self, sample: Sample, news: CarNews) -> bool:
        """True if it has changed at all."""
        step, at_s = sample.value - self.value, sample.at_s
        if abs(step) < 1e-9:
            self.jitter.take_repeat()
            return False
        if self.standstill.is_probing:
            self.jitter, self._answered_s = Jitter(), at_s  # It repeats itself while it is alive.
        if abs(step) > _STILL_SHARE * self.noticeable:
            self._stepped_s = at_s
        is_steady = at_s - news.offered_s > _CARS_ARE_STEADY_S
        self.jitter.take_step(step, self._largest_jitter, offers_are_steady=is_steady)
        self.value, self.standstill = sample.value, Standstill(at_s)
        return True

    def _follow(self, sample: Sample, news: CarNews, *, has_changed: bool, was_dead: bool) -> float:
        """Believes a lower base load only from a reading that has moved."""
        at_s, last, late_s = sample.at_s, self._plausible, 0.0
        if abs(sample.floor - last.floor) + abs(sample.high - last.high) > self.noticeable / 2:
            self._cars_moved_s = at_s
        if sample.high > last.high + self.noticeable / 2 or sample.lowest_value != sample.value:
            self._owed = (0.0, 0.0)  # The next rise of the meter would prove no lag.
        most, moved = self.value - sample.floor, self.value - self._believed_value
        has_moved = abs(moved) > self.noticeable or (was_dead and has_changed)
        self._may_show = sample.high if has_moved else min(self._may_show, sample.high)
        if has_moved:
            (owed, owed_s), self._owed = self._owed, (0.0, 0.0)
            late_s = last.at_s - owed_s if abs(moved - owed) < 0.15 * owed else 0.0
            self.has_followed_cars |= sample.floor > self.noticeable and not owed
        # A meter that is alive and still shows nothing is right: the base load fell as much.
        is_alive = has_moved or (has_changed and at_s - self.doubted_s > LONGEST_LAG_S)
        is_alive |= at_s - self._answered_s < LONGEST_LAG_S and not self.owes_a_rise(sample.floor)
        is_doubted = max(self.believed_base - most, sample.unshown_rise) > self.noticeable
        if not is_doubted and sample.floor > last.floor + self.noticeable:
            self.kept_up_s = at_s
        if is_alive or not is_doubted:
            self._believe(sample, may_fall=has_changed or has_moved or is_doubted)
        elif self.doubted_s == math.inf:
            self.doubted_s, self._highest_before_doubt = at_s, self._highest_base
            if self.owes_a_rise(sample.floor) and sample.floor > self._may_show + self.noticeable:
                self._owed, self.fell_behind_s = (self.believed_base - most, news.rose_s), at_s
                self.stood_still = self._stepped_s < news.offered_s
        self._follow_drift(sample, last)
        self._highest_base, self._plausible = most, sample
        return late_s

    def _follow_drift(self, sample: Sample, last: Sample) -> None:
        """A slow fall beside unchanged reports counts as base load only once they must be fresh."""
        most, (before, since_s) = sample.value - sample.floor, self._before_drift
        is_slow = abs(sample.value - last.value) < self._largest_jitter
        if not (is_slow and sample.floor and math.isclose(sample.floor, last.floor)):
            self._before_drift = (-math.inf, sample.at_s)
        elif most >= before or sample.at_s - since_s > UNHEARD_STOP_S:
            self._before_drift = (max(most, self._highest_base), sample.at_s)

    def _believe(self, sample: Sample, *, may_fall: bool) -> None:
        """The base load stays as it was believed, as far as this reading allows."""
        least, most = sample.lowest_value - sample.high, sample.value - sample.floor
        fall, steady_s = min(self.value - self._believed_value, 0), sample.at_s - self._cars_moved_s
        base = self.believed_base + (fall if steady_s > _CARS_ARE_STEADY_S else 0.0)
        if steady_s > UNHEARD_STOP_S:
            # No report is outstanding that could explain more of it.
            base = max(base, sample.lowest_value - sample.floor)
        base, lowest = max(base, least), max(self._lowest_base + fall, least)
        if may_fall:
            base, lowest = min(base, most), min(lowest, most)
        self._believed_value, self.believed_base, self._lowest_base = self.value, base, lowest
        self.doubted_s = math.inf
