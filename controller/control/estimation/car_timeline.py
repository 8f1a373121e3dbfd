"""One car's recent offers and reports, and the most that it may draw from now on.

Offers and reports cross in flight, so the draw is known only as a range. All times are steady.
"""

import math
from dataclasses import dataclass

from controller.control.estimation.excess import Excess
from controller.control.estimation.measurement import (
    HIGHEST_VOLTAGE,
    NO_DRAW,
    STALEST_POWER_S,
    STANDBY_KW,
    Draw,
    Measurement,
    highest,
)
from controller.control.estimation.offers import Offers
from controller.model.connection import ConnectionLimits
from controller.model.site import Transformer
from controller.model.time import HOUR_S

Load = tuple[float, float]
"""What to budget for a car: kW, and amperes on each phase that it may use."""
NO_LOAD: Load = (0.0, 0.0)

HISTORY_S = 200.0
STARTING_S = 110.0
"""After a raise, a car may be this slow to take it and to say so."""
_STEADY_SHARE = 0.02
_EVEN_WITHIN_A = 2.0
_EVEN_WITHIN_SHARE = 0.15
_HIGHEST_SEQUENCE = 2**53


@dataclass(slots=True)
class Report:
    at_s: float
    floor: Draw
    high: Draw
    if_stale: Draw
    """The most that it drew, if this report only repeats a value from before a raise."""
    rate_kw: float
    deficit_kw: float
    """What it drew in the terms of an offer, and by how much it stays below any offer."""
    follows_gap: bool


