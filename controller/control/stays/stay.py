"""One car at one charger, from plug-in to unplugging."""

import math
from dataclasses import replace

from controller.control.billing.bill import Bill, PriceBook
from controller.control.billing.metering import Drawn, book_energy
from controller.control.estimation.acceptance import DRAWING_KW, AcceptanceEstimator
from controller.control.estimation.car_timeline import CarTimeline
from controller.control.stays.record import StayRecord
from controller.model.commands import Reason
from controller.model.errors import Refused
from controller.model.events import ChargerCondition, Disconnected, Telemetry
from controller.model.history import PastStay
from controller.model.time import HOUR_S, Floats, Now
from controller.model.wiring import Wiring

COMPLETE_KWH = 0.005
_SLOW_CAR_KW = 3.68
_SOC_DISAGREEMENT = 0.02
_PHASE_IN_USE_A = 1.0
_ENOUGH_TO_TELL_PHASES_A = 4.0


class Stay:
    def __init__(self, record: StayRecord, wiring: Wiring, now: Now) -> None:
        site = wiring.transformer
        self.record = record
        self.id = record.charger_id
        self.wiring = wiring
        self.charger = wiring.chargers.get(self.id)
        self.connection = wiring.connection(self.id, record.max_kw, record.phases)
        self._rated_kw = wiring.connection(self.id, None, None).max_kw if self.charger else 0.0
        self.draw = CarTimeline(
            site, self.charger is None or self.charger.setpoints_expire, now.steady_s
        )
        self.acceptance = AcceptanceEstimator(site.rules.wake_timeout_s)
        self.condition = ChargerCondition(self.id)
        self.priority = self.charger.priority if self.charger else 0
        own_rule = self.charger.never_pause if self.charger else None
        self.never_pause = site.rules.never_pause if own_rule is None else own_rule

        self.revision = 0
        """Counts changes of the wish, so that a plan made for an earlier one is recognised."""
        self.plan_is_current = False
        self.planned_max_kw = math.inf
        """The highest rate that the plan counted on."""
        self.unplanned_since_s = now.steady_s
        self.reason = Reason.AWAITING_PLAN
        self.limited_by: str | None = None
        self.switched_s = -math.inf
        """When the offer last went from zero to more, or back."""
        self.earliness_s: Floats | None = None
        """Sorted samples of how long before the stated time this driver may leave."""
        self.last_report_time_s: float | None = None
        self._metered_steady_s = now.steady_s - max(now.utc_s - record.metered_until_s, 0.0)

    @property
    def phases_known(self) -> bool:
        return self.record.phases is not None or not self.charger or len(self.charger.phases) < 3

    @property
    def who(self) -> str:
        return self.record.driver or self.id

    @property
    def full_kw(self) -> float:
        """A car that has not said how fast it is must show it before a plan counts on that."""
        record = self.record
        return min(
            self.connection.max_kw, record.max_kw or max(record.highest_seen_kw, _SLOW_CAR_KW)
        )

    @property
    def usable_kw(self) -> float:
        """The highest rate at which energy is expected to arrive."""
        rate_kw = min(self.connection.max_kw * self.acceptance.share, self.acceptance.observed_kw)
        return min(rate_kw, self.full_kw)

    def delivered_kwh(self, now: Now) -> float:
        elapsed_s = min(now.steady_s - self._metered_steady_s, self.draw.site.charger_timeout_s)
        return self.record.meter.energy_after_kwh(elapsed_s if self.draw.offer_kw else 0.0)

    def remaining_kwh(self, now: Now) -> float:
        remaining_kwh = self.record.wish.need_kwh - self.delivered_kwh(now)
        # A car that has finished is not woken for a last sip.
        enough_kwh = 10 * COMPLETE_KWH if self.reason is Reason.COMPLETE else COMPLETE_KWH
        return remaining_kwh if remaining_kwh > enough_kwh else 0.0

    def slack_s(self, remaining_kwh: float, now: Now) -> float:
        """How long the car can wait and still be ready."""
        return self.record.wish.departure_s - now.utc_s - remaining_kwh / self.usable_kw * HOUR_S

    def wish_changed(self, now: Now) -> None:
        self.revision += 1
        if self.plan_is_current:
            self.plan_is_current, self.unplanned_since_s = False, now.steady_s

    def set_condition(self, condition: ChargerCondition, now: Now) -> None:
        if self.draw.offline and condition.online:
            self.draw.doubt_delivery(now.steady_s)
        if self.condition.uncontrolled and not condition.uncontrolled:
            self.draw.hold(self.uncontrolled_kw, now.steady_s)
            self.draw.doubt_delivery(now.steady_s)
        self.condition, self.draw.offline = condition, not condition.online

    @property
    def uncontrolled_kw(self) -> float:
        if not self.condition.uncontrolled:
            return 0.0
        return self.wiring.connection(self.id, None, self.record.phases).max_kw

    def rewire(self) -> None:
        """Follows a change of the car's phases or of its highest rate."""
        before = self.connection
        self.connection = self.wiring.connection(self.id, self.record.max_kw, self.record.phases)
        if before.kw_per_a != self.connection.kw_per_a:
            self.draw.rescale(self.connection.kw_per_a / before.kw_per_a)
            self.acceptance = AcceptanceEstimator(self.acceptance.wake_timeout_s)
            self.planned_max_kw = math.inf  # No longer what the plan counted on.

    def take_telemetry(
        self, event: Telemetry, age_s: float, book: PriceBook, now: Now, *, adopt: bool
    ) -> None:
        """With `adopt`, what the car draws becomes its offer, as the real one is unknown."""
        most_kw = 3 * max(self._rated_kw, self.connection.max_kw) + 1
        if event.power_kw > most_kw:
            raise Refused(
                f"power_kw: {event.power_kw:g} is impossible for this car; is it in watts?"
            )
        power_kw = max(event.power_kw, 0.0)
        self.record.highest_seen_kw = max(self.record.highest_seen_kw, power_kw)
        self._learn_phases(power_kw, event.current_a)
        self.meter(event, book, now)
        if event.soc is not None:
            self._follow_soc(event.soc)

        if adopt:
            rounding = 0.97 if self.connection.kw_per_a else 1.0
            offered_kw = max(power_kw - self.draw.surplus_kw, 0.0) * rounding
            self.draw.adopt(self.connection.round_up(offered_kw), power_kw, now.steady_s)
        kw_per_a = self.connection.kw_per_a
        limit_kw = None if event.limit_a is None or not kw_per_a else event.limit_a * kw_per_a
        at_s = now.steady_s - age_s
        if self.draw.report(power_kw, at_s, event.sequence, limit_kw):
            self.acceptance.observe(
                power_kw, self.draw.offer_kw, self.connection, self.phases_known, at_s
            )

    def meter(self, event: Telemetry | Disconnected, book: PriceBook, now: Now) -> None:
        record = self.record
        elapsed_s = max(now.steady_s - self._metered_steady_s, 0.0)
        rated_kw = max(self.connection.max_kw, self.uncontrolled_kw)
        likely_kwh = self.draw.reported_kw * min(elapsed_s, 900) / HOUR_S
        drawn = Drawn(elapsed_s, likely_kwh, rated_kw * elapsed_s / HOUR_S, rated_kw)
        book_energy(record.meter, record.bill, event, drawn, record.wish.need_kwh, book, now.utc_s)
        record.metered_until_s, self._metered_steady_s = now.utc_s, now.steady_s

    def switch(self, on: bool, now: Now) -> None:
        self.switched_s = now.steady_s
        interrupted = self.draw.reported_kw > DRAWING_KW and self.remaining_kwh(now) > 0
        if not on and interrupted:
            self.record.pauses += 1

    def as_past(self, departure_s: float) -> PastStay:
        record, wish = self.record, self.record.wish
        was_content = wish.need_guessed or self.acceptance.asleep_since_s is not None
        return PastStay(
            arrival_s=record.arrival_s,
            departure_s=departure_s,
            energy_kwh=max(record.bill.energy_kwh, 0.0 if was_content else wish.need_kwh),
            max_kw=self.full_kw,
            who=self.who,
            stated_departure_s=None if wish.departure_guessed else wish.departure_s,
        )

    def snapshot(self) -> StayRecord:
        """A copy that later events leave alone."""
        record, bill = self.record, self.record.bill
        return replace(
            record,
            meter=replace(record.meter),
            bill=Bill(dict(bill.periods), bill.energy_kwh, bill.cost),
            fallback_kw=max(self.draw.fallback_kw, self.draw.held_fallback_kw),
            surplus_kw=self.draw.surplus_kw,
        )

    def _follow_soc(self, soc: float) -> None:
        wish, delivered_kwh = self.record.wish, self.record.meter.energy_kwh
        reckoned = wish.soc_after(delivered_kwh)
        # Cars report whole percents, so small differences say nothing.
        if reckoned is None or abs(soc - reckoned) > _SOC_DISAGREEMENT:
            self.record.wish = wish.with_soc(soc, delivered_kwh)

    def _learn_phases(self, power_kw: float, current_a: tuple[float, ...] | None) -> None:
        if self.charger is None or len(self.charger.phases) < 3:
            return
        volts = self.charger.voltage or self.wiring.transformer.voltage
        offered_a = max(self.draw.offer_kw, self.draw.held_kw) / self.connection.kw_per_a
        seen = None
        if current_a and max(current_a) >= _ENOUGH_TO_TELL_PHASES_A:
            if len(current_a) == 3:
                seen = max(n for n, amps in enumerate(current_a, 1) if amps > _PHASE_IN_USE_A)
            else:
                seen = min(max(round(power_kw * 1000 / volts / current_a[0]), 1), 3)
        elif offered_a and power_kw * 1000 / volts > 2.5 * offered_a:
            seen = 3
        # Phases are only ever added, since a car that has used one may use it again.
        if seen is not None and seen > (self.record.phases or 0):
            self.record.phases = seen
            self.rewire()
