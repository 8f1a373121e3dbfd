"""One car at one charger, from plug-in to unplugging. Only its own methods change it."""

import math
from dataclasses import replace
from typing import NamedTuple

from controller.control.billing.bill import Bill, PriceBook
from controller.control.billing.metering import book_energy
from controller.control.billing.power_integral import PowerIntegral
from controller.control.estimation.acceptance import AcceptanceEstimator
from controller.control.estimation.car_timeline import CarTimeline
from controller.control.estimation.measurement import DRAWING_KW
from controller.control.estimation.report_reader import ReportReader
from controller.control.estimation.sender_clock import SenderClock
from controller.control.stays.guesses import Guesses, Progress
from controller.control.stays.record import Plan, StayRecord
from controller.control.stays.wishes import Wish, nothing_until
from controller.model.commands import Reason, Setpoint, ShortfallReason
from controller.model.errors import Refused
from controller.model.events import ChargerCondition, Disconnected, Requested, Telemetry
from controller.model.history import PastStay
from controller.model.time import HOUR_S, Now
from controller.model.wiring import Wiring

COMPLETE_KWH = 0.005
_SLOW_CAR_KW = 3.68
_WEAKEST_CABLE_KW = 2.99
"""13 A on one phase."""
_SURELY_STARTED_KWH = 0.5
_SOC_DISAGREEMENT = 0.02
SEQUENCES_SINCE_STORED = 3_600_000
"""A stay is stored before its sequence has grown by this much."""


class PlannedSlot(NamedTuple):
    """What the planner found of the slot in which it planned."""

    scarce_until_s: float = -math.inf
    """Until then, the plans fill a limit that the car is under."""
    has_surplus: bool = False
    """Solar power is planned for, so more than the planned rate would be imported."""