class CarTimeline:
    def __init__(
        self, site: Transformer, connection: ConnectionLimits, expires: bool, now_s: float
    ) -> None:
        self.connection = connection
        self.is_uneven = not connection.is_three_phase
        """It may load one phase more than another."""
        self.weights = _weights(connection, is_uneven=self.is_uneven)
        self.offers = Offers(site, expires)
        self.excess = Excess()
        self.heard_s = now_s
        """When the car last reported, or else connected."""
        self.proven_s = now_s
        """Until then, its draw is known. A report that repeats the last power may be stale."""
        self.changed_s = now_s
        """From then on, its offer and its draw have been steady."""
        self.reported_kw = 0.0
        self.stuck = NO_LOAD
        """What it says that it draws above its offer, having had the time to follow."""
        self.stuck_since_s = math.inf
        self.over_kw = 0.0
        """By how much its last report was slightly above its offer, for no known reason."""
        self.is_offline = self.has_left = False
        self.uncontrolled_kw = 0.0
        self.voltage_ratio = self._current_ratio = 1.0
        """For the power under a limit in amperes, and for the current under a limit in kW."""
        self.reaction_s = site.reaction_s
        # A report that is due once in each time-out may come a moment late.
        self.silent_after_s = site.charger_timeout_s + site.reaction_s
        self.reports: list[Report] = []
        self.read_back_kw, self._read_back_until_s = 0.0, math.inf
        self._standby = NO_LOAD
        """It stays counted while the car charges, since a stop would not free that room."""
        self._is_over = False
        self.lost_track_s = self._measured_s = -math.inf

    # What is written: every fact enters through one of these.

    def take_setpoint(
        self, kw: float, fallback_kw: float, sequence: int, valid_s: float, now_s: float
    ) -> None:
        if kw != self.offers.kw:
            self.changed_s = now_s + self.reaction_s
        self.offers.add(kw, fallback_kw, sequence, valid_s, now_s)

    def take_report(
        self,
        seen: Measurement,
        at_s: float,
        sequence: int | None,
        limit_kw: float | None,
        counted_kwh: float,
    ) -> None:
        """`counted_kwh` is what its counter has added since the last report."""
        offers, before_kw = self.offers, self.reported_kw
        at_s = max(at_s, self.reports[-1].at_s) if self.reports else at_s
        was_silent, held_kw = self.is_silent(at_s), offers.held_kw
        if was_silent:
            offers.doubt_delivery()
        if sequence is not None and offers.sequence < sequence < _HIGHEST_SEQUENCE:
            offers.catch_up(sequence)

        def shows(offer_kw: float, earlier_kw: float) -> tuple[bool, bool]:
            # An excess that is not known yet must not hide that the car has followed.
            margin_kw = min(abs(earlier_kw - offer_kw) / 4, 0.12 * offer_kw)
            has_fallen = before_kw > self.load(offer_kw + margin_kw)[0] + 0.01
            # A tapering car drifts across that line without having answered.
            has_fallen &= before_kw - seen.power_kw >= margin_kw / 2
            is_near = offer_kw > 0 and seen.power_kw > 0.7 * offer_kw
            answers = has_fallen or (is_near and self.has_had_time(at_s))
            return self._fits(seen, offer_kw + margin_kw), answers

        offers.confirm(shows, sequence, limit_kw, at_s)
        if held_kw and at_s > offers.told_s:
            offers.expire(at_s)
        self._read_back(seen, limit_kw or 0.0, at_s)
        self._learn_excess(seen, at_s)
        if self.connection.imbalance and seen.has_currents and seen.power_kw > STANDBY_KW:
            spread_a = seen.current_a - min(seen.low[1:])
            is_even = spread_a <= max(_EVEN_WITHIN_A, _EVEN_WITHIN_SHARE * seen.current_a)
            self._set_evenness(is_even=is_even)
        is_over = self._is_over = not self._fits(seen, offers.kw)
        over_kw = seen.current_a / self.connection.a_per_kw - offers.kw
        is_slight = offers.kw > 0 and 0 < over_kw <= self._tolerance_kw(offers.kw)
        self.over_kw = over_kw if is_over and is_slight else 0.0
        may_be_late = offers.held_kw or self.read_back_kw
        is_stuck = is_over and (self.has_had_time(at_s) or not may_be_late)
        if seen.power_kw <= STANDBY_KW and (offers.kw < seen.power_kw or not offers.kw):
            self._standby = (seen.power_kw, seen.current_a) if seen.power_kw else NO_LOAD
        self.stuck = (seen.power_kw, seen.current_a) if is_stuck else self._standby
        self.stuck_since_s = min(self.stuck_since_s, at_s) if is_stuck else math.inf
        self._append(seen, at_s, is_over, was_silent or self.lost_track_s >= self.heard_s)
        has_moved = abs(seen.power_kw - before_kw) > _STEADY_SHARE * before_kw
        if has_moved or was_silent or held_kw or self.is_starting(at_s):
            self.changed_s = max(self.changed_s, at_s)
        proven_s = at_s
        if seen.power_kw == before_kw > STANDBY_KW:
            counted_s = self.heard_s + counted_kwh / before_kw * HOUR_S
            proven_s = max(min(counted_s, at_s) if counted_kwh else 0.0, at_s - STALEST_POWER_S)
        self.proven_s = max(self.proven_s, proven_s)
        self.reported_kw, self.heard_s = seen.power_kw, at_s

    def _set_evenness(self, *, is_even: bool) -> None:
        self.is_uneven = not (is_even and self.connection.is_three_phase)
        self.weights = _weights(self.connection, is_uneven=self.is_uneven)

    def _read_back(self, seen: Measurement, limit_kw: float, at_s: float) -> None:
        """A charger's own limit above the offer counts until its car has had time to come down."""
        if limit_kw > self.offers.kw + 1e-6:
            self.read_back_kw, self._read_back_until_s = limit_kw, math.inf
        elif self.read_back_kw:
            self._read_back_until_s = min(self._read_back_until_s, at_s + self.reaction_s)
            if at_s >= self._read_back_until_s or self._fits(seen, self.offers.kw):
                self.read_back_kw = 0.0

    def _learn_excess(self, seen: Measurement, at_s: float) -> None:
        """It is measured against every offer that may be in force, so lateness is no excess."""
        offers = self.offers
        basis_kw = max(offers.kw, offers.held_kw, self.read_back_kw, self.uncontrolled_kw)
        if at_s - self.heard_s > self.silent_after_s:
            basis_kw = max(basis_kw, offers.fallback_kw, offers.held_fallback_kw)
        if basis_kw and seen.power_kw > STANDBY_KW:
            basis_a = basis_kw * self.connection.a_per_kw
            is_settled = basis_kw == offers.kw and at_s - offers.raised_s >= STARTING_S
            more = (seen.power_kw - basis_kw, seen.current_a - basis_a)
            may_fall = is_settled and seen.power_kw > 0.7 * basis_kw
            self.excess.observe(*more, (basis_kw, basis_a), at_s, may_fall)

    def _append(self, seen: Measurement, at_s: float, is_over: bool, follows_gap: bool) -> None:
        offers, reports = self.offers, self.reports
        rate_kw = max(seen.low[1:]) / self.connection.a_per_kw or seen.power_kw
        offer_kw = max(offers.kw, offers.held_kw)
        deficit_kw = min(max(offer_kw - rate_kw, 0.0), self._tolerance_kw(offer_kw))
        report = Report(at_s, seen.low, seen.high, seen.high, rate_kw, deficit_kw, follows_gap)
        is_repeat, lowest_kw = seen.power_kw == self.reported_kw, math.inf
        if is_repeat:
            lowest_kw = offers.lowest_kw(max(self._measured_s, at_s - STALEST_POWER_S), at_s)
        else:
            self._measured_s = at_s
        if is_over and at_s - offers.told_s < STARTING_S:
            lowest_kw = min(lowest_kw, offers.kw)
        if lowest_kw < math.inf and not self.uncontrolled_kw:
            # It may be coming down, or the value may be from before a cut.
            report.floor = capped(report, lowest_kw)
            report.rate_kw = min(rate_kw, max(lowest_kw - deficit_kw, 0.0))
        if is_repeat and self.is_starting(at_s):
            report.if_stale = highest(seen.high, self.draw(offers.kw))
        if len(reports) > 1 and _is_repeat(reports[-2], reports[-1], report):
            reports[-1].at_s = at_s
        else:
            reports.append(report)
        while len(reports) > 2 and reports[1].at_s < at_s - HISTORY_S:
            del reports[0]
        offers.forget_before(min(at_s, self.heard_s) - HISTORY_S / 2)

    def adopt(self, seen: Measurement) -> None:
        """A resumed car's real offer is unknown, so the one that explains its draw is assumed."""
        connection, offer_kw = self.connection, seen.power_kw - self.excess.kw
        if connection.kw_per_a:
            offer_kw = 0.97 * (max(seen.low[1:]) - self.excess.amperes) * connection.kw_per_a
        is_idle = seen.power_kw <= STANDBY_KW and connection.kw_per_a > 0
        self.offers.adopt(0.0 if is_idle else connection.round_up(max(offer_kw, 0.0)))

    def lose_track(self, now_s: float) -> None:
        """Messages may have been lost both ways, so its last report no longer holds."""
        self.offers.doubt_delivery()
        self.lost_track_s = self.changed_s = now_s

    def set_condition(self, *, is_online: bool, uncontrolled_kw: float, now_s: float) -> None:
        if self.uncontrolled_kw and not uncontrolled_kw:
            self.offers.inherit(self.uncontrolled_kw, 0.0, 0, now_s)
        if self.is_offline == is_online:
            self.lose_track(now_s)
        self.is_offline, self.uncontrolled_kw = not is_online, uncontrolled_kw
        self.changed_s = now_s

    def rewire(self, connection: ConnectionLimits, now_s: float) -> None:
        if connection.kw_per_a != self.connection.kw_per_a:
            factor = connection.kw_per_a / self.connection.kw_per_a
            self.offers.rescale(factor)
            self.uncontrolled_kw *= factor
            self.excess.rescale(factor, connection.kw_per_a)
            for report in self.reports:
                report.rate_kw, report.deficit_kw = (
                    report.rate_kw * factor,
                    report.deficit_kw * factor,
                )
        self.set_connection(connection)
        self.changed_s = now_s

    def set_connection(self, connection: ConnectionLimits) -> None:
        """Without a conversion of the offers."""
        is_even = not (self.is_uneven and self.connection.is_three_phase)
        self.connection = connection
        self._set_evenness(is_even=is_even)

    def leave(self, at_s: float) -> None:
        self.heard_s = self.proven_s = self.changed_s = at_s = max(at_s, self.heard_s)
        self.reports.append(Report(at_s, NO_DRAW, NO_DRAW, NO_DRAW, 0.0, 0.0, follows_gap=True))
        self.reported_kw, self.has_left = 0.0, True
        self.stuck, self.uncontrolled_kw, self.read_back_kw = NO_LOAD, 0.0, 0.0
        self.offers.withdraw(at_s)

    def pass_time(self, voltage_ratio: float, now_s: float) -> None:
        # While a car says that it draws more, the expiry of an earlier setpoint proves nothing.
        offers = self.offers
        if offers.held_kw and offers.expires and (not self._is_over or self.is_silent(now_s)):
            offers.expire(now_s)
        if now_s > self.excess.expires_s:
            self.excess.forget()
        in_amperes = self.connection.kw_per_a > 0
        self.voltage_ratio = voltage_ratio if in_amperes and voltage_ratio > 1 else 1.0
        self._current_ratio = 1 / voltage_ratio if voltage_ratio < 1 and not in_amperes else 1.0

    # What follows from the facts. Nothing below changes anything.

    def is_silent(self, now_s: float) -> bool:
        return self.is_offline or now_s - self.heard_s > self.silent_after_s

    def has_had_time(self, at_s: float) -> bool:
        return at_s - self.offers.told_s >= self.reaction_s

    def is_starting(self, at_s: float) -> bool:
        offers = self.offers
        return at_s - offers.raised_s < STARTING_S and self.reported_kw < 0.98 * offers.kw

    def overdraws(self) -> bool:
        return self._is_large(self.excess)

    def ignores_a_cut(self) -> bool:
        """For longer than its reaction, and by more than a high voltage explains."""
        if self.heard_s - self.stuck_since_s < self.reaction_s:
            return False
        (stuck_kw, stuck_a), offer_kw = self.stuck, self.offers.kw
        more_a = stuck_a - offer_kw * self.connection.a_per_kw
        return self._is_large(Excess(stuck_kw - offer_kw, more_a, at_kw=offer_kw))

    def _is_large(self, excess: Excess) -> bool:
        connection = self.connection
        in_amperes = connection.kw_per_a > 0
        return excess.is_large(connection.max_kw, connection.a_per_kw, in_amperes=in_amperes)

    def load(self, offer_kw: float) -> Load:
        """The ceiling under that offer."""
        excess, offer_a = self.excess, offer_kw * self.connection.a_per_kw * self._current_ratio
        if not (offer_kw and (excess.kw or excess.amperes)):
            return offer_kw * self.voltage_ratio, offer_a
        scale = excess.scale(offer_kw)
        power_kw = max(offer_kw * self.voltage_ratio, offer_kw + excess.kw * scale)
        return power_kw, offer_a + excess.amperes * scale

    def highest_offer_kw(self, room_kw: float, room_a: float) -> tuple[float, float]:
        """The inverse of `load`: the offers that fill a room in kW, and one in amperes."""
        excess, a_per_kw = self.excess, self.connection.a_per_kw * self._current_ratio
        if not (excess.kw or excess.amperes):
            return room_kw / self.voltage_ratio, room_a / a_per_kw
        by_power_kw = min(room_kw / self.voltage_ratio, excess.highest_offer(room_kw, excess.kw, 1))
        return by_power_kw, excess.highest_offer(room_a, excess.amperes, a_per_kw)

    def beyond_control(self, now_s: float) -> Load:
        """What the car may draw whatever it is sent now."""
        offers, most_kw = self.offers, self.uncontrolled_kw
        if self.is_silent(now_s):
            most_kw = max(most_kw, offers.fallback_kw, offers.held_fallback_kw, offers.held_kw)
            if offers.expires:
                return self.load(most_kw)
            most_kw = max(most_kw, self.read_back_kw)
        return larger(self.load(most_kw), self.stuck) if most_kw else self.stuck

    def ceiling(self, now_s: float) -> Load:
        """The most that the car may draw from now on, unless it is offered more."""
        offers = self.offers
        read_back_kw = 0.0 if offers.expires and self.is_silent(now_s) else self.read_back_kw
        offered = self.load(max(offers.kw, offers.held_kw, read_back_kw))
        return larger(offered, self.beyond_control(now_s))

    def _fits(self, seen: Measurement, offer_kw: float) -> bool:
        if not offer_kw or seen.power_kw <= STANDBY_KW:
            return seen.power_kw <= STANDBY_KW
        most_kw, most_a = self.load(offer_kw)
        if seen.has_currents:
            most_kw = max(most_kw, offer_kw * HIGHEST_VOLTAGE)
        return seen.power_kw <= most_kw * 1.01 + 0.01 and seen.current_a <= most_a * 1.01 + 0.05

    def _tolerance_kw(self, offer_kw: float) -> float:
        """By how much a car that follows its offer may miss it: about 2 A, or 15 %."""
        return max(2.2 / self.connection.a_per_kw, 0.15 * offer_kw)

    def draw(self, offer_kw: float) -> Draw:
        return as_draw(self.load(offer_kw))


def _weights(connection: ConnectionLimits, *, is_uneven: bool) -> tuple[tuple[int, float], ...]:
    return connection.weights + tuple((n, 1.0) for n, _ in connection.imbalance if is_uneven)


def capped(report: Report, offer_kw: float) -> Draw:
    """The least that a car draws under another offer, going by that report."""
    share = max(offer_kw - report.deficit_kw, 0.0) / report.rate_kw if report.rate_kw else 0.0
    return report.floor if share >= 1 else tuple([each * share for each in report.floor])


def _is_repeat(first: Report, second: Report, third: Report) -> bool:
    return (
        first.floor == second.floor == third.floor
        and first.if_stale == second.if_stale == third.if_stale
        and first.deficit_kw == third.deficit_kw
        and not (second.follows_gap or third.follows_gap)
    )


def as_draw(load: Load) -> Draw:
    return load[0], load[1], load[1], load[1]


def larger(one: Load, other: Load) -> Load:
    return one if other is NO_LOAD else (max(one[0], other[0]), max(one[1], other[1]))
