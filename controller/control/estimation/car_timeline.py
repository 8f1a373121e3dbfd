"""What one car may be drawing, given what it was offered and what it has reported.

Offers and reports cross in flight, so the truth is a span, not a number. All times are steady.
"""

import math
from dataclasses import dataclass

from controller.model.site import Transformer

_NEVER = -math.inf
REPEATS_PER_VALIDITY = 3


def tolerance_kw(offer_kw: float) -> float:
    return 0.1 + 0.05 * offer_kw


@dataclass(slots=True)
class CarTimeline:
    site: Transformer
    expires: bool
    heard_s: float
    """When the car last reported, or else connected."""

    offer_kw: float = 0.0
    changed_s: float = _NEVER
    raised_s: float = _NEVER
    sent_s: float = _NEVER
    must_resend: bool = False
    changed_sequence: int = 0
    held_kw: float = 0.0
    """A higher, earlier offer that the car may still be acting on."""
    held_until_s: float = _NEVER

    fallback_kw: float = 0.0
    fallback_changed_s: float = _NEVER
    held_fallback_kw: float = 0.0

    reported_kw: float = 0.0
    low_kw: float = 0.0
    high_kw: float = 0.0
    earlier_span_kw: tuple[float, float] = (0.0, 0.0)
    span_moved_s: float = _NEVER
    """When a report last moved the span. A meter may still be showing the earlier one."""
    surplus_kw: float = 0.0
    """How much more than its offer the car draws while it runs."""
    stuck_kw: float = 0.0
    """What the car goes on drawing whatever it is offered."""
    offline: bool = False

    def offer(self, offer_kw: float, sequence: int, now_s: float) -> None:
        self.high_kw = self._highest_kw(now_s)
        if offer_kw < self.offer_kw:
            self.hold(self.load_kw(self.offer_kw), self.sent_s)
        else:
            self.raised_s = now_s
        self.offer_kw, self.changed_s, self.changed_sequence = offer_kw, now_s, sequence
        self.low_kw = min(self.low_kw, offer_kw)
        self.high_kw = max(self.high_kw, self.load_kw(offer_kw))

    def hold(self, held_kw: float, sent_s: float) -> None:
        """The car may draw this until it shows otherwise, or a setpoint sent then expires."""
        self.held_kw = max(self.held_kw, held_kw)
        lasts_s = self.site.setpoint_valid_s + self.site.reaction_s
        self.held_until_s = max(self.held_until_s, sent_s + lasts_s if self.expires else math.inf)

    def resume(self, most_kw: float, fallback_kw: float, surplus_kw: float, now_s: float) -> None:
        """Takes over a car that an earlier process commanded."""
        self.surplus_kw, highest_kw = surplus_kw, most_kw + surplus_kw
        self.hold(highest_kw, now_s)
        self.high_kw, self.held_fallback_kw = highest_kw, fallback_kw
        self.doubt_delivery(now_s)

    def adopt(self, offer_kw: float, power_kw: float, now_s: float) -> None:
        """Takes what a resumed car draws as its offer. What it holds stays unconfirmed."""
        self.offer_kw, self.low_kw, self.high_kw = offer_kw, power_kw, power_kw
        self.raised_s = self.sent_s = now_s
        self.doubt_delivery(now_s)

    def set_fallback(self, fallback_kw: float, now_s: float) -> None:
        self.held_fallback_kw = max(self.held_fallback_kw, self.fallback_kw)
        self.fallback_kw, self.fallback_changed_s = fallback_kw, now_s

    def doubt_delivery(self, now_s: float) -> None:
        """Setpoints may have been lost: send again, and confirm nothing until that can show."""
        self.must_resend = True
        self.changed_s = self.fallback_changed_s = now_s

    def report(
        self, power_kw: float, now_s: float, sequence: int | None, limit_kw: float | None
    ) -> bool:
        """Takes a reading. True if the car has had the time to follow its offer."""
        if self.is_silent(now_s):
            self.doubt_delivery(now_s)
        reaction_s = self.site.reaction_s
        waited = now_s - self.changed_s >= reaction_s
        expected_kw = self.load_kw(self.offer_kw)
        margin_kw = tolerance_kw(expected_kw)
        received = (sequence is None or sequence >= self.changed_sequence) and (
            limit_kw is None or limit_kw <= self.offer_kw + 1e-6
        )
        if self.held_kw:
            no_raise_on_its_way = sequence is not None or now_s - self.raised_s >= reaction_s
            fell = self.reported_kw > expected_kw + margin_kw >= power_kw or sequence is not None
            arrived = fell and no_raise_on_its_way and power_kw <= expected_kw + 0.01
        else:
            arrived = abs(power_kw - expected_kw) <= 0.01
        settled = waited or (arrived and received)

        if waited:
            self._learn_disobedience(power_kw)
        elif (
            self.offer_kw and (unexplained_kw := power_kw - max(expected_kw, self.held_kw)) > 0.005
        ):
            self.surplus_kw += unexplained_kw
        if settled and received:
            self.held_kw = 0.0
        if limit_kw is not None and limit_kw > self.offer_kw + 1e-6:
            self.hold(limit_kw, now_s)
        if received and now_s - self.fallback_changed_s >= reaction_s:
            self.held_fallback_kw = 0.0
        span_kw = (self.low_kw, self.high_kw)
        self.low_kw = min(self.low_kw, power_kw) if self.held_kw and not settled else power_kw
        self.high_kw = power_kw if settled else max(self.high_kw, power_kw)
        if abs(self.low_kw - span_kw[0]) + abs(self.high_kw - span_kw[1]) > 0.05:
            self.earlier_span_kw, self.span_moved_s = span_kw, now_s
        self.reported_kw, self.heard_s = power_kw, now_s
        return waited

    def _learn_disobedience(self, power_kw: float) -> None:
        margin_kw = tolerance_kw(self.offer_kw)
        over_kw = max(power_kw - self.offer_kw, 0.0)
        was_told_to_fall = self.held_kw > 0 or self.stuck_kw > 0
        did_not_fall = was_told_to_fall and power_kw >= self.reported_kw - 0.01
        if over_kw > margin_kw and (self.offer_kw == 0 or did_not_fall):
            self.stuck_kw = power_kw
            if self.offer_kw:
                # It may only be a car that always takes more, and would again after a raise.
                self.surplus_kw = max(self.surplus_kw, over_kw)
            return
        self.stuck_kw = 0.0
        if self.offer_kw > 0 and power_kw > margin_kw:
            self.surplus_kw = over_kw if over_kw > 0.005 else 0.0

    def load_kw(self, offer_kw: float) -> float:
        """What to budget for an offer."""
        return max(offer_kw + self.surplus_kw if offer_kw else 0.0, self.stuck_kw)

    def is_silent(self, now_s: float) -> bool:
        return self.offline or now_s - self.heard_s > self.site.charger_timeout_s

    def overdraws(self) -> bool:
        return self.stuck_kw > 0 or self.surplus_kw > tolerance_kw(self.offer_kw)

    def beyond_control_kw(self, now_s: float) -> float:
        """What the car may draw whatever it is sent now."""
        if self.held_kw and now_s > self.held_until_s and not self._says_it_draws_more(now_s):
            self.held_kw = 0.0
        if self.is_silent(now_s):
            return self.committed_kw(now_s) if self.held_kw else self._unreached_kw()
        return self.stuck_kw if self.is_in_touch(now_s) else self._unreached_kw()

    def _says_it_draws_more(self, now_s: float) -> bool:
        """Then the expiry of an earlier setpoint proves nothing."""
        expected_kw = self.load_kw(self.offer_kw)
        spoke_since = self.heard_s > self.changed_s and not self.is_silent(now_s)
        return spoke_since and self.reported_kw > expected_kw + tolerance_kw(expected_kw)

    @property
    def valid_for_s(self) -> float:
        """A car that would rise to its fallback waits until all that would fall have done so."""
        valid_s = self.site.setpoint_valid_s
        rises = self.fallback_kw > self.offer_kw
        return 1.5 * valid_s + self.site.reaction_s if rises else valid_s

    def committed_kw(self, now_s: float) -> float:
        """The most that the car may draw from now on, unless it is offered more."""
        committed_kw = max(self.load_kw(self.offer_kw), self.held_kw)
        return committed_kw if self.is_in_touch(now_s) else max(committed_kw, self._unreached_kw())

    def is_in_touch(self, now_s: float) -> bool:
        """False once the last setpoint that the car surely got may be about to expire."""
        valid_s = self.site.setpoint_valid_s
        lasts_s = valid_s - valid_s / REPEATS_PER_VALIDITY - self.site.reaction_s
        return not self.is_silent(now_s) and now_s - self.heard_s <= lasts_s

    def _unreached_kw(self) -> float:
        return self.load_kw(max(self.fallback_kw, self.held_fallback_kw))

    def span_kw(self, at_s: float, lag_s: float = 0.0) -> tuple[float, float]:
        """The least and the most that this car can have in a reading, which may be `lag_s` old."""
        if self.is_silent(at_s):
            # Counting it both as base load and as committed wastes room, but is never unsafe.
            return 0.0, 0.0
        low_kw, high_kw = self.low_kw, self._highest_kw(at_s - lag_s)
        if self.reported_kw < self.offer_kw - 0.05:
            low_kw *= 0.95  # A car that sets its own pace may have tapered since it reported.
        if self.expires and not self.is_in_touch(at_s):
            low_kw = 0.0  # Its setpoint may have run out since it last reported.
        if at_s < self.raised_s:
            high_kw = max(low_kw, high_kw - self.unseen_raise_kw)
        if at_s - lag_s < self.span_moved_s:
            high_kw = max(high_kw, self.earlier_span_kw[1])
        if at_s < self.span_moved_s:
            # Only one earlier span is kept, and a raise since the reading may lie before even that.
            low_kw = 0.0 if at_s < self.raised_s else min(low_kw, self.earlier_span_kw[0])
        return low_kw, high_kw

    @property
    def unseen_raise_kw(self) -> float:
        """The part of its last raise that the car has not reported taking."""
        return self.high_kw - self.reported_kw if self.changed_s == self.raised_s else 0.0

    def _highest_kw(self, at_s: float) -> float:
        """Once the car has had its time, earlier offers no longer explain a reading."""
        if at_s - self.changed_s < self.site.reaction_s:
            return self.high_kw
        return max(self.low_kw, min(self.high_kw, self.load_kw(self.offer_kw)))

    def rescale(self, factor: float) -> None:
        """The same amperes now mean another power, because the car's phases became known."""
        self.offer_kw *= factor
        self.held_kw *= factor
        self.high_kw *= factor
        self.fallback_kw *= factor
        self.held_fallback_kw *= factor
        self.surplus_kw = self.stuck_kw = 0.0
