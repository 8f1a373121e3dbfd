"""The aggregator against a plant in virtual time, with every device on its own timer."""

import heapq
import itertools
from collections.abc import Callable
from functools import partial
from random import Random

from controller.control.aggregator import Aggregator, Command, Input
from controller.model.commands import Setpoint
from controller.model.errors import Refused
from controller.model.time import Now
from controller.planning.live import PlanRequest, solve
from simulators.plant.client import Client
from simulators.plant.plant import Message, Plant
from simulators.plant.virtual_time import MESSAGE_KINDS, setpoint_payload

ROUTINE_REPORT_S = 30.0
LONGEST_LATENCY_S = 0.25
_TICK_S = 5.0
_QUIET_TICK_S = 10.5
_BUSY_FOR_S = 30.0


class Network:
    """Messages take up to a quarter of a second, and one sender's keep their order.

    The plant is advanced only when a power changes, since most messages change nothing.
    """

    def __init__(self, plant: Plant, aggregator: Aggregator | None, random: Random) -> None:
        self.plant = plant
        self.aggregator = aggregator
        self.random = random
        self.now_s = plant.now_s
        self.refused = 0
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._last_arrival_s: dict[tuple[str, bool], float] = {}
        self._change_s = self._stepped_s = plant.now_s
        self._offers_kw: dict[str, float] = {}
        self._busy_until_s = plant.now_s
        self.at(self.now_s, self._tick)
        for circuit_id, meter in plant.meters.items():
            first_s = self.now_s + random.uniform(0, meter.behaviour.period_s)
            self.at(first_s, partial(self._read_meter, circuit_id))

    @property
    def now(self) -> Now:
        """As the daemon's clocks have it."""
        return Now(self.now_s, self.now_s)

    def at(self, at_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._agenda, (at_s, next(self._order), action))

    def run(self, until_s: float) -> None:
        while self.now_s < until_s:
            if self._change_s <= self._agenda[0][0]:
                self.now_s = self._change_s
                self.advance_plant()
            else:
                self.now_s, _, action = heapq.heappop(self._agenda)
                action()

    def advance_plant(self) -> None:
        plant = self.plant
        plant.advance(self.now_s)
        for message in plant.take_comings_and_goings():
            self.send(message)
            if message[0] == "connect" and (client := plant.clients.get(message[1])):
                period_s = client.car.visit.behaviour.report_period_s or 1.0
                first_s = self.now_s + self.random.uniform(0, period_s)
                self.at(first_s, partial(self._report_by_routine, client))
        for client in plant.clients.values():
            if client.reported_s > 0 and client.due_s(ROUTINE_REPORT_S) < client.reported_s:
                self._report(client)
        self._change_s = plant.next_change_s()

    def send(self, message: Message) -> None:
        self.travel(message[1], True, partial(self.receive, message))

    def travel(self, subject: str, inbound: bool, arrive: Callable[[], object]) -> None:
        at_s = self.now_s + self.random.random() * LONGEST_LATENCY_S
        at_s = max(at_s, self._last_arrival_s.get((subject, inbound), 0.0))
        self._last_arrival_s[subject, inbound] = at_s
        self.at(at_s, arrive)

    def receive(self, message: Message) -> bool:
        kind, subject, payload = message
        return self.apply(MESSAGE_KINDS[kind].model_validate(payload).event(subject))

    def apply(self, event: Input) -> bool:
        """False if it was refused, or there is no daemon."""
        if self.aggregator is None:
            return False
        try:
            self.aggregator.apply(event, self.now)
        except Refused:
            self.refused += 1
            return False
        if self.aggregator.needs_step:
            self.step()
        return True

    def step(self) -> None:
        if self.aggregator is not None:
            self._stepped_s = self.now_s
            for command in self.aggregator.step(self.now):
                self.carry_out(command)

    def carry_out(self, command: Command) -> None:
        if isinstance(command, Setpoint):
            if self._offers_kw.get(command.charger_id) != command.power_kw:
                self._offers_kw[command.charger_id] = command.power_kw
                self._busy_until_s = self.now_s + _BUSY_FOR_S
            self.travel(command.charger_id, False, partial(self.obey, command))
        elif isinstance(command, PlanRequest):
            self.answer(solve(command))

    def answer(self, reply: Input) -> None:
        asker = self.aggregator

        def arrive() -> None:
            if asker is self.aggregator:
                self.apply(reply)

        self.at(self.now_s + self.random.uniform(0.1, 3), arrive)

    def obey(self, setpoint: Setpoint) -> None:
        if (car := self.plant.cars.get(setpoint.charger_id)) is not None:
            car.take_setpoint(setpoint_payload(setpoint), self.now_s)
            self._change_s = min(self._change_s, car.next_change_s(self.plant.now_s))

    def _report(self, client: Client) -> None:
        self.send(("telemetry", client.car.visit.charger_id, client.telemetry_payload(self.now_s)))

    def _report_by_routine(self, client: Client) -> None:
        if self.plant.clients.get(client.car.visit.charger_id) is client:
            if client.due_s(ROUTINE_REPORT_S) <= self.now_s:
                self._report(client)
            self.at(client.due_s(ROUTINE_REPORT_S), partial(self._report_by_routine, client))

    def _read_meter(self, circuit_id: str | None) -> None:
        self.send(self.plant.meter_reading(circuit_id, self.now_s))
        period_s = self.plant.meters[circuit_id].behaviour.period_s
        self.at(self.now_s + period_s, partial(self._read_meter, circuit_id))

    def _tick(self) -> None:
        """The daemon steps once a second. Less often is enough for repeats and time-outs."""
        tick_s = _TICK_S if self.now_s < self._busy_until_s else _QUIET_TICK_S
        if self.now_s >= self._stepped_s + tick_s:
            self.step()
        self.at(max(self._stepped_s + _TICK_S, self.now_s + _TICK_S / 2), self._tick)
