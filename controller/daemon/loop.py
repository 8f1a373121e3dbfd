"""The control loop: the one thread that touches the aggregators."""

import math
import queue
import threading
import time
from dataclasses import dataclass

import structlog

from controller.control.aggregator import Aggregator, Command, Input
from controller.control.memory import SiteMemory
from controller.control.record import StayRecord
from controller.daemon.solvers import Solvers
from controller.edge import Edge, Outcome
from controller.model import events
from controller.model.commands import Notice, Receipt
from controller.model.errors import Refused
from controller.model.status import Problem, Status
from controller.model.time import Clock, Now
from controller.planning.live import PlanFailed, PlanReply, PlanRequest

log = structlog.get_logger()

_TICK_S = 1.0
_STATUS_S = 2.0
_POLL_S = 0.05
_EVENTS_PER_ROUND = 500


@dataclass(frozen=True, slots=True)
class _Letter:
    transformer_id: str
    event: Input
    received: Now
    outcome: Outcome | None


@dataclass(slots=True)
class _Lane:
    aggregator: Aggregator
    stepped_s: float = -math.inf
    status_s: float = -math.inf
    problems: frozenset[tuple[str, str | None]] = frozenset()


class ControlLoop:
    def __init__(self, aggregators: dict[str, Aggregator], solvers: Solvers, clock: Clock) -> None:
        self.edges: list[Edge] = []
        self.finished_round_s = time.monotonic()
        self._lanes = {name: _Lane(aggregator) for name, aggregator in aggregators.items()}
        self._solvers = solvers
        self._clock = clock
        self._inbox: queue.SimpleQueue[_Letter | threading.Event] = queue.SimpleQueue()
        self._idle_waiters: list[threading.Event] = []
        self._ticked_s = -math.inf
        self._routine_waits = False
        self._problems: dict[str, Problem] = {}

    def submit(self, transformer_id: str, event: Input, outcome: Outcome | None = None) -> None:
        self._inbox.put(_Letter(transformer_id, event, self._clock.now(), outcome))

    def report_problem(self, kind: str, message: str | None) -> None:
        if message is None:
            self._problems.pop(kind, None)
        else:
            self._problems[kind] = Problem(kind, message)

    def wait_until_idle(self, timeout_s: float) -> bool:
        """Until everything submitted has been handled and no plan is awaited."""
        idle = threading.Event()
        self._inbox.put(idle)
        return idle.wait(timeout_s)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._round()
        self._move_to_fallback()

    def _move_to_fallback(self) -> None:
        for name in self._lanes:
            self.submit(name, events.Stopping())
        aggregators = [lane.aggregator for lane in self._lanes.values()]
        longest_s = min(2 * max(each.setup.transformer.reaction_s for each in aggregators), 10)
        deadline_s = time.monotonic() + longest_s
        self._round()
        while time.monotonic() < deadline_s and not all(each.has_stopped for each in aggregators):
            self._round()

    def _round(self) -> None:
        busy = any(lane.aggregator.needs_step for lane in self._lanes.values())
        outcomes = self._take_letters(0.0 if busy else _POLL_S)
        now = self._clock.now()
        # Transformers with news go first; routine work waits for a round that has none.
        due = [name for name, lane in self._lanes.items() if lane.aggregator.needs_step]
        routine = [name for name, lane in self._lanes.items() if _is_due(lane, now)]
        for name in dict.fromkeys(due + routine[:1]):
            self._step(name, self._lanes[name], self._clock.now())
        for outcome in outcomes:
            outcome(None)
        if now.steady_s - self._ticked_s >= _TICK_S:
            self._ticked_s = now.steady_s
            for edge in self.edges:
                try:
                    edge.tick(now)
                except Exception:
                    log.exception("an edge failed", edge=type(edge).__name__)
        self._routine_waits = len(routine) > 1
        self._release_idle_waiters()
        self.finished_round_s = time.monotonic()

    def _take_letters(self, wait_s: float) -> list[Outcome]:
        outcomes = []
        for count in range(_EVENTS_PER_ROUND):
            try:
                wait = count == 0 and wait_s > 0 and not self._routine_waits
                letter = self._inbox.get(block=wait, timeout=wait_s if wait else None)
            except queue.Empty:
                break
            if isinstance(letter, threading.Event):
                self._idle_waiters.append(letter)
            elif self._apply(letter) and letter.outcome is not None:
                outcomes.append(letter.outcome)
        return outcomes

    def _apply(self, letter: _Letter) -> bool:
        try:
            self._lanes[letter.transformer_id].aggregator.apply(letter.event, letter.received)
        except Refused as refusal:
            failure = refusal
        except Exception:
            log.exception("an event could not be handled", transformer=letter.transformer_id)
            failure = Refused("payload: could not be handled; the daemon's log says why")
        else:
            _log_event(letter.transformer_id, letter.event)
            return True
        if letter.outcome is not None:
            letter.outcome(failure)
        return False

    def _step(self, name: str, lane: _Lane, now: Now) -> None:
        lane.stepped_s = now.steady_s
        try:
            for command in lane.aggregator.step(now):
                self._carry_out(name, command)
            if now.steady_s - lane.status_s >= _STATUS_S:
                lane.status_s = now.steady_s
                self._report(name, lane, lane.aggregator.status(now, list(self._problems.values())))
        except Exception:
            # The other transformers go on, and this one's setpoints expire to their fallback.
            lane.aggregator.needs_step = False
            log.exception("control failed", transformer=name)

    def _carry_out(self, name: str, command: Command) -> None:
        if isinstance(command, PlanRequest):
            self._solvers.submit(command, lambda answer: self.submit(name, answer))
        elif not isinstance(command, StayRecord | SiteMemory):
            self._tell(name, command)

    def _tell(self, name: str, notice: Notice | Status) -> None:
        if isinstance(notice, Receipt):
            log.info(
                "stay ended",
                transformer=name,
                charger=notice.charger_id,
                energy_kwh=notice.energy_kwh,
                cost=notice.cost,
                shortfall_kwh=notice.shortfall_kwh,
            )
        for edge in self.edges:
            try:
                edge.tell(name, notice)
            except Exception:
                log.exception("an edge failed", edge=type(edge).__name__)

    def _report(self, name: str, lane: _Lane, status: Status) -> None:
        problems = {(each.kind, each.charger_id): each for each in status.health.problems}
        for key in problems.keys() - lane.problems:
            log.warning(problems[key].message, transformer=name, problem=key[0])
        for kind, charger_id in lane.problems - problems.keys():
            log.info("problem over", transformer=name, problem=kind, charger=charger_id)
        lane.problems = frozenset(problems)
        self._tell(name, status)

    def _release_idle_waiters(self) -> None:
        if self._idle_waiters and self._inbox.empty() and not self._routine_waits:
            aggregators = (lane.aggregator for lane in self._lanes.values())
            if not any(each.needs_step or each.replanner.is_waiting for each in aggregators):
                while self._idle_waiters:
                    self._idle_waiters.pop().set()


def _is_due(lane: _Lane, now: Now) -> bool:
    plan_s = lane.aggregator.replanner.due_s
    return now.steady_s >= min(lane.stepped_s + _TICK_S, math.inf if plan_s is None else plan_s)


def _log_event(name: str, event: Input) -> None:
    match event:
        case events.Connected():
            log.info("connect", transformer=name, charger=event.charger_id, session=event.session)
        case PlanFailed():
            log.error("planning failed", transformer=name, cause=event.cause)
        case PlanReply():
            log.debug("planned", transformer=name, cars=len(event.planned))
            for warning in event.warnings:
                report = log.warning if "solver" in warning else log.debug
                report(warning, transformer=name)
