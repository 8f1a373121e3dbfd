"""One transformer's controller: events and the time go in, commands come out.

It routes events to the state that they change, and runs the control cycle in `_control`.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import assert_never
from zoneinfo import ZoneInfo

from controller.control.billing.bill import PriceBook
from controller.control.dispatch.dispatcher import Decision, dispatch
from controller.control.dispatch.following import following
from controller.control.dispatch.power_request import PowerRequest
from controller.control.dispatch.requests import request_at_shutdown, request_of
from controller.control.estimation.expected_base import ExpectedBase
from controller.control.estimation.load_history import LoadHistory
from controller.control.estimation.room import Room, estimate
from controller.control.grid.limits import GridLimits
from controller.control.grid.peaks import PeakTracker
from controller.control.grid.regulation import RegulationMarket
from controller.control.memory import SiteMemory
from controller.control.reconfiguration import (
    DeviceChanges,
    carry_over,
    last_setpoint,
    stays_to_close,
)
from controller.control.reporting import alerts, notices
from controller.control.reporting.reporter import Reporter
from controller.control.reporting.status import build_status
from controller.control.scheduling.problem_builder import ProblemBuilder
from controller.control.scheduling.replanner import Replanner
from controller.control.stays.late_connects import LateConnects
from controller.control.stays.record import StayRecord
from controller.control.stays.registry import StayRegistry
from controller.control.stays.restart import Restart
from controller.control.stays.stay import Stay
from controller.model import events
from controller.model.commands import Notice, Setpoint
from controller.model.curves import Constant, Curve
from controller.model.drivers import Directory
from controller.model.errors import Refused
from controller.model.history import OpenStay, PastStay
from controller.model.options import LiveOptions, Objective, Scheme
from controller.model.prices import Prices
from controller.model.site import Driver, Transformer
from controller.model.status import Alert, Status
from controller.model.time import Now
from controller.model.wiring import POWER_LIMIT, Wiring
from controller.planning.forecast.base_load import BaseLoadForecast
from controller.planning.forecast.history import History
from controller.planning.live import PlanFailed, PlanReply, PlanRequest

Input = events.Event | PlanReply | PlanFailed
Command = Notice | StayRecord | SiteMemory | PlanRequest

_ONLY_TELLING_S = 0.25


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
        self.book = PriceBook(setup.prices)
        self.needs_step = True
        self._expected_base = ExpectedBase(setup.base_load_kw)
        self._decision = Decision()
        self._restart = Restart(setup.transformer, [], 0.0)
        self._late_connects = LateConnects()
        self._stopping = self._has_reading = False
        self._has_news = True
        self._dispatched_s, self._observed_s = float("-inf"), float("inf")
        self._outbox: list[Command] = []
        self._assemble(SiteMemory())

    def _assemble(self, memory: SiteMemory) -> None:
        setup, options, timezone = self.setup, self.setup.options, self.setup.timezone
        self._memory = memory
        may_export = setup.prices.export_per_kwh is not None or self._expected_base.is_ever_negative
        self.loads = LoadHistory(self.wiring, may_export=may_export or memory.has_exported)
        self.grid_limits = GridLimits(memory.grid_limits)
        self.peaks = PeakTracker(memory.peaks_kw, setup.prices.peak_interval_s, timezone)
        self.market = RegulationMarket(options, memory.promises, setup.transformer.meter_timeout_s)
        self._history = History(memory.stays, timezone)
        errors_kw = memory.base_error_kw if options.anticipates else {}
        self._forecast = BaseLoadForecast(setup.base_load_kw, timezone, errors_kw)
        builder = ProblemBuilder(
            self.wiring,
            self.grid_limits,
            options,
            self._forecast,
            self._history,
            self.peaks,
            self.market,
        )
        habits = self._history if options.anticipates else None
        self.registry = StayRegistry(self.wiring, setup.drivers, timezone, habits)
        self.stays = self.registry.stays
        self.replanner = Replanner(builder)
        self.reporter = Reporter(self.stays, builder, memory, timezone)

    def restore(
        self,
        records: Iterable[StayRecord],
        ended: Iterable[tuple[str, str]],
        memory: SiteMemory | None,
        now: Now,
    ) -> None:
        """Resumes from the store, before any event. `ended` lists the oldest sessions first."""
        self._assemble(memory or SiteMemory())
        for charger_id, session in ended:
            self.registry.remember_ended(charger_id, session)
        for record in records:
            record.bill.reprice(self.book)
            self.loads.car_changed(self.registry.resume(record, now).timeline)
        self._restart = Restart(self.setup.transformer, self.stays.values(), now.steady_s)
        self._plans_changed([], now)

    def reconfigure(self, setup: Setup, changes: DeviceChanges, now: Now) -> list[Setpoint]:
        """Applies a reload, and returns the stops for the chargers that it removes.

        The time zone, the options and the cars' timing must be the same. Prices come as an event.
        """
        wiring, builder, before = Wiring(setup.transformer), self.replanner.builder, self.setup
        closed = stays_to_close(self.stays.values(), wiring, changes, now)
        stops = [last_setpoint(stay, now) for stay in closed]
        for stay in closed:
            self._end(stay, events.Disconnected(stay.id), now)
            self.reporter.mention(alerts.charger_removed(stay), now)
            # Its car needs a moment to stop, and is no longer counted.
            ready_s = now.steady_s + 2 * setup.transformer.reaction_s
            self._decision = replace(self._decision, ramp_ready_s=ready_s)
        if setup.base_load_kw is not before.base_load_kw:
            self._expected_base = ExpectedBase(setup.base_load_kw)
            self._forecast.expected_kw = setup.base_load_kw
            self._memory.base_error_kw.clear()
            self._plan_all_again(now)
        if (interval_s := setup.prices.peak_interval_s) != before.prices.peak_interval_s:
            self.peaks = PeakTracker(self._memory.peaks_kw, interval_s, setup.timezone)
        self.setup, self.wiring, builder.wiring, builder.peaks = setup, wiring, wiring, self.peaks
        may_export = setup.prices.export_per_kwh is not None or self._expected_base.is_ever_negative
        self.loads = carry_over(
            self.loads,
            self.stays.values(),
            wiring,
            changes,
            self._grid_limit_kw(now),
            now,
            may_export=may_export or self._memory.has_exported,
        )
        for stay in self.registry.reconfigure(wiring, setup.drivers):
            self.loads.car_changed(stay.timeline)
            stay.outdate_plan(now)
        for charger_id in wiring.chargers:
            self._restart.heard(charger_id, has_reported=False)
        self.reporter.plans_changed([])
        self.needs_step = self._has_news = True
        return stops

    def checkpoint(self) -> list[StayRecord | SiteMemory]:
        """Everything that another daemon needs to take over."""
        return [*(stay.snapshot() for stay in self.stays.values()), self._memory.snapshot()]

    def open_stays(self) -> dict[str, OpenStay]:
        return {
            name: OpenStay(each.session, each.arrival_s, each.meter.energy_kwh, each.driver)
            for name, each in ((name, stay.record) for name, stay in self.stays.items())
        }

    def learn(self, stay: PastStay) -> None:
        """Adds a stay from before this controller ran to what it knows of the site."""
        self._history.add(stay)

    def take_drivers(self, directory: Directory, now: Now) -> None:
        """The stored drivers, at the start and after each change. It applies to open stays too."""
        for stay in self.registry.take_directory(directory, now):
            self.loads.car_changed(stay.timeline)
            self.replanner.update()
            self._wish_changed(stay, now)
            self.needs_step = self._has_news = True
        if directory.erased_tags and self._history.forget(directory.erased_tags):
            self.reporter.save_memory_now()

    def shows_overload(self, event: Input) -> bool:
        """Reads nothing that changes, so any thread may ask."""
        return isinstance(event, events.LoadReading) and self.loads.is_exceeded_by(event)

    def apply(self, event: Input, now: Now) -> None:
        """Raises `Refused`, having changed nothing, if the event is impossible."""
        match event:
            case events.Telemetry():
                if not self._take_telemetry(event, now):
                    return
            case events.LoadReading():
                self.loads.take_reading(event, self._grid_limit_kw(now), now)
                self._memory.has_exported |= (event.power_kw or 0.0) < -0.5
                self.needs_step = self._has_reading = True
                return
            case events.RegulationSignal():
                self.market.take_signal(event, now)
            case events.Connected():
                self._connect(event, now)
            case events.Requested():
                self._request(event, now)
            case events.Disconnected():
                self._disconnect(event, now)
            case events.ChargerCondition():
                if (stay := self.registry.set_condition(event, now)) is not None:
                    self.loads.car_changed(stay.timeline)
            case PlanReply():
                self._plans_changed(self.replanner.accept(event, self.stays), now)
            case PlanFailed():
                self.replanner.failed(event, now)
            case events.GridLimit():
                self.grid_limits.take(event, now.utc_s)
                self.reporter.save_memory_now()
                self._plan_all_again(now)
            case events.PricesChanged():
                self.book = PriceBook(event.prices)
                for stay in self.stays.values():
                    stay.record.bill.reprice(self.book)
                self._plan_all_again(now)
            case events.LinkRestored():
                for stay in self.stays.values():
                    stay.timeline.lose_track(now.steady_s)
                    self.loads.car_changed(stay.timeline)
                self.reporter.tell_all_again()
            case events.Stopping():
                self._stopping = True
                for charger_id in self._late_connects.due(float("inf")):
                    self._admit_held(charger_id, now)
                self.reporter.save_memory_now()
                for stay in self.stays.values():
                    self.reporter.save_now(stay)
            case _:
                assert_never(event)
        self.needs_step = self._has_news = True

    def step(self, now: Now, rest_s: float = 0.0) -> list[Command]:
        return list(self.commands(now, rest_s))

    def commands(
        self, now: Now, rest_s: float = 0.0, plans_wait: bool = False
    ) -> Iterator[Command]:
        """Everything that is due. Setpoints come first, so that no later fault can hold them back.

        With `rest_s`, readings that the offers still fit are acted on only that often. With
        `plans_wait`, plans are neither asked for nor told until a later step.
        """
        self.loads.update(now.steady_s)
        room = self._room(now)
        is_resting = self._may_rest(room, rest_s, now)
        self._has_news = self._has_reading = False
        if not is_resting:
            yield from self._control(room, now)
        yield from self._take_outbox()
        if not is_resting:
            self._observe(room, now)
            yield from self._take_outbox()
            if self.setup.reports:
                for stay in self.registry.follow_clock(now):
                    self.reporter.save_now(stay)
                yield from self.reporter.records_due(self.book, room, now)
        if plans_wait:
            self.needs_step = self.setup.reports and self.reporter.has_more
            return
        if (request := self.plan_request(now, room)) is not None:
            yield request
        if self.setup.reports:
            yield from self.reporter.notices_due(self.book, room, now)
        self.needs_step = self.setup.reports and self.reporter.has_more

    def _control(self, room: Room, now: Now) -> list[Setpoint]:
        """The control cycle, after `estimate` has given the room: requests, then setpoints."""
        self._dispatched_s = now.steady_s
        if self._restart.is_waiting:
            self._restart.review(room, now.steady_s, give_up=self._stopping)
            if self._restart.is_waiting:
                return []
        requests = self._requests(room, now)
        self._decision = dispatch(requests, room, self.wiring, self._decision, now)
        for stay, setpoint, offer_kw, fallback_kw in self._decision.orders:
            if offer_kw != stay.offers.kw:
                self.loads.car_changed(stay.timeline)
            stay.take_setpoint(setpoint, offer_kw, fallback_kw, now)
        return [order.setpoint for order in self._decision.orders]

    def _room(self, now: Now) -> Room:
        expected_kw = self._expected_base.now_and_rise_kw(now.utc_s)
        room = estimate(self.loads, expected_kw, self._grid_limit_kw(now), now.steady_s)
        base_kw, is_planned = (
            room.base[POWER_LIMIT],
            self.setup.options.scheme is not Scheme.BASELINE,
        )
        if (
            self.book.prices.peak_per_kw
            and base_kw is not None
            and is_planned
            and not self._stopping
        ):
            room.below_peak_kw = self.peaks.allowed_kw(now.utc_s) - base_kw + 1e-3
        return room

    def _requests(self, room: Room, now: Now) -> list[PowerRequest]:
        stays = [stay for stay in self.stays.values() if not self._restart.is_orphan(stay.id)]
        if self._stopping:
            return [request_at_shutdown(stay) for stay in stays]
        options, lacks_plan = self.setup.options, self.replanner.lacks_plan
        price, _ = self.book.at(now.utc_s)
        requests = [request_of(stay, options, lacks_plan(stay, now), price, now) for stay in stays]
        call = self.market.call(now)
        return requests if call is None else following(requests, call, room, self.wiring, now)

    def plan_request(self, now: Now, room: Room | None = None) -> PlanRequest | None:
        """The planning that is due, if any. `step` includes it."""
        if self._stopping:
            return None
        if room is None:
            self.loads.update(now.steady_s)
        return self.replanner.request(self.stays, self.book.prices, room or self._room(now), now)

    @property
    def has_stopped(self) -> bool:
        """After `Stopping`: every car has been sent its fallback."""
        return self._stopping and not self.needs_step and not self._decision.raises_pending

    def status(self, now: Now, other_problems: Sequence[Alert] = ()) -> Status:
        room = self._room(now)
        problems = [
            *alerts.of_meters(self.loads, room, self.setup.timezone, now),
            *alerts.of_planning(self.replanner),
            *other_problems,
            *alerts.of_chargers(self.registry.conditions.values()),
            *self.reporter.mentions(now),
        ]
        return build_status(self.stays.values(), self.replanner, room, self.book, problems, now)

    def _grid_limit_kw(self, now: Now) -> float:
        """It applies a little early, so that the cars are down when it starts."""
        ahead_s = 2 * self.setup.transformer.reaction_s
        return self.grid_limits.lowest_kw(now.utc_s, now.utc_s + ahead_s)

    def _may_rest(self, room: Room, rest_s: float, now: Now) -> bool:
        rest_s = min(rest_s, self.setup.transformer.reaction_s / 2)
        if not self._decision.holds_cars_back:
            rest_s *= 2  # More room would change nothing.
        if self.reporter.has_more and not self._has_reading:
            # This step is only for the next few plans.
            rest_s = max(rest_s, _ONLY_TELLING_S)
        if self._has_news or now.steady_s - self._dispatched_s >= rest_s:
            return False
        return self._decision.still_fits(room) and not room.is_overloaded

    def _take_outbox(self) -> list[Command]:
        commands, self._outbox = self._outbox, []
        return commands

    def _observe(self, room: Room, now: Now) -> None:
        """Feeds the present load to everything that learns from it or settles by it."""
        base_kw, measured_kw = room.base[POWER_LIMIT], room.measured[POWER_LIMIT]
        if base_kw is not None:
            cars_kw = (stay.timeline.reported_kw for stay in self.stays.values())
            self.peaks.observe(base_kw + sum(cars_kw) if measured_kw is None else measured_kw, now)
            if measured_kw is not None and self.setup.options.anticipates:
                self._forecast.observe(base_kw, now.utc_s)
        slot_s = self.setup.options.slot_s
        if now.utc_s // slot_s != self._observed_s // slot_s:
            self._plans_changed([], now)
            for stay in self.registry.abandoned(now):
                self._end_unheard(stay, now)
        for charger_id in self._late_connects.due(now.steady_s):
            self._admit_held(charger_id, now)
        for stay in self._restart.take_orphans(room, now.steady_s):
            self._end_unheard(stay, now)
            self.reporter.mention(alerts.charger_removed(stay), now)
        settlements = self.market.meter(self.stays.values(), room.to_keep[POWER_LIMIT], now)
        if self.market.make_firm(self.book.prices, self._observed_s, now) or settlements:
            self._outbox += settlements
            self.reporter.save_memory_now()
            self.reporter.plans_changed([])
        self._observed_s = now.utc_s

    def _take_telemetry(self, event: events.Telemetry, now: Now) -> bool:
        """True if the dispatcher should look at once."""
        stay = self.registry.find(event.charger_id, event.session)
        if stay is None:
            if event.charger_id in self.stays or event.power_kw <= 0:
                return False
            raise Refused("session: no stay is connected here; send connect first")
        timeline = stay.timeline
        before_kw, before_a = timeline.ceiling(now.steady_s)
        was_stuck = timeline.stuck_since_s
        stay.take_telemetry(event, self.book, now, adopt=self._restart.is_waiting)
        self.loads.car_changed(timeline)
        self._restart.heard(stay.id, has_reported=True)
        if self._stopping:
            self.reporter.save_now(stay)
        after_kw, after_a = timeline.ceiling(now.steady_s)
        takes_more = after_kw > before_kw + 0.05 or after_a > before_a + 0.2
        has_freed_room = self._decision.raises_pending and after_kw < before_kw
        has_finished = stay.offers.kw > 0 and not stay.remaining_kwh(now)
        is_newly_stuck = timeline.stuck_since_s < was_stuck
        return takes_more or has_freed_room or has_finished or is_newly_stuck or self._stopping

    def _connect(self, event: events.Connected, now: Now) -> None:
        self._restart.heard(event.charger_id, has_reported=False)
        is_held = event.session == self._late_connects.session(event.charger_id)
        if is_held or self.registry.knows(event.charger_id, event.session):
            return
        self._admit_held(event.charger_id, now)
        stay, previous = self.registry.new_stay(event, now), self.stays.get(event.charger_id)
        if previous is None or self._stopping or not self._late_connects.hold(event, previous, now):
            self._admit(stay, event, now)

    def _admit_held(self, charger_id: str, now: Now) -> None:
        if (event := self._late_connects.release(charger_id)) is not None:
            with suppress(Refused):  # It was checked as it came, but a reload may have followed.
                self._admit(self.registry.new_stay(event, now), event, now)

    def _admit(self, stay: Stay, event: events.Connected, now: Now) -> None:
        if (previous := self.stays.get(stay.id)) is not None:
            stay.follow(previous, now)
            self._end(previous, events.Disconnected(stay.id, time_s=event.time_s), now)
        self.registry.admit(stay, now)
        self.loads.car_changed(stay.timeline)
        self.replanner.car_arrived()
        self._wish_changed(stay, now)

    def _request(self, event: events.Requested, now: Now) -> None:
        self._admit_held(event.charger_id, now)
        stay = self.registry.find(event.charger_id, event.session)
        if stay is None:
            raise Refused("session: no such stay is connected here; send connect first")
        if self.registry.amend(stay, event, now):
            self.loads.car_changed(stay.timeline)
            self.replanner.update()
            self._wish_changed(stay, now)

    def _wish_changed(self, stay: Stay, now: Now) -> None:
        self.reporter.save_now(stay)
        if not stay.remaining_kwh(now) or stay.record.wish.departure_s <= now.utc_s:
            stay.take_plan(None)
            self._plans_changed([stay], now)

    def _disconnect(self, event: events.Disconnected, now: Now) -> None:
        if event.session in (None, self._late_connects.session(event.charger_id)):
            self._admit_held(event.charger_id, now)
        stay = self.registry.find(event.charger_id, event.session)
        if stay is not None:
            self._end(stay, event, now)
            self._admit_held(event.charger_id, now)
        elif event.session is not None:
            # It may have overtaken its own connect.
            self.registry.remember_ended(event.charger_id, event.session)

    def _end_unheard(self, stay: Stay, now: Now) -> None:
        self._end(stay, events.Disconnected(stay.id, time_s=stay.record.metered_until_s), now)

    def _end(self, stay: Stay, event: events.Disconnected, now: Now) -> None:
        left = stay.end(event, self.book, now)
        if stay.record.plan and stay.record.plan.energy_after_kwh(now.utc_s) > 0.1:
            self.replanner.update()
        self._restart.heard(stay.id, has_reported=True)
        self.loads.car_left(stay.timeline)
        self.registry.remove(stay, now)
        self.reporter.forget(stay)
        self._plans_changed([], now)
        if left.utc_s > stay.record.arrival_s:
            self.learn(stay.as_past(left.utc_s))
        self._outbox.append(notices.receipt(stay, self.book, self._room(now), left))

    def _plans_changed(self, stays: list[Stay], now: Now) -> None:
        self.reporter.plans_changed(stays)
        if self.setup.options.objective is Objective.REVENUE:
            self.market.take_plans(self.stays.values(), now)

    def _plan_all_again(self, now: Now) -> None:
        self.reporter.plans_changed([])
        for stay in self.stays.values():
            stay.outdate_plan(now)
