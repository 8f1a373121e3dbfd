"""One transformer's controller: events and the time go in, commands come out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import assert_never
from zoneinfo import ZoneInfo

from controller.control import notices
from controller.control.billing import PriceBook
from controller.control.dispatcher import Dispatcher
from controller.control.headroom import Headroom
from controller.control.memory import SiteMemory
from controller.control.outlook import Outlook
from controller.control.record import StayRecord
from controller.control.replanner import Replanner
from controller.control.roster import Roster
from controller.control.status import build_status
from controller.control.stay import Stay
from controller.control.wants import Want, want_at_shutdown, want_of
from controller.model import events
from controller.model.commands import Notice, RegulationOffer
from controller.model.curves import Constant, Curve
from controller.model.errors import Refused
from controller.model.options import LiveOptions
from controller.model.prices import Prices
from controller.model.site import Driver, Transformer
from controller.model.status import Problem, Status
from controller.model.time import Now
from controller.model.wiring import Wiring
from controller.planning.live import PlanFailed, PlanReply, PlanRequest

Input = events.Event | PlanReply | PlanFailed
Command = Notice | StayRecord | SiteMemory | PlanRequest

_CHECKPOINT_S = 60.0
_PLANS_PER_STEP = 10
_REORDER_WINDOW_S = 300.0


@dataclass(frozen=True)
class Setup:
    transformer: Transformer
    prices: Prices
    timezone: ZoneInfo
    options: LiveOptions = field(default_factory=LiveOptions)
    base_load_kw: Curve = field(default=Constant(0.0))
    drivers: Sequence[Driver] = ()
    reports: bool = True
    """False leaves out per-car plans and stay records, which a replay has no use for."""


class Aggregator:
    """Give it events with `apply`; call `step` when `needs_step` says so, and once a second."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.wiring = Wiring(setup.transformer)
        self.roster = Roster(self.wiring, setup.drivers, setup.timezone)
        self.stays = self.roster.stays
        self.book = PriceBook(setup.prices)
        self.headroom = Headroom(self.wiring, setup.base_load_kw)
        self.dispatcher = Dispatcher(self.wiring, self.headroom.blind_room)
        self.replanner = Replanner(Outlook(self.headroom, setup.options))
        self.needs_step = True
        self._stopping = False
        self._resumed_s: float | None = None
        self._heard_meter_last = False
        self._outbox: list[Command] = []
        self._conditions: dict[str, events.ChargerCondition] = {}
        self._reading_times_s: dict[str | None, float] = {}
        self._plans_to_tell: dict[str, None] = {}
        self._offer_told: RegulationOffer | None = None
        self._offer_is_stale = True
        self._saved: dict[str, tuple[float, object]] = {}

    def restore(
        self,
        records: Iterable[StayRecord],
        ended: Iterable[tuple[str, str]],
        memory: SiteMemory | None,
        now: Now,
    ) -> None:
        """Resumes stored stays. `ended` lists chargers and sessions, oldest first."""
        for charger_id, session in ended:
            self.roster.remember_ended(charger_id, session)
        for record in records:
            if record.max_kw is None and record.charger_id not in self.wiring.chargers:
                record.max_kw = 1.0  # No longer in the configuration; it still gets its receipt.
            record.sequence += 1_000_000
            record.bill.reprice(self.book)
            stay = self.stays[record.charger_id] = self.roster.stay_from(record, now)
            # The last offers were not stored, so each car may hold its highest until it reports.
            stay.draw.resume(stay.hookup.max_kw, record.fallback_kw, now.steady_s)
            self._resumed_s = now.steady_s
        self.needs_step = True

    def apply(self, event: Input, now: Now) -> None:
        """Raises `Refused`, having changed nothing, if the event is impossible."""
        match event:
            case events.Telemetry():
                self._telemetry(event, now)
                return
            case events.LoadReading():
                self._load(event, now)
            case events.Connected():
                self._connect(event, now)
            case events.Requested():
                self._request(event, now)
            case events.Disconnected():
                self._disconnect(event, now)
            case events.ChargerCondition():
                self._conditions[event.charger_id] = event
                if event.charger_id in self.stays:
                    self.stays[event.charger_id].set_condition(event, now)
            case PlanReply():
                self._take_plan(event)
            case PlanFailed():
                self.replanner.failed(event, now)
            case events.PricesChanged():
                self._change_prices(event.prices, now)
            case events.LinkRestored():
                self._tell_everything_again(now)
            case events.RegulationSignal() | events.GridLimit():
                raise Refused("topic: is not supported")
            case events.Stopping():
                self._stopping = True
            case _:
                assert_never(event)
        self.needs_step = True

    def step(self, now: Now) -> list[Command]:
        """Everything that is due, with setpoints first."""
        commands: list[Command] = []
        if not self._is_resuming(now):
            commands += self.dispatcher.dispatch(self._wants(now), self.headroom.room(now), now)
        if (request := self.plan_request(now)) is not None:
            commands.append(request)
        commands += self._outbox
        self._outbox = []
        if self.setup.reports:
            commands += self._reports(now)
        self.needs_step = bool(self._plans_to_tell) and self.setup.reports
        return commands

    def plan_request(self, now: Now) -> PlanRequest | None:
        """The planning that is due, if any. `step` includes it."""
        return None if self._stopping else self.replanner.request(self.stays, self.book.prices, now)

    @property
    def has_stopped(self) -> bool:
        """After `Stopping`: every car has been sent its fallback."""
        return self._stopping and not self.needs_step and not self.dispatcher.raises_pending

    def status(self, now: Now, other_problems: Sequence[Problem] = ()) -> Status:
        problems = [*other_problems] + [
            Problem("charger", f"{each.charger_id}: {each.problem}", each.charger_id)
            for each in self._conditions.values()
            if each.problem
        ]
        stays = self.stays.values()
        return build_status(stays, self.headroom, self.replanner, self.book, problems, now)

    def _wants(self, now: Now) -> list[Want]:
        if self._stopping:
            return [want_at_shutdown(stay) for stay in self.stays.values()]
        options, planner_ok = self.setup.options, self.replanner.failure is None
        price, _ = self.book.at(now.utc_s)
        return [want_of(stay, options, planner_ok, price, now) for stay in self.stays.values()]

    def _is_resuming(self, now: Now) -> bool:
        """After a restart, cars keep their last setpoints for the moment it takes to hear them.

        Acting at once, knowing nothing, would pause them all. An overload ends the wait.
        """
        if self._resumed_s is None:
            return False
        heard_all = all(stay.draw.heard_s > self._resumed_s for stay in self.stays.values())
        informed = heard_all and self._heard_meter_last
        waited = now.steady_s - self._resumed_s >= self.setup.transformer.meter_timeout_s / 2
        if not (informed or waited or self._stopping or self.headroom.is_overloaded(now)):
            return True
        self._resumed_s = None
        for stay in self.stays.values():
            stay.draw.doubt_delivery(now.steady_s)
        return False

    def _connect(self, event: events.Connected, now: Now) -> None:
        if self.roster.knows(event.charger_id, event.session):
            return
        stay = self.roster.new_stay(event, now)
        previous = self.stays.get(stay.id)
        if previous is not None:
            # The charger may go on with the last car's setpoint until it has the new one.
            stay.draw.hold(previous.draw.committed_kw(now.steady_s), now.steady_s)
            stay.draw.doubt_delivery(now.steady_s)
            stay.record.sequence = previous.record.sequence
            self._end(previous, None, now)
        if stay.id in self._conditions:
            stay.set_condition(self._conditions[stay.id], now)
        self.stays[stay.id] = stay
        self.replanner.car_arrived()
        self._wish_changed(stay, now)

    def _request(self, event: events.Requested, now: Now) -> None:
        stay = self.roster.find(event.charger_id, event.session)
        if stay is None:
            raise Refused("session: no such stay is connected here; send connect first")
        if self.roster.amend(stay, event, now):
            self.replanner.update()
            self._wish_changed(stay, now)

    def _wish_changed(self, stay: Stay, now: Now) -> None:
        self._saved.pop(stay.id, None)
        if not stay.remaining_kwh(now) or stay.record.wish.departure_s <= now.utc_s:
            stay.record.plan = None
            self._plans_to_tell[stay.id] = None

    def _disconnect(self, event: events.Disconnected, now: Now) -> None:
        stay = self.roster.find(event.charger_id, event.session)
        if stay is not None:
            self._end(stay, event, now)
        elif event.session is not None:
            # It may have overtaken its own connect.
            self.roster.remember_ended(event.charger_id, event.session)

    def _end(self, stay: Stay, event: events.Disconnected | None, now: Now) -> None:
        left_s = min(event.time_s, now.utc_s) if event and event.time_s else now.utc_s
        late_s = now.utc_s - max(left_s, min(stay.record.metered_until_s, now.utc_s))
        left = Now(now.utc_s - late_s, now.steady_s - late_s)
        stay.meter(0.0, event.energy_kwh if event else None, self.book, left, final=True)
        if stay.record.plan and stay.record.plan.energy_after_kwh(now.utc_s) > 0.1:
            self.replanner.update()
        self.headroom.car_left(stay, now)
        self.roster.remember_ended(stay.id, stay.record.session)
        del self.stays[stay.id]
        self._saved.pop(stay.id, None)
        self._plans_to_tell.pop(stay.id, None)
        self._offer_is_stale = True
        self._outbox.append(notices.receipt(stay, self.book, left))

    def _telemetry(self, event: events.Telemetry, now: Now) -> None:
        stay = self.roster.find(event.charger_id, event.session)
        if stay is None:
            if event.charger_id in self.stays or event.power_kw <= 0:
                return
            raise Refused("session: no stay is connected here; send connect first")
        if _is_overtaken(event.time_s, stay.last_report_time_s):
            return
        age_s = _age_s(event.time_s, self.setup.transformer.charger_timeout_s, now)
        draw = stay.draw
        low_kw, load_kw = draw.span_kw(now.steady_s)[0], draw.load_kw(draw.offer_kw)
        committed_kw = draw.committed_kw(now.steady_s)
        if self._resumed_s is not None:
            draw.adopt(stay.hookup.round_up(event.power_kw * 0.97), event.power_kw, now.steady_s)
            self._heard_meter_last &= draw.heard_s > self._resumed_s
        stay.take_telemetry(event, age_s, self.book, now)
        stay.last_report_time_s = event.time_s
        if draw.reported_kw < low_kw:
            self.headroom.car_drew_less(stay, low_kw - draw.reported_kw)
        freed = self.dispatcher.raises_pending and draw.committed_kw(now.steady_s) < committed_kw
        finished = draw.offer_kw > 0 and not stay.remaining_kwh(now)
        if freed or finished or draw.load_kw(draw.offer_kw) > load_kw + 0.05:
            self.needs_step = True

    def _load(self, event: events.LoadReading, now: Now) -> None:
        if _is_overtaken(event.time_s, self._reading_times_s.get(event.circuit_id)):
            return
        age_s = _age_s(event.time_s, self.setup.transformer.meter_timeout_s, now)
        self.headroom.take_reading(event, now.steady_s - age_s, self.stays.values())
        self._heard_meter_last = True
        if event.time_s is not None:
            self._reading_times_s[event.circuit_id] = event.time_s

    def _take_plan(self, reply: PlanReply) -> None:
        for stay in self.replanner.accept(reply, self.stays):
            self._plans_to_tell[stay.id] = None
        self._offer_is_stale = True

    def _change_prices(self, prices: Prices, now: Now) -> None:
        self.book = PriceBook(prices)
        for stay in self.stays.values():
            stay.record.bill.reprice(self.book)
            stay.wish_changed(now)

    def _tell_everything_again(self, now: Now) -> None:
        for stay in self.stays.values():
            stay.draw.doubt_delivery(now.steady_s)
            if stay.plan_is_current:
                self._plans_to_tell[stay.id] = None
        self._offer_told, self._offer_is_stale = None, True

    def _reports(self, now: Now) -> list[Command]:
        reports: list[Command] = []
        # Plans go out a few at a time, so that a reading never queues behind hundreds of them.
        for charger_id in list(islice(self._plans_to_tell, _PLANS_PER_STEP)):
            del self._plans_to_tell[charger_id]
            stay = self.stays[charger_id]
            reports.append(notices.car_plan(stay, self.book, self.setup.timezone, now))
        if self._offer_is_stale:
            offer = notices.regulation_offer(self.stays.values(), self.setup.options.slot_s, now)
            if offer != self._offer_told:
                reports.append(offer)
            self._offer_told, self._offer_is_stale = offer, False
        for stay in self.stays.values():
            record = stay.record
            saved_s, saved_state = self._saved.get(stay.id, (-math.inf, None))
            if now.steady_s - saved_s >= _CHECKPOINT_S or self._stopping:
                state = (record.bill.cost, record.bill.energy_kwh, record.plan, record.wish)
                self._saved[stay.id] = (now.steady_s, state)
                if state != saved_state:
                    reports.append(stay.snapshot())
        return reports


def _is_overtaken(time_s: float | None, latest_s: float | None) -> bool:
    """A sender whose time falls back by more than the window has had its clock set."""
    return time_s is not None and latest_s is not None and 0 < latest_s - time_s < _REORDER_WINDOW_S


def _age_s(time_s: float | None, timeout_s: float, now: Now) -> float:
    age_s = 0.0 if time_s is None else max(now.utc_s - time_s, 0.0)
    if age_s > timeout_s:
        raise Refused(f"time: the reading is {age_s:.0f} s old; check the sender's clock and ours")
    return age_s
