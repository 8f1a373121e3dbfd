"""One transformer's controller: events and the time go in, commands come out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import assert_never
from zoneinfo import ZoneInfo

from controller.control.billing.bill import PriceBook
from controller.control.dispatch.dispatcher import Dispatcher
from controller.control.dispatch.following import follow
from controller.control.dispatch.requests import PowerRequest, request_at_shutdown, request_of
from controller.control.estimation.headroom import Headroom, Room
from controller.control.estimation.readings import Readings
from controller.control.grid.limits import GridLimits
from controller.control.grid.peaks import PeakTracker
from controller.control.grid.regulation import RegulationMarket
from controller.control.memory import SiteMemory
from controller.control.reporting import notices
from controller.control.reporting.reporter import Reporter
from controller.control.reporting.status import build_status
from controller.control.scheduling.problem_builder import ProblemBuilder
from controller.control.scheduling.replanner import Replanner
from controller.control.stays.record import StayRecord
from controller.control.stays.registry import StayRegistry
from controller.control.stays.stay import Stay
from controller.model import events
from controller.model.commands import Notice
from controller.model.curves import Constant, Curve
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
        self._stopping = False
        self._has_news = True
        self._has_reading = False
        self._dispatched_s = float("-inf")
        self._stepped_s = float("inf")
        self._outbox: list[Command] = []
        self._conditions: dict[str, events.ChargerCondition] = {}
        self._assemble(SiteMemory())

    def _assemble(self, memory: SiteMemory) -> None:
        setup, options, timezone = self.setup, self.setup.options, self.setup.timezone
        self._memory = memory
        self.headroom = Headroom(self.wiring, setup.base_load_kw, GridLimits(memory.grid_limits))
        self.problem_builder = ProblemBuilder(
            self.headroom,
            options,
            BaseLoadForecast(
                setup.base_load_kw, timezone, memory.base_error_kw if options.anticipates else {}
            ),
            History(memory.stays, timezone),
            PeakTracker(memory.peaks_kw, setup.prices.peak_interval_s, timezone),
            RegulationMarket(options, memory.promises),
        )
        habits = self.problem_builder.history if options.anticipates else None
        self.registry = StayRegistry(self.wiring, setup.drivers, timezone, habits)
        self.stays = self.registry.stays
        self.readings = Readings(self.registry, self.headroom)
        self.dispatcher = Dispatcher(self.wiring, self.headroom.blind_room)
        self.replanner = Replanner(self.problem_builder)
        self.reporter = Reporter(self.stays, self.problem_builder, memory, timezone)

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
            self.registry.resume(record, now)
        self.readings.resume(now)
        self._plans_changed([], now)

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
        self.problem_builder.history.add(stay)

    def shows_overload(self, event: Input) -> bool:
        """Reads nothing that changes, so any thread may ask."""
        return isinstance(event, events.LoadReading) and self.headroom.is_exceeded_by(event)

    def apply(self, event: Input, now: Now) -> None:
        """Raises `Refused`, having changed nothing, if the event is impossible."""
        match event:
            case events.Telemetry():
                pending = self.dispatcher.raises_pending
                if not self.readings.take_telemetry(event, self.book, pending, now):
                    return
            case events.LoadReading():
                self.readings.take_load(event, now)
                self.needs_step = self._has_reading = True
                return
            case events.RegulationSignal():
                self.problem_builder.market.take_signal(
                    event.value, self.readings.signal_time_s(event, now)
                )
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
                self._plans_changed(self.replanner.accept(event, self.stays), now)
            case PlanFailed():
                self.replanner.failed(event, now)
            case events.GridLimit():
                self.headroom.grid_limits.take(event, now.utc_s)
                self.reporter.save_memory_now()
                self._plan_all_again(now)
            case events.PricesChanged():
                self.book = PriceBook(event.prices)
                for stay in self.stays.values():
                    stay.record.bill.reprice(self.book)
                self._plan_all_again(now)
            case events.LinkRestored():
                for stay in self.stays.values():
                    stay.draw.doubt_delivery(now.steady_s)
                self.reporter.tell_all_again()
            case events.Stopping():
                self._stopping = True
                self.reporter.save_memory_now()
                for stay in self.stays.values():
                    self.reporter.save_now(stay)
            case _:
                assert_never(event)
        self.needs_step = self._has_news = True

    def step(self, now: Now, rest_s: float = 0.0) -> list[Command]:
        """Everything that is due, with setpoints first.

        With `rest_s`, readings that the offers still fit are acted on only that often.
        """
        commands: list[Command] = []
        room = self._room(now)
        if not self._may_rest(room, rest_s, now):
            self._dispatched_s = now.steady_s
            self._observe(room, now)
            if not self.readings.is_resuming(now, give_up=self._stopping):
                commands += self.dispatcher.dispatch(self._requests(now), room, now)
        self._has_news = self._has_reading = False
        if (request := self.plan_request(now)) is not None:
            commands.append(request)
        commands += self._outbox
        self._outbox = []
        if self.setup.reports:
            commands += self.reporter.due(self.book, now)
        self.needs_step = self.setup.reports and self.reporter.has_more
        return commands

    def plan_request(self, now: Now) -> PlanRequest | None:
        """The planning that is due, if any. `step` includes it."""
        return None if self._stopping else self.replanner.request(self.stays, self.book.prices, now)

    @property
    def has_stopped(self) -> bool:
        """After `Stopping`: every car has been sent its fallback."""
        return self._stopping and not self.needs_step and not self.dispatcher.raises_pending

    def status(self, now: Now, other_problems: Sequence[Alert] = ()) -> Status:
        problems = [*other_problems] + [
            Alert("charger", f"{each.charger_id}: {each.problem}", each.charger_id)
            for each in self._conditions.values()
            if each.problem
        ]
        return build_status(self.stays.values(), self.replanner, self.book, problems, now)

    def _may_rest(self, room: Room, rest_s: float, now: Now) -> bool:
        rest_s = min(rest_s, self.setup.transformer.reaction_s / 2)
        if self.reporter.has_more and not self._has_reading:
            # This step is only for the next few plans.
            rest_s = max(rest_s, _ONLY_TELLING_S)
        if self._has_news or now.steady_s - self._dispatched_s >= rest_s:
            return False
        return self.dispatcher.still_fits(room) and not self.headroom.is_overloaded(now)

    def _observe(self, room: Room, now: Now) -> None:
        """Feeds the present load to everything that learns from it or settles by it."""
        problem_builder, base_kw = self.problem_builder, self.headroom.base(POWER_LIMIT, now)
        measured_kw = self.headroom.measured(POWER_LIMIT, now)
        if base_kw is not None:
            cars_kw = (stay.draw.reported_kw for stay in self.stays.values())
            load_kw = base_kw[0] + sum(cars_kw) if measured_kw is None else measured_kw
            problem_builder.peaks.observe(load_kw, now)
            if measured_kw is not None and self.setup.options.anticipates:
                problem_builder.forecast.observe(base_kw[0], now.utc_s)
        slot_s = self.setup.options.slot_s
        if now.utc_s // slot_s != self._stepped_s // slot_s:
            self._plans_changed([], now)
            for stay in self.registry.abandoned(now):
                self._end(
                    stay, events.Disconnected(stay.id, time_s=stay.record.metered_until_s), now
                )
        settlements = problem_builder.market.meter(
            self.stays.values(), room.to_keep[POWER_LIMIT], now
        )
        if problem_builder.market.make_firm(self.book.prices, self._stepped_s, now) or settlements:
            self._outbox += settlements
            self.reporter.save_memory_now()
            self.reporter.plans_changed([])
        self._stepped_s = now.utc_s

    def _requests(self, now: Now) -> list[PowerRequest]:
        if self._stopping:
            return [request_at_shutdown(stay) for stay in self.stays.values()]
        options, let_down = self.setup.options, self.replanner.has_let_down
        price, _ = self.book.at(now.utc_s)
        requests = [
            request_of(s, options, let_down(s, now), price, now) for s in self.stays.values()
        ]
        call_kw = self.problem_builder.market.call_kw(now)
        if call_kw is not None:
            follow(requests, self.problem_builder.market.baseline_kw(now.utc_s) - call_kw)
        return requests

    def _room(self, now: Now) -> Room:
        room, base_kw = self.headroom.room(now), self.headroom.base(POWER_LIMIT, now)
        regulated = self.setup.options.scheme is not Scheme.BASELINE and not self._stopping
        if self.book.prices.peak_per_kw and base_kw is not None and regulated:
            below_peak_kw = self.problem_builder.peaks.allowed_kw(now.utc_s) - base_kw[0]
            return replace(room, below_peak_kw=below_peak_kw + 1e-3)
        return room

    def _connect(self, event: events.Connected, now: Now) -> None:
        if self.registry.knows(event.charger_id, event.session):
            return
        stay = self.registry.new_stay(event, now)
        previous = self.stays.get(stay.id)
        if previous is not None:
            # The charger may go on with the last car's setpoint until it has the new one.
            stay.draw.hold(previous.draw.committed_kw(now.steady_s), now.steady_s)
            stay.draw.doubt_delivery(now.steady_s)
            stay.record.sequence = previous.record.sequence
            self._end(previous, events.Disconnected(stay.id, time_s=event.time_s), now)
        if stay.id in self._conditions:
            stay.set_condition(self._conditions[stay.id], now)
        self.stays[stay.id] = stay
        self.replanner.car_arrived()
        self._wish_changed(stay, now)

    def _request(self, event: events.Requested, now: Now) -> None:
        stay = self.registry.find(event.charger_id, event.session)
        if stay is None:
            raise Refused("session: no such stay is connected here; send connect first")
        if self.registry.amend(stay, event, now):
            self.replanner.update()
            self._wish_changed(stay, now)

    def _wish_changed(self, stay: Stay, now: Now) -> None:
        self.reporter.save_now(stay)
        if not stay.remaining_kwh(now) or stay.record.wish.departure_s <= now.utc_s:
            stay.record.plan = None
            self._plans_changed([stay], now)

    def _disconnect(self, event: events.Disconnected, now: Now) -> None:
        stay = self.registry.find(event.charger_id, event.session)
        if stay is not None:
            self._end(stay, event, now)
        elif event.session is not None:
            # It may have overtaken its own connect.
            self.registry.remember_ended(event.charger_id, event.session)

    def _end(self, stay: Stay, event: events.Disconnected, now: Now) -> None:
        left_s = max(event.time_s or now.utc_s, stay.record.metered_until_s)
        late_s = max(now.utc_s - left_s, 0.0)
        left = Now(now.utc_s - late_s, now.steady_s - late_s)
        stay.meter(event, self.book, left)
        if stay.record.plan and stay.record.plan.energy_after_kwh(now.utc_s) > 0.1:
            self.replanner.update()
        self.headroom.car_left(stay, now)
        self.registry.remember_ended(stay.id, stay.record.session)
        del self.stays[stay.id]
        self.reporter.forget(stay)
        self._plans_changed([], now)
        if left.utc_s > stay.record.arrival_s:
            self.learn(stay.as_past(left.utc_s))
        self._outbox.append(notices.receipt(stay, self.book, left))

    def _plans_changed(self, stays: list[Stay], now: Now) -> None:
        self.reporter.plans_changed(stays)
        if self.setup.options.objective is Objective.REVENUE:
            self.problem_builder.market.take_plans(self.stays.values(), now)

    def _plan_all_again(self, now: Now) -> None:
        self.reporter.plans_changed([])
        for stay in self.stays.values():
            stay.wish_changed(now)
