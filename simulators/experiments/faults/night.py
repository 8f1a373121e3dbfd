"""One night: a plant, an unreliable network and a daemon that may be killed."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from random import Random
from zoneinfo import ZoneInfo

from controller.control.aggregator import Aggregator, Input, Setup
from controller.model.commands import Setpoint
from controller.model.curves import DailyProfile
from controller.model.errors import Refused
from controller.model.events import LinkRestored
from controller.model.prices import Prices
from controller.model.time import HOUR_S, Now
from controller.mqtt.native.adapter import MESSAGE_BURST, MESSAGES_PER_S
from controller.mqtt.transport.throttle import Throttle
from controller.planning.live import PlanFailed, PlanRequest, solve
from simulators.experiments.faults import world
from simulators.experiments.faults.daemon import Disk, boot
from simulators.experiments.faults.schedule import (
    BREAKS_THE_LOOP,
    SILENCES_A_CHARGER,
    Fault,
    Kind,
    random_faults,
)
from simulators.plant.car import Car, iso
from simulators.plant.feeder import Feeder
from simulators.plant.plant import Message, Plant
from simulators.plant.virtual_time import MESSAGE_KINDS, setpoint_payload

START_S = 1_768_510_800.0
METER_PERIOD_S = 10.0
_TELEMETRY_PERIOD_S = 30.0
_LONGEST_LATENCY_S = 0.25
_LONGEST_DISORDER_S = 20.0
USUAL_GRACE_S = METER_PERIOD_S + world.REACTION_S
_RELIABLE = ("connect", "disconnect")


class Night:
    def __init__(self, seed: int, *, without_limit: bool = False) -> None:
        random = self.random = Random(seed)
        site, utc = world.random_site(random), ZoneInfo("UTC")
        hourly = [random.uniform(-0.02, 0.4) for _ in range(24)]
        prices = Prices(DailyProfile(tuple(h * HOUR_S for h in range(24)), tuple(hourly), utc))
        self.setup = Setup(site, prices, utc)
        self.visits = world.random_visits(random, site, START_S)
        self.quirks = {visit.session: world.Quirks.random(random, visit) for visit in self.visits}
        self.faults = random_faults(random, [visit.charger_id for visit in self.visits], START_S)
        # An overdraw that is never reported, on a circuit without a meter, is a breaker's job.
        unheard = {f.charger_id for f in self.faults if f.kind in SILENCES_A_CHARGER}
        for session in (visit.session for visit in self.visits if visit.charger_id in unheard):
            self.quirks[session] = replace(self.quirks[session], overdraw_kw=0.0)
        # Blind, a controller can only let its setpoints run out.
        self.outage_grace_s = site.setpoint_valid_s + site.meter_timeout_s + USUAL_GRACE_S
        self.feeder = Feeder(site, world.JumpyBaseLoad(random, site, START_S), USUAL_GRACE_S)
        self.feeder.circuit_grace_s = _TELEMETRY_PERIOD_S + 2 * world.REACTION_S
        self.plant = Plant(
            self.visits,
            self.feeder,
            prices,
            START_S,
            lambda visit, kw_per_a: world.QuirkyCar(visit, kw_per_a, self.quirks[visit.session]),
        )
        self.left: list[Car] = []
        self.plant.when_leaving.append(self.left.append)
        self.disk = Disk()
        self.acknowledged: set[str] = set()
        """The sessions whose connect the daemon took."""
        self.aggregator: Aggregator | None = None
        self._without_limit = without_limit
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._active: dict[Kind, Fault] = {}
        self._loop_broken_until_s = 0.0
        self._waiting: list[Message] = []
        self._last_arrival_s: dict[tuple[str, bool], float] = {}
        self._old_reading: Message | None = None
        self._throttle = Throttle(MESSAGES_PER_S, MESSAGE_BURST)

    def play(self) -> None:
        plant = self.plant
        self._boot()
        for fault in self.faults:
            self._at(fault.start_s, partial(self._begin, fault))
            self._at(fault.end_s, partial(self._end, fault))
        self._at(START_S, self._read_meter)
        end_s = max(*(f.end_s for f in self.faults), *(v.departure_s for v in self.visits)) + 60
        while plant.now_s < end_s:
            due_s = min(self._agenda[0][0], plant.next_change_s())
            broken = plant.now_s < self._loop_broken_until_s
            self.feeder.grace_s = self.outage_grace_s if broken else USUAL_GRACE_S
            plant.advance(due_s)
            for message in (
                *plant.take_comings_and_goings(),
                *plant.telemetry(_TELEMETRY_PERIOD_S),
            ):
                self._send(message)
            while self._agenda[0][0] <= plant.now_s:
                heapq.heappop(self._agenda)[2]()

    @property
    def now(self) -> Now:
        wrong = self._active.get(Kind.CLOCK_WRONG)
        return Now(self.plant.now_s + (wrong.clock_error_s if wrong else 0.0), self.plant.now_s)

    def _at(self, at_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (at_s, next(self._order), action))

    def _boot(self) -> None:
        self.aggregator = boot(self.setup, self.disk, self.now, without_limit=self._without_limit)

    def _begin(self, fault: Fault) -> None:
        self._active[fault.kind] = fault
        if fault.kind in BREAKS_THE_LOOP:
            until_s = fault.end_s + _LONGEST_DISORDER_S + USUAL_GRACE_S
            self._loop_broken_until_s = max(self._loop_broken_until_s, until_s)
        if fault.kind is Kind.DAEMON_KILLED:
            self.aggregator = None
        elif fault.kind is Kind.FLOOD:
            for number in range(2 * MESSAGE_BURST):
                payload = {"charge_now": number < MESSAGE_BURST and number % 2 == 0}
                self._send(("request", fault.charger_id, payload))

    def _end(self, fault: Fault) -> None:
        del self._active[fault.kind]
        if fault.kind is Kind.DAEMON_KILLED:
            self._boot()
        if fault.kind in (Kind.DAEMON_KILLED, Kind.BROKER_DOWN):
            self._apply(LinkRestored())
        if fault.kind is Kind.BROKER_DOWN:
            # Only here: after a kill the daemon must resume without the cars' help.
            cars = self.plant.cars.items()
            self._waiting += [("connect", name, car.connect_payload()) for name, car in cars]
        waiting, self._waiting = self._waiting, []
        for message in waiting:
            self._send(message)

    def _read_meter(self) -> None:
        kind, subject, payload = self.plant.meter_reading()
        if Kind.METER_REPEATS_OLD_READING not in self._active or self._old_reading is None:
            self._old_reading = (kind, subject, payload | {"time": iso(self.plant.now_s)})
        if Kind.METER_SILENT not in self._active:
            self._send(self._old_reading)
        self._at(self.plant.now_s + METER_PERIOD_S, self._read_meter)
        if self.plant.now_s < self._loop_broken_until_s:
            self._step()

    def _is_cut_off(self, subject: str, *kinds: Kind) -> bool:
        faults = (self._active.get(kind) for kind in kinds)
        return Kind.BROKER_DOWN in self._active or any(
            f and f.charger_id == subject for f in faults
        )

    def _travel(self, subject: str, inbound: bool, arrive: Callable[[], None]) -> None:
        """One sender's messages keep their order, except in times of disorder."""
        now_s, random = self.plant.now_s, self.random
        if Kind.DISORDER in self._active and inbound:
            for _ in range(random.choice([1, 1, 2])):
                self._at(now_s + _LONGEST_DISORDER_S * random.random() ** 3, arrive)
            return
        at_s = now_s + random.uniform(0, _LONGEST_LATENCY_S)
        at_s = self._last_arrival_s[subject, inbound] = max(
            at_s, self._last_arrival_s.get((subject, inbound), 0.0)
        )
        self._at(at_s, arrive)

    def _send(self, message: Message) -> None:
        self._travel(message[1], True, partial(self._receive, message))

    def _receive(self, message: Message) -> None:
        kind, subject, payload = message
        mute = [Kind.CHARGER_MUTE] if kind == "telemetry" else []
        if self.aggregator is None or self._is_cut_off(subject, Kind.CHARGER_CUT_OFF, *mute):
            if kind in _RELIABLE:
                self._waiting.append(message)
        elif self._throttle.allows(f"{subject}/{kind}", self.plant.now_s):
            taken = self._apply(MESSAGE_KINDS[kind].model_validate(payload).event(subject))
            if (
                taken
                and kind == "connect"
                and self.aggregator.registry.find(subject, payload["session"])
            ):
                self.acknowledged.add(payload["session"])

    def _apply(self, event: Input) -> bool:
        if self.aggregator is None:
            return False
        try:
            self.aggregator.apply(event, self.now)
        except Refused:
            return False
        if self.aggregator.needs_step:
            self._step()
        return True

    def _step(self) -> None:
        aggregator = self.aggregator
        if aggregator is None:
            return
        commands = aggregator.step(self.now)
        self.disk.write(commands)
        for command in commands:
            if isinstance(command, Setpoint):
                self._travel(command.charger_id, False, partial(self._obey, command))
            elif isinstance(command, PlanRequest) and Kind.SOLVER_HANGS not in self._active:
                dies = Kind.SOLVER_DIES in self._active
                answer = PlanFailed(command.number, "killed") if dies else solve(command)
                takes_s = self.random.uniform(0.1, 3)
                self._at(self.plant.now_s + takes_s, partial(self._answer, aggregator, answer))

    def _answer(self, asker: Aggregator, answer: Input) -> None:
        if asker is self.aggregator:
            self._apply(answer)

    def _obey(self, setpoint: Setpoint) -> None:
        car = self.plant.cars.get(setpoint.charger_id)
        if car is not None and not self._is_cut_off(setpoint.charger_id, Kind.CHARGER_CUT_OFF):
            car.take_setpoint(setpoint_payload(setpoint), self.plant.now_s)
