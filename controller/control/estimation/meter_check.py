"""Whether a meter can be believed: it must move with the cars, and show at least what they draw."""

import math
from typing import NamedTuple

from controller.control.estimation.channel import LONGEST_LAG_S, CarNews, Channel, Sample
from controller.control.estimation.measurement import UNHEARD_STOP_S
from controller.model.site import Transformer
from controller.model.wiring import Limit

_LAG_IS_KEPT_S = 86_400.0
_SUSPECTED_LAG_IS_KEPT_S = 900.0
_GOOD_READINGS = 3
_FIRST_RETRY_S = 300.0
_LONGEST_RETRY_S = 3600.0


class _Failure(NamedTuple):
    limit: int
    value: float
    """The limit whose channel failed, and its value then."""
    was_stuck: bool
    was_all_stuck: bool
    zeros: tuple[Channel, ...] = ()
    """Those that read exactly zero then. One that comes back shows a repair."""


class MeterCheck:
    """Until a doubt is settled, the room does not grow. A failed meter counts as silent."""

    def __init__(self, site: Transformer, *, may_export: bool) -> None:
        self.channels: dict[int, Channel] = {}
        self.may_export = may_export
        self.lag_s = site.meter_lag_s
        """As configured, or as much as the meter has been seen to be late."""
        self.is_late = False
        """The lag is more than a suspicion."""
        self.fault: str | None = None
        self.fault_since_s = 0.0
        self._site = site
        self._lag_expires_s, self._seen_late_s = math.inf, -math.inf
        self._failure = _Failure(0, 0.0, was_stuck=False, was_all_stuck=False)
        self._failures = self._good_readings = 0

    @property
    def trouble(self) -> tuple[str, float] | None:
        return None if self.fault is None else (self.fault, self.fault_since_s)

    @property
    def is_probing(self) -> bool:
        return any(each.standstill.is_probing for each in self.channels.values())

    @property
    def is_in_doubt(self) -> bool:
        for each in self.channels.values():
            if each.too_low_s < math.inf or each.standstill.is_probing:
                return True
        return False

    def take(
        self, index: int, limit: Limit, sample: Sample, news: CarNews, *, may_be_queued: bool
    ) -> None:
        if index not in self.channels:
            per_a = 1.0 if limit.phase else self._site.phase_voltage / 1000
            self.channels[index] = Channel(limit.maximum, per_a, sample)
        channel, at_s = self.channels[index], sample.at_s
        has_changed = abs(sample.value - channel.value) >= 1e-9
        self.may_export |= sample.value < -channel.noticeable
        late_s = channel.take(sample, news, may_export=self.may_export)
        # A meter is late on all channels or none. On one alone, the base load moved as much.
        is_on_time = late_s and any(
            each.kept_up_s == channel.fell_behind_s for each in self.channels.values()
        )
        self._note_lag(0.0 if is_on_time else late_s, at_s, stood_still=channel.stood_still)
        fault = None
        if not channel.is_plausible:
            fault = "is below what the cars draw" if self._stays_too_low(channel, at_s) else None
        elif (not has_changed and self._is_frozen(channel, sample, news)) or (
            may_be_queued and self._is_queued(channel, sample)
        ):
            fault = "does not move with the cars"
        if self.fault is None:
            if fault is not None:
                subject = f"its current on {limit.phase}" if limit.phase else "its power"
                self.fault, self.fault_since_s = f"{subject} {fault}", at_s
                zeros = tuple(each for each in self.channels.values() if each.is_zero)
                is_still = self._is_still(at_s)
                self._failure = _Failure(index, sample.value, not has_changed, is_still, zeros)
                self._failures, self._good_readings = self._failures + 1, 0
        elif self._failure.was_all_stuck and has_changed:
            self._thaw(at_s)
        elif index == self._failure.limit:
            self._reconsider(channel, fault is None, at_s)

    def _note_lag(self, late_s: float, at_s: float, *, stood_still: bool) -> None:
        """The base load can mimic a lag. So it must be seen twice, unless nothing else fits."""
        if at_s > self._lag_expires_s:
            self.lag_s, self._lag_expires_s, self.is_late = self._site.meter_lag_s, math.inf, False
        if self.lag_s < late_s <= LONGEST_LAG_S:
            was_in_time = any(each.kept_up_s > -math.inf for each in self.channels.values())
            is_repeat = 0 < at_s - self._seen_late_s < 2 * _LAG_IS_KEPT_S
            self.is_late |= is_repeat or (stood_still and not was_in_time)
            kept_s = _LAG_IS_KEPT_S if self.is_late else _SUSPECTED_LAG_IS_KEPT_S
            self.lag_s, self._lag_expires_s, self._seen_late_s = late_s, at_s + kept_s, at_s

    def _stays_too_low(self, channel: Channel, at_s: float) -> bool:
        has_lost_base = channel.is_dead and channel.believed_base > channel.noticeable
        patience_s = max(self._site.meter_timeout_s, 0 if has_lost_base else UNHEARD_STOP_S)
        return at_s - channel.too_low_s >= patience_s

    def _is_frozen(self, channel: Channel, sample: Sample, news: CarNews) -> bool:
        """Probes a value that should have changed, and judges it once every car has answered."""
        standstill, at_s, timeout_s = channel.standstill, sample.at_s, self._site.meter_timeout_s
        standstill.take_cars(sample.floor, sample.high, channel.noticeable, at_s)
        same_for_s = at_s - standstill.since_s
        lost_jitter = channel.jitter.never_stops and same_for_s >= timeout_s and not channel.is_zero
        all_lost_jitter = lost_jitter and self._is_still(at_s)
        if standstill.is_probing:
            has_had_time = (
                at_s - standstill.probed_s >= timeout_s + self.lag_s - self._site.meter_lag_s
            )
            if has_had_time and news.all_proven_s > standstill.probed_s:
                standstill.end_probe(is_conclusive=channel.doubted_s < at_s or all_lost_jitter)
        elif not standstill.is_frozen:
            is_suspect = lost_jitter or min(at_s - channel.doubted_s, same_for_s) >= timeout_s / 3
            if all_lost_jitter or (is_suspect and sample.floor > channel.noticeable / 2):
                standstill.begin_probe(sample.floor - 1.5 * channel.noticeable, at_s)
        return standstill.is_frozen

    def _is_queued(self, channel: Channel, sample: Sample) -> bool:
        """Its timestamps look like a wrong clock, and the readings are really that old."""
        return (
            sample.at_s - channel.doubted_s >= self._site.meter_timeout_s
            and channel.owes_a_rise(sample.floor)
            and not any(each.has_followed_cars for each in self.channels.values())
        )

    def _is_still(self, at_s: float) -> bool:
        oldest_s = at_s - self._site.meter_timeout_s
        return all(each.standstill.since_s <= oldest_s for each in self.channels.values())

    def _thaw(self, at_s: float) -> None:
        """One channel has moved again. The others may have had no reason to."""
        self._failure = self._failure._replace(was_all_stuck=False)
        if not self.channels[self._failure.limit].is_zero:
            self._failure = self._failure._replace(value=math.inf, was_stuck=True)
        for channel in self.channels.values():
            channel.start_afresh(at_s)

    def _reconsider(self, channel: Channel, is_good: bool, at_s: float) -> None:
        """A meter that fails again, and shows no sign of repair, is left waiting for longer."""
        wait_s = min(_FIRST_RETRY_S * 2 ** min(self._failures - 2, 10), _LONGEST_RETRY_S)
        has_waited = at_s - self.fault_since_s >= wait_s
        if abs(channel.value - self._failure.value) > 1e-9:
            has_revived = not all(each.is_zero for each in self._failure.zeros)
            is_good &= has_waited or self._failures == 1 or self._failure.was_stuck or has_revived
        else:
            # A meter with nothing but cars on it reads zero while they are stopped.
            is_good &= has_waited and channel.is_zero and not channel.is_dead
        self._good_readings = (self._good_readings + 1) * is_good
        if self._good_readings >= _GOOD_READINGS:
            self.fault = None
