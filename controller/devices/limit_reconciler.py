"""Holding one charger at its limit: send, read back, repeat, and feed its watchdog."""

import math

from controller.devices.chargers.brand import Brand
from controller.devices.command_publisher import CommandPublisher
from controller.mqtt.transport.throttle import Throttle

_FEED_S = 10.0
_SHORTEST_WATCHDOG_S = 25.0
_SLOW_REPEAT_S = 60.0
_BLIND_REPEAT_S = 15.0
"""For a charger that reads nothing back."""
_ARMING_RETRY_S = 120.0
_MOST_ARMINGS = 3


class LimitReconciler:
    def __init__(self, brand: Brand, publisher: CommandPublisher, reaction_s: float) -> None:
        self.is_ignored = False
        """The charger has not taken a limit in the time that it should need."""
        self.has_run_away = False
        """And it was above that limit, so nothing less than its maximum can be relied on."""
        self._brand = brand
        self._publisher = publisher
        self._repeat_s = reaction_s
        self._patience_s = 3 * reaction_s + brand.period_s
        self._limit_a: int | None = None
        self._sent_s = self._fed_s = self._armed_s = self._starved_s = -math.inf
        self._differs_since_s: float | None = None
        self._is_recovering = False
        self._armings = 0
        self._read_a = 0.0
        self._beat_s = -math.inf
        self._prompt_repeats = Throttle(per_s=0.2, burst=3)

    @property
    def is_unarmed(self) -> bool:
        return self._armings >= _MOST_ARMINGS

    def command(self, limit_a: int, now_s: float) -> None:
        """Sends a new limit at once, heard or not: perhaps only its reports are lost."""
        if limit_a != self._limit_a:
            self._limit_a = limit_a
            self._send(limit_a, now_s)

    def heard(self, is_beat: bool, now_s: float) -> None:
        """A limit that jumps above ours is answered at once, before the car can follow it."""
        if is_beat:
            if now_s - self._beat_s >= _SHORTEST_WATCHDOG_S:
                self._fed_s = -math.inf  # What we sent meanwhile may not have reached it.
            self._beat_s = now_s
        before_a, self._read_a = self._read_a, self._brand.report().limit_a or 0.0
        limit_a = self._limit_a
        if limit_a is None or self._read_a <= max(before_a, limit_a):
            return
        if self._prompt_repeats.allows("", now_s):
            self._send(limit_a, now_s)

    def doubt_delivery(self) -> None:
        self._limit_a = None

    def tend(self, limit_a: int, alive: bool, may_feed: bool, now_s: float) -> None:
        confirmed = self._brand.has_limit(limit_a) if alive else False
        # Judged before any new command, against the limit that it has had the time to take.
        self._judge(alive, now_s)
        self.command(limit_a, now_s)
        if confirmed is None:
            repeat_s = _BLIND_REPEAT_S
        else:
            repeat_s = self._repeat_s if alive else _SLOW_REPEAT_S
        if not confirmed and now_s - self._sent_s >= repeat_s:
            self._send(limit_a, now_s)
        if alive and self._brand.charger.fail_safe:
            self._arm(limit_a, now_s)
        # Unfed, its watchdog stops a charger that we cannot see, or that does not obey.
        if may_feed and alive and not self.has_run_away:
            self._feed(limit_a, bool(confirmed), now_s)

    def _judge(self, alive: bool, now_s: float) -> None:
        if not alive or self._limit_a is None:
            self._differs_since_s = None
        elif self._brand.has_limit(self._limit_a) is not False:
            self._differs_since_s = None
            self.is_ignored = self.has_run_away = False
        elif self._differs_since_s is None:
            self._differs_since_s = now_s
        elif self._beat_s - self._differs_since_s >= self._patience_s:
            # Only on its own word: one that has just lost its power is silent, not disobedient.
            read_a = self._brand.report().limit_a
            self.is_ignored = True
            self.has_run_away |= read_a is None or read_a > self._limit_a

    def _send(self, limit_a: int, now_s: float) -> None:
        self._sent_s = now_s
        self._publisher.send(self._brand.set_limit(limit_a))

    def _arm(self, limit_a: int, now_s: float) -> None:
        commands = self._brand.arm()
        if not commands:
            self._armings = 0
        elif now_s - self._armed_s >= _ARMING_RETRY_S and not self.is_unarmed:
            self._armed_s, self._armings = now_s, self._armings + 1
            self._publisher.send(commands)
            self._send(limit_a, now_s)  # Arming may have overwritten it.

    def _feed(self, limit_a: int, confirmed: bool, now_s: float) -> None:
        if now_s - self._fed_s >= _SHORTEST_WATCHDOG_S:
            self._is_recovering, self._starved_s = self._brand.charger.fail_safe, now_s
        if now_s - self._fed_s < _FEED_S:
            return
        self._fed_s = now_s
        self._publisher.send(self._brand.feed(limit_a))
        if self._is_recovering and confirmed:
            commands = self._brand.recover()
            self._publisher.send(commands)
            # The watchdog may have fired a moment ago, and not have said so yet.
            self._is_recovering = bool(commands) or now_s == self._starved_s
