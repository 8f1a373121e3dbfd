"""Sending an MQTT charger its limit, and confirming it by what the charger reads back."""

import math

from controller.devices.chargers.brand import Brand
from controller.devices.chargers.watchdog import SHORTEST_WATCHDOG_S, Watchdog
from controller.devices.command_publisher import CommandPublisher
from controller.devices.limit_reconciler import Limit, LimitReconciler
from controller.model.time import Now
from controller.mqtt.transport.throttle import Throttle

_OFFLINE_REPEAT_S = 60.0
_BLIND_REPEAT_S = 15.0
"""For a charger that reads nothing back."""


class LimitSender:
    def __init__(self, brand: Brand, publisher: CommandPublisher, reaction_s: float) -> None:
        self.reconciler = LimitReconciler()
        self.watchdog = Watchdog(brand, publisher)
        self.is_above_limit = False
        """It ignores a limit and stays above it, so it must be counted at its maximum."""
        self._brand = brand
        self._publisher = publisher
        self._repeat_s = reaction_s
        self._patience_s = 3 * reaction_s + brand.period_s
        self._differs_since_s: float | None = None
        self._read_a = 0.0
        self._heartbeat_s = -math.inf
        self._prompt_repeats = Throttle(per_s=0.2, burst=3)

    def command(self, limit_a: int, now: Now, repeat_s: float = math.inf) -> None:
        """Sends a new limit at once, also to a silent charger: it may still receive."""
        self.reconciler.want(Limit(limit_a))
        if (limit := self.reconciler.due(now, repeat_s)) is not None:
            self._send(limit, now)

    def take_message(self, is_heartbeat: bool, now: Now) -> None:
        """A limit that jumps above ours is corrected at once, before the car can follow it."""
        if is_heartbeat:
            if now.steady_s - self._heartbeat_s >= SHORTEST_WATCHDOG_S:
                self.watchdog.doubt_delivery()
            self._heartbeat_s = now.steady_s
        before_a, self._read_a = self._read_a, self._brand.report().limit_a or 0.0
        sent = self.reconciler.sent
        if sent is None or self._read_a <= max(before_a, sent.current_a):
            return
        if self._prompt_repeats.allows("", now.steady_s):
            self._send(sent, now)

    def tick(self, limit_a: int, is_online: bool, may_feed: bool, now: Now) -> None:
        confirmed = self._brand.has_limit(limit_a) if is_online else False
        # Before any new command, so that the charger is checked against a limit that it has had.
        self._read_back(is_online, now.steady_s)
        if confirmed is None:
            self.command(limit_a, now, _BLIND_REPEAT_S)
        else:
            self.command(limit_a, now, self._repeat_s if is_online else _OFFLINE_REPEAT_S)
        if is_online and self._brand.charger.fail_safe and self.watchdog.arm(now.steady_s):
            self._send(Limit(limit_a), now)  # Arming may have overwritten it.
        # Without feeding, the watchdog stops a charger that is not measured or does not obey.
        if may_feed and is_online and not self.is_above_limit:
            self.watchdog.feed(limit_a, bool(confirmed), now.steady_s)

    def _read_back(self, is_online: bool, now_s: float) -> None:
        reconciler, sent = self.reconciler, self.reconciler.sent
        reconciler.unconfirm()
        if not is_online or sent is None:
            self._differs_since_s = None
        elif (has_limit := self._brand.has_limit(sent.current_a)) is not False:
            self._differs_since_s, self.is_above_limit = None, False
            reconciler.confirm(sent)
            if has_limit is None:
                reconciler.unconfirm()  # Nothing speaks against the limit, but it is repeated.
        elif self._differs_since_s is None:
            self._differs_since_s = now_s
        elif self._heartbeat_s - self._differs_since_s >= self._patience_s:
            # Timed by its heartbeats: a charger that has lost power is silent, not disobedient.
            read_a = self._brand.report().limit_a
            reconciler.mark_ignored()
            self.is_above_limit |= read_a is None or read_a > sent.current_a

    def _send(self, limit: Limit, now: Now) -> None:
        self.reconciler.sending(limit, now)
        self._publisher.send(self._brand.set_limit(limit.current_a))
