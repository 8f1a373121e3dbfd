"""How much of its offer a car takes: it may take a share of it, taper, be full or be asleep."""

import math
from dataclasses import dataclass
from typing import Literal

from controller.control.estimation.measurement import STANDBY_KW
from controller.model.connection import ConnectionLimits

_PATIENCE_S = 60.0
_LOWEST_RATE_KW = 1.4
_STARTS_WITHIN_S = 90.0
SURE_START_A = 10.0
_SETTLED_AFTER_S = 120.0
_LOWEST_THREE_PHASE_KW = 4.14
_START_RATE_IS_KEPT_S = 7200.0
_WAKE_PAUSE_S = 20.0
_WAKE_OFFER_S = 120.0
_LONGEST_BETWEEN_ATTEMPTS_S = 1800.0


@dataclass(slots=True)
class AcceptanceEstimator:
    wake_timeout_s: float
    share: float = 1.0
    """The part of an offer that arrives, for a car whose draw follows its offer."""
    observed_kw: float = math.inf
    """The most that it takes, for a car that would not take more if it were offered more."""
    useful_offer_kw: float = math.inf
    """A little above that, so that a rise shows. A higher offer is made only from unused room."""
    asleep_since_s: float | None = None
    surely_ignores: bool = False
    """It is idle, and what little it draws cannot be its answer to a small offer."""
    stopped_s: float = math.inf
    """When it stopped by itself after charging, which mostly means that it is full."""
    stays_idle: bool = False
    """It has ignored an attempt to wake it, or stopped by itself for the whole time-out."""
    _drew_s: float = -math.inf
    _follows: bool = False
    _below_since_s: float = math.inf
    _observed_under_kw: float = 0.0
    _idle_since_s: float = math.inf
    _ignored_kw: float = 0.0
    _start: tuple[float, float] = (0.0, 0.0)
    """The lowest offer on which it is known to start, and until when that is believed."""

    @property
    def is_idle(self) -> bool:
        """It takes nothing, whatever it is offered."""
        return self.asleep_since_s is not None or self.stopped_s < math.inf

    def notice_stop(self, power_kw: float, offered_since_s: float, now_s: float) -> None:
        """`offered_since_s` is infinite if it has no offer, or may have lost it."""
        if power_kw > STANDBY_KW:
            self._drew_s = now_s
            return
        if self._drew_s >= offered_since_s and now_s - offered_since_s > _SETTLED_AFTER_S:
            self.stopped_s = now_s if self._idle_since_s < math.inf else math.inf
        self._drew_s = -math.inf
        if now_s - self.stopped_s >= self.wake_timeout_s and self.asleep_since_s is None:
            self.asleep_since_s, self.observed_kw = now_s, _LOWEST_RATE_KW

    def forget_stop(self) -> None:
        """It was the charger that stopped it."""
        self.stopped_s = math.inf

    def observe(
        self,
        power_kw: float,
        offer_kw: float,
        connection: ConnectionLimits,
        phases_known: bool,
        now_s: float,
    ) -> None:
        """Takes a report from a car that has had the time to follow its offer."""
        if offer_kw == 0:
            self._below_since_s = self._idle_since_s = math.inf
        elif power_kw <= min(STANDBY_KW, offer_kw / 4):
            is_ample = offer_kw >= min(
                connection.min_kw or _LOWEST_THREE_PHASE_KW, connection.max_kw
            )
            self.surely_ignores = is_ample or not power_kw
            self._observe_idle(offer_kw, connection, now_s)
        else:
            if 0 < self._ignored_kw < offer_kw:
                start_kw = min(self._ignored_kw + 2 / connection.a_per_kw, offer_kw)
                self._start = (start_kw, now_s + _START_RATE_IS_KEPT_S)
            if self.asleep_since_s is not None:
                self.observed_kw = self.useful_offer_kw = math.inf
            self.stopped_s, self.stays_idle = math.inf, False
            self._idle_since_s, self._ignored_kw, self.asleep_since_s = math.inf, 0.0, None
            self._observe_rate(power_kw, offer_kw, connection, phases_known, now_s)

    def _observe_idle(self, offer_kw: float, connection: ConnectionLimits, now_s: float) -> None:
        self._idle_since_s, self._below_since_s = min(self._idle_since_s, now_s), math.inf
        idle_s = now_s - self._idle_since_s
        if idle_s >= _PATIENCE_S and not self._ignored_kw:
            self._ignored_kw = offer_kw
        is_enough = offer_kw >= min(2 * STANDBY_KW, connection.max_kw)
        is_attempt = self._idle_since_s > (self.asleep_since_s or math.inf)
        if is_attempt or self.stopped_s < math.inf:
            self.stays_idle |= is_enough and idle_s >= (
                _PATIENCE_S if is_attempt else self.wake_timeout_s
            )
        if idle_s >= self.wake_timeout_s and self.asleep_since_s is None and is_enough:
            # Plans count on it for little, and so give its room to others.
            self.asleep_since_s, self.observed_kw = now_s, connection.min_kw or _LOWEST_RATE_KW

    def _observe_rate(
        self,
        power_kw: float,
        offer_kw: float,
        connection: ConnectionLimits,
        phases_known: bool,
        now_s: float,
    ) -> None:
        margin_kw = max(connection.kw_per_a, 0.3, 0.05 * power_kw)
        # If lowering the offer to a little above the draw lowered the draw too, it only follows.
        was_lowered = (
            power_kw < offer_kw < min(self._observed_under_kw, self.useful_offer_kw + 1e-6)
        )
        has_followed = was_lowered and power_kw < self.observed_kw - margin_kw / 2
        if has_followed or power_kw > self.observed_kw + margin_kw / 2:
            self.observed_kw = self.useful_offer_kw = math.inf
            self._observed_under_kw, self._follows = 0.0, has_followed
            self.share = min(power_kw / offer_kw, 1.0) if has_followed else self.share
        elif was_lowered and offer_kw >= self.useful_offer_kw - 1e-6:
            self._observed_under_kw = offer_kw
        # At the highest offer the share is exact, since it cannot change what is offered.
        tolerance_kw = 0.015 * offer_kw if offer_kw >= connection.max_kw else 1.5 * margin_kw
        if power_kw >= offer_kw * self.share - tolerance_kw:
            self._below_since_s = math.inf
            if power_kw > offer_kw * self.share + min(tolerance_kw, margin_kw):
                self.share = min(power_kw / offer_kw, 1.0)
            return
        self._below_since_s = min(self._below_since_s, now_s)
        if now_s - self._below_since_s < _PATIENCE_S:
            return
        thirds, missing_kw = 3 * power_kw / offer_kw, offer_kw - power_kw
        is_fewer_phases = not phases_known and abs(thirds - round(thirds)) < 0.2 * round(thirds)
        is_small = missing_kw <= max(2.2 * connection.kw_per_a, 0.15 * offer_kw)
        if self.observed_kw == math.inf and (is_small or is_fewer_phases):
            self.share, self._follows = power_kw / offer_kw, self._follows or not is_small
        else:
            self.share = self.share if self._follows else 1.0
            self.observed_kw, self._observed_under_kw = power_kw, offer_kw
            self.useful_offer_kw = connection.round_up(power_kw / self.share + margin_kw)

    def lowest_useful_kw(self, connection: ConnectionLimits, now_s: float) -> float:
        """Some cars do not start on the lowest current, so one that stays idle is offered more."""
        if now_s - self._idle_since_s >= _STARTS_WITHIN_S:
            return SURE_START_A / connection.a_per_kw
        start_kw, until_s = self._start
        return start_kw if now_s < until_s else 0.0

    def wake_step(self, now_s: float) -> Literal["pause", "offer", "wait"] | None:
        """None if it is awake. A sleeping car is stopped and started again, ever more rarely."""
        if self.asleep_since_s is None:
            return "wait" if self.is_idle else None
        into_s, cycle_s = now_s - self.asleep_since_s, max(self.wake_timeout_s, 3 * _WAKE_PAUSE_S)
        while into_s >= cycle_s and cycle_s < _LONGEST_BETWEEN_ATTEMPTS_S:
            into_s, cycle_s = into_s - cycle_s, min(2 * cycle_s, _LONGEST_BETWEEN_ATTEMPTS_S)
        into_s %= cycle_s
        if into_s < _WAKE_PAUSE_S:
            return "pause"
        return "offer" if into_s < _WAKE_PAUSE_S + _WAKE_OFFER_S else "wait"