class Stay:
    def __init__(self, record: StayRecord, wiring: Wiring, now: Now) -> None:
        site = wiring.transformer
        self.record = record
        self.id = record.charger_id
        self._take_charger(wiring)
        self.connection = wiring.connection(self.id, record.max_kw, record.phases)
        self.timeline = CarTimeline(site, self.connection, self._setpoints_expire, now.steady_s)
        self.offers = self.timeline.offers
        self.acceptance = AcceptanceEstimator(site.rules.wake_timeout_s)
        self.reader = ReportReader(self.timeline)
        self.priority = self.charger.priority if self.charger else 0
        self.guesses = Guesses()

        self.revision = 0
        """Counts changes of the wish, so that a plan made for an earlier one is recognised."""
        self.plan_is_current = False
        self.planned_max_kw = math.inf
        """The highest rate that the plan counted on."""
        self.planned_slot = PlannedSlot()
        self.unplanned_since_s = now.steady_s
        self.reason = Reason.AWAITING_PLAN
        self.limited_by: str | None = None
        self.was_started_when_complete = False
        self.charger_is_blocked = False

        self._clock = SenderClock(site.charger_timeout_s, trusts_first=True)
        metered_s = now.steady_s - max(now.utc_s - record.metered_until_s, 0.0)
        self._integral = PowerIntegral(metered_s, record.meter.power_kw, self.connection.max_kw)

    def _take_charger(self, wiring: Wiring) -> None:
        self.wiring, self.site = wiring, wiring.transformer
        self.charger = charger = wiring.chargers.get(self.id)
        own_rule = charger.never_pause if charger else None
        self.never_pause = self.site.rules.never_pause if own_rule is None else own_rule
        self._setpoints_expire = charger is None or charger.setpoints_expire
        self._rated_kw = wiring.connection(self.id, None, None).max_kw if charger else 0.0

    @property
    def phases_known(self) -> bool:
        return self.record.phases is not None or not self.charger or len(self.charger.phases) < 3

    @property
    def who(self) -> str:
        return self.record.driver_id or self.record.driver or self.id

    @property
    def full_kw(self) -> float:
        """A car that has not said how fast it is must show it before a plan counts on that."""
        record = self.record
        stated_or_seen_kw = record.max_kw or max(
            record.highest_seen_kw, self.guesses.usual_kw, _SLOW_CAR_KW
        )
        return min(self.connection.max_kw, stated_or_seen_kw)

    @property
    def usable_kw(self) -> float:
        """The highest rate at which energy is expected to arrive."""
        acceptance = self.acceptance
        return min(self.connection.max_kw * acceptance.share, acceptance.observed_kw, self.full_kw)

    @property
    def proven_kw(self) -> float:
        """The rate that can be counted on, whatever was stated."""
        return min(self.usable_kw, max(self.record.highest_seen_kw, _WEAKEST_CABLE_KW))

    @property
    def has_charged(self) -> bool:
        return self.record.meter.energy_kwh > _SURELY_STARTED_KWH

    @property
    def seems_full(self) -> bool:
        return self.acceptance.stays_idle and self.has_charged

    def delivered_kwh(self, now: Now) -> float:
        since_kwh = self._integral.energy_kwh(now.steady_s, self.site.charger_timeout_s)
        return self.record.meter.energy_kwh + since_kwh

    def unheard_for_s(self, now: Now) -> float:
        return now.steady_s - self._integral.since_s

    def remaining_kwh(self, now: Now) -> float:
        return self.left_after_kwh(self.delivered_kwh(now))

    def left_after_kwh(self, delivered_kwh: float) -> float:
        remaining_kwh = self.record.wish.need_kwh - delivered_kwh
        # A car that has finished is not started again for a few watt-hours.
        enough_kwh = 10 * COMPLETE_KWH if self.reason is Reason.COMPLETE else COMPLETE_KWH
        if remaining_kwh <= enough_kwh:
            remaining_kwh += self.record.meter.doubtful_kwh
        return remaining_kwh if remaining_kwh > enough_kwh else 0.0

    def resume(self, now: Now) -> None:
        """Takes over from an earlier process, whose last offer may have been the highest."""
        record, timeline = self.record, self.timeline
        sequence = record.sequence + SEQUENCES_SINCE_STORED
        self.offers.inherit(self.connection.max_kw, record.fallback_kw, sequence, now.steady_s)
        surplus_a = record.surplus_kw * self.connection.a_per_kw
        surplus_a = surplus_a if record.surplus_a is None else record.surplus_a
        timeline.excess.resume(record.surplus_kw, surplus_a, now.steady_s)
        record.meter.resume(record.wish.need_kwh)
        if record.power_until_s is not None and record.power_until_s < now.utc_s:
            until_s = now.steady_s - (now.utc_s - record.power_until_s)
            self._integral.presume(timeline.load(record.fallback_kw)[0], until_s)

    def move_to(self, wiring: Wiring, now: Now) -> None:
        """Follows a reload. A client that is no longer listed goes on at the rating that it had."""
        record, charger = self.record, wiring.chargers.get(self.id)
        if charger is not None or self.charger is not None:
            record.listed = charger is not None
        if charger is None:
            record.max_kw = record.max_kw or self.connection.max_kw
        self._take_charger(wiring)
        self.offers.expires = self._setpoints_expire
        self.acceptance.wake_timeout_s = self.site.rules.wake_timeout_s
        connection = wiring.connection(self.id, record.max_kw, record.phases)
        if not (connection.kw_per_a and self.connection.kw_per_a):
            self.timeline.set_connection(connection)  # Offers in kW need no conversion.
        if connection != self.connection:
            self._rewire(now.steady_s)
        self.outdate_plan(now)

    def follow(self, previous: "Stay", now: Now) -> None:
        """The charger may go on with the last car's setpoint until it has the new one."""
        offers, per_a = previous.offers, self.connection.kw_per_a
        factor = per_a / previous.connection.kw_per_a if per_a else 1.0
        held_kw = max(offers.kw, offers.held_kw, offers.fallback_kw) * factor
        self.offers.inherit(held_kw, 0.0, offers.sequence, now.steady_s)

    def review(self, accepted_risk: float, now: Now) -> None:
        """Guesses anew, from how long the car has stayed and what it has taken."""
        record = self.record
        record.wish = self.guesses.review(
            record.wish, self._progress(now), accepted_risk, now.utc_s
        )

    def needs_review(self, now: Now) -> bool:
        return self.guesses.outlook is not None and self.guesses.are_outdated(
            self.record.wish, self._progress(now), now.utc_s
        )

    def _progress(self, now: Now) -> Progress:
        delivered_kwh = self.delivered_kwh(now)
        likely_kw = min(self.usable_kw, max(self.proven_kw, self.guesses.usual_kw))
        has_its_need = not self.left_after_kwh(delivered_kwh)
        return Progress(delivered_kwh, likely_kw, self.seems_full, has_its_need)

    def recognise_driver(self, priority: int, phases: int | None) -> None:
        self.priority = max(self.charger.priority if self.charger else 0, priority)
        if self.record.phases is None and phases is not None:
            self.record.phases = phases
            self._rewire(self.timeline.heard_s)

    def assign(self, driver_id: str | None, wish: Wish, *, is_blocked: bool) -> None:
        """`wish` is what the driver wants. It is set aside while the driver is blocked."""
        record = self.record
        record.driver_id = driver_id
        record.wish = nothing_until(wish.departure_s) if is_blocked else wish
        record.wish_before_block = wish if is_blocked else None

    def take_request(self, event: Requested, wish: Wish, now: Now) -> None:
        record = self.record
        record.wish = wish
        record.requested_at_s = min(event.time_s or record.requested_at_s, now.utc_s)
        record.changed_by_bay_code |= event.by_bay_code
        record.driver = event.driver or record.driver
        record.max_kw = event.max_kw or record.max_kw
        self._rewire(now.steady_s)
        self.outdate_plan(now)

    def outdate_plan(self, now: Now) -> None:
        self.revision += 1
        if self.plan_is_current:
            self.plan_is_current, self.unplanned_since_s = False, now.steady_s

    def take_plan(
        self, plan: Plan | None, max_kw: float = math.inf, slot: PlannedSlot | None = None
    ) -> None:
        self.planned_slot = slot or PlannedSlot()
        self.record.plan, self.plan_is_current, self.planned_max_kw = plan, True, max_kw

    def note_missed(self, cause: ShortfallReason | None, for_s: float, now: Now) -> None:
        """That cause has held the car back for the time up to now."""
        record = self.record
        record.missed_until_s = now.utc_s
        if cause is not None and self.remaining_kwh(now):
            kwh = max(self.full_kw - self.timeline.reported_kw, 0.0) * for_s / HOUR_S
            # A new dict, since snapshots share it.
            record.missed_kwh = record.missed_kwh | {cause: record.missed_kwh.get(cause, 0) + kwh}

    def note_prices(self, book: PriceBook, now: Now) -> None:
        """What a silent car draws is booked later, perhaps under another tariff."""
        if self.timeline.is_silent(now.steady_s) and self.timeline.ceiling(now.steady_s)[0]:
            self.record.bill.note_prices(
                now.utc_s - min(self.unheard_for_s(now), HOUR_S), now.utc_s, book
            )

    def set_condition(self, condition: ChargerCondition, now: Now) -> None:
        self.charger_is_blocked, most_kw = condition.blocked, 0.0
        if condition.blocked:
            self.acceptance.forget_stop()
        if condition.uncontrolled:
            most_kw = self.wiring.connection(self.id, None, self.record.phases).max_kw
        self.timeline.set_condition(
            is_online=condition.online, uncontrolled_kw=most_kw, now_s=now.steady_s
        )
        self._limit_integral(now, is_raise=False)

    def take_setpoint(
        self, setpoint: Setpoint, offer_kw: float, fallback_kw: float, now: Now
    ) -> None:
        """The two rates are the setpoint's before rounding."""
        timeline, before_kw = self.timeline, self.offers.kw
        may_draw = timeline.reported_kw > DRAWING_KW or timeline.heard_s < self.offers.switched_s
        if before_kw and not offer_kw and may_draw:
            self.record.pauses += self.remaining_kwh(now) > 0
        if offer_kw and not before_kw:
            self.was_started_when_complete = not self.remaining_kwh(now)
        timeline.take_setpoint(
            offer_kw, fallback_kw, setpoint.sequence, setpoint.valid_for_s, now.steady_s
        )
        self.reason, self.limited_by = setpoint.reason, setpoint.limited_by
        if offer_kw != before_kw or timeline.is_silent(now.steady_s):
            self._limit_integral(now, is_raise=offer_kw > before_kw)

    def _limit_integral(self, now: Now, *, is_raise: bool) -> None:
        timeline = self.timeline
        offered_kw = timeline.load(max(self.offers.kw, timeline.uncontrolled_kw))[0]
        ceiling_kw = max(timeline.ceiling(now.steady_s)[0], self.offers.fallback_kw)
        self._integral.limit(offered_kw, ceiling_kw, now.steady_s, is_raise=is_raise)

    def take_telemetry(self, event: Telemetry, book: PriceBook, now: Now, *, adopt: bool) -> None:
        """With `adopt`, what the car draws becomes its offer, as the real one is unknown."""
        if event.power_kw > 3 * max(self._rated_kw, self.connection.max_kw) + 1:
            raise Refused(
                f"power_kw: {event.power_kw:g} is impossible for this car; is it in watts?"
            )
        age_s = self._clock.age_s(event.time_s, now)
        if age_s is None:
            return
        timeline, offers, at_s = self.timeline, self.offers, now.steady_s - age_s
        booked_kwh = self.record.meter.booked_kwh
        self._meter(event, book, now)
        if event.soc is not None:
            self._follow_soc(event.soc)
        power_kw, is_measured = self.reader.power_kw(event, self.record.meter.booked_kwh, at_s)
        self.record.highest_seen_kw = max(self.record.highest_seen_kw, power_kw)
        self._learn_phases(event, power_kw, at_s)

        connection = self.connection
        seen = self.reader.measurement(
            event,
            power_kw,
            at_s,
            is_measured=is_measured,
            phases_known=self.phases_known,
            has_line_to_line=self.wiring.has_line_to_line,
        )
        # A charger that comes back paused has lost its offer, so resuming is a raise.
        if adopt or (event.may_have_restarted and event.limit_a == 0 and not power_kw):
            timeline.adopt(seen)
        has_limit = event.limit_a is not None and connection.kw_per_a > 0
        limit_kw = (event.limit_a or 0.0) * connection.kw_per_a if has_limit else None
        counted_kwh = max(self.record.meter.booked_kwh - booked_kwh, 0.0)
        was_in_touch = not timeline.is_silent(at_s) and offers.told_s < math.inf
        timeline.take_report(seen, at_s, event.sequence, limit_kw, counted_kwh)
        if timeline.has_had_time(at_s):
            # A car that its charger holds back has been offered nothing, so it is not asleep.
            offer_kw = 0.0 if self.charger_is_blocked else offers.kw
            self.acceptance.observe(power_kw, offer_kw, connection, self.phases_known, at_s)
            has_offer = was_in_touch and offer_kw and event.limit_a != 0
            running_s = offers.switched_s if has_offer else math.inf
            self.acceptance.notice_stop(power_kw, running_s, at_s)
        ceiling_kw = max(timeline.ceiling(now.steady_s)[0], offers.fallback_kw)
        self._integral = PowerIntegral(now.steady_s, max(event.power_kw, 0.0), ceiling_kw)
        if timeline.stuck_since_s == math.inf and offers.held_kw and not adopt:
            self._limit_integral(now, is_raise=False)

    def end(self, event: Disconnected, book: PriceBook, now: Now) -> Now:
        """Closes the bill, and returns when the car left."""
        left_s = max(event.time_s or now.utc_s, self.record.metered_until_s)
        late_s = max(now.utc_s - left_s, 0.0)
        left = Now(now.utc_s - late_s, now.steady_s - late_s)
        self._meter(event, book, left)
        self.timeline.leave(now.steady_s)
        return left

    def _meter(self, event: Telemetry | Disconnected, book: PriceBook, now: Now) -> None:
        record = self.record
        power_kw = event.power_kw if isinstance(event, Telemetry) else 0.0
        rated_kw = max(self.connection.max_kw, self.timeline.uncontrolled_kw)
        drawn = self._integral.drawn(power_kw, rated_kw, now.steady_s)
        if self.offers.expires and self.timeline.is_silent(now.steady_s) and drawn.seconds:
            expired_share = max(1 - self.site.setpoint_valid_s / drawn.seconds, 0.0)
            record.meter.unheard_kwh += drawn.likely_kwh * expired_share
        book_energy(record.meter, record.bill, event, drawn, record.wish.need_kwh, book, now.utc_s)
        record.metered_until_s = now.utc_s

    def _follow_soc(self, soc: float) -> None:
        """Cars are often polled seldom, so a value is news only when it has changed."""
        record, delivered_kwh = self.record, self.record.meter.energy_kwh
        is_news = soc != record.reported_soc and soc != record.wish.soc
        record.reported_soc, reckoned = soc, record.wish.soc_after(delivered_kwh)
        # Cars report whole percents, so small differences say nothing.
        if reckoned is None or (is_news and abs(soc - reckoned) > _SOC_DISAGREEMENT):
            record.wish = record.wish.with_soc(soc, delivered_kwh)

    def _learn_phases(self, event: Telemetry, power_kw: float, at_s: float) -> None:
        """Phases are only ever added, since a car that has used one may use it again."""
        known = self.record.phases
        if self.charger is None or len(self.charger.phases) < 3 or known == 3:
            return
        volts = self.charger.voltage or self.site.phase_voltage
        count, is_final = self.reader.phases(event, power_kw, volts, at_s)
        if count == 2 and not self.site.neutral:
            count = 1  # Between two phases, one current shows on both.
        if count > known if known else is_final:
            self.record.phases = count
            self._rewire(at_s)

    def _rewire(self, now_s: float) -> None:
        """Follows a change of the car's phases or of its highest rate."""
        before = self.connection
        self.connection = self.wiring.connection(self.id, self.record.max_kw, self.record.phases)
        self.timeline.rewire(self.connection, now_s)
        if before.kw_per_a != self.connection.kw_per_a:
            self.acceptance = AcceptanceEstimator(self.acceptance.wake_timeout_s)
            self.planned_max_kw = math.inf

    def as_past(self, departure_s: float) -> PastStay:
        record, wish = self.record, self.record.wish
        was_content = wish.need_guessed or self.acceptance.is_idle
        return PastStay(
            arrival_s=record.arrival_s,
            departure_s=departure_s,
            energy_kwh=max(record.bill.energy_kwh, 0.0 if was_content else wish.need_kwh),
            max_kw=min(self.full_kw, max(record.highest_seen_kw, _WEAKEST_CABLE_KW)),
            who=self.who,
            stated_departure_s=None if wish.departure_guessed else wish.departure_s,
            stated_kwh=None if wish.need_guessed else wish.need_kwh,
        )

    def follow_clock(self, step_s: float, now: Now) -> None:
        """Dates its last report by a system clock that has just been set."""
        self.record.metered_until_s = now.utc_s - (now.steady_s - self._integral.since_s)
        self.record.clock_step_s = step_s

    def snapshot(self) -> StayRecord:
        """A copy that later events leave alone."""
        record, bill, offers = self.record, self.record.bill, self.offers
        power_until_s = None
        if offers.expires or self.reason is Reason.SHUTDOWN:
            ends_s = offers.sent_s + self.site.setpoint_valid_s
            ends_s = offers.history[-1].sent_s if self.reason is Reason.SHUTDOWN else ends_s
            power_until_s = record.metered_until_s + max(ends_s - self._integral.since_s, 0.0)
        if offers.sent_s == -math.inf:
            power_until_s = record.power_until_s
        return replace(
            record,
            meter=replace(record.meter),
            bill=Bill(dict(bill.periods), bill.energy_kwh, bill.cost),
            sequence=offers.sequence,
            fallback_kw=max(offers.fallback_kw, offers.held_fallback_kw),
            surplus_kw=self.timeline.excess.kw,
            surplus_a=self.timeline.excess.amperes,
            power_until_s=power_until_s,
        )
