"""The control loop: the one thread that touches the aggregators."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from controller.control.aggregator import Aggregator, Input
from controller.daemon.audience import Audience, answer, guarded
from controller.daemon.inbox import Inbox, Letter
from controller.daemon.lane import Lane, turn_away
from controller.daemon.solvers import Solvers
from controller.daemon.tempo import Tempo
from controller.edge import Edge, Outcome
from controller.model.errors import Refused
from controller.model.events import Stopping
from controller.model.status import Problem
from controller.model.time import Clock, Now
from controller.store.writer import Writer

_TICK_S = 1.0
_POLL_S = 0.05
_LONGEST_STOP_S = 10.0


class ControlLoop:
    """Each round serves one transformer, so a reading waits for one other's turn at most."""

    def __init__(self, solvers: Solvers, writer: Writer, clock: Clock) -> None:
        self.finished_round_s = time.monotonic()
        self.is_stopping = False
        self.audience = Audience()
        self._lanes: dict[str, Lane] = {}
        self._solvers = solvers
        self._writer = writer
        self._clock = clock
        self._inbox = Inbox()
        self._awaiting_store: set[Lane] = set()
        self._idle_waiters: deque[threading.Event] = deque()
        self._chores: deque[Callable[[], None]] = deque()
        self._polled_s = self._ticked_s = -math.inf
        self._problems: dict[str, Problem] = {}
        self._tempo = Tempo()
        writer.when_stored = self._inbox.wake

    @property
    def edges(self) -> list[Edge]:
        return self.audience.edges

    def call_soon(self, chore: Callable[[], None]) -> None:
        """Runs it on the control thread, between two turns."""
        self._chores.append(chore)
        self._inbox.wake()

    def add(self, aggregator: Aggregator, in_charge: Callable[[], bool] = lambda: True) -> None:
        """Call before `run`, or on the control thread."""
        name = aggregator.setup.transformer.id
        submit = partial(self.submit, name)
        self._lanes[name] = Lane(
            aggregator, self.audience, self._solvers, self._writer, submit, in_charge
        )

    def remove(self, transformer_id: str) -> None:
        """Call on the control thread. The chargers keep their setpoints for the next owner."""
        self._lanes.pop(transformer_id).checkpoint()

    def submit(
        self,
        transformer_id: str,
        event: Input,
        outcome: Outcome | None = None,
        *,
        patient: bool = False,
    ) -> None:
        """A `patient` outcome waits for the store however long that takes."""
        letter = Letter(event, self._clock.now(), time.monotonic(), outcome, patient)
        lane = self._lanes.get(transformer_id)
        is_overload = lane is not None and lane.aggregator.shows_overload(event)
        if not self._inbox.put(transformer_id, letter, is_overload=is_overload):
            answer(outcome, Refused("rate: too many messages are waiting for this transformer"))

    def report_problem(self, kind: str, message: str | None) -> None:
        if message is None:
            self._problems.pop(kind, None)
        else:
            self._problems[kind] = Problem(kind, message)

    def wait_until_idle(self, timeout_s: float) -> bool:
        """Until everything submitted has been handled and stored, and no plan is awaited."""
        idle = threading.Event()
        self._idle_waiters.append(idle)
        self._inbox.wake()
        return idle.wait(timeout_s)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._round()
        self.is_stopping = True
        self._move_to_fallback()
        self._writer.flush()
        self._keep_promises()

    def _move_to_fallback(self) -> None:
        for name in self._lanes:
            self.submit(name, Stopping())
        aggregators = [lane.aggregator for lane in self._lanes.values() if lane.in_charge()]
        reaction_s = max((each.setup.transformer.reaction_s for each in aggregators), default=0)
        for _ in aggregators:
            self._round()
        deadline_s = time.monotonic() + min(2 * reaction_s, _LONGEST_STOP_S)
        while time.monotonic() < deadline_s and not all(each.has_stopped for each in aggregators):
            self._round()

    def _round(self) -> None:
        if turn := self._inbox.take(_POLL_S):
            self._serve(*turn)
        self._keep_promises()
        for _ in range(len(self._chores)):
            guarded(self._chores.popleft())
        waiters = len(self._idle_waiters)
        if waiters or time.monotonic() - self._polled_s >= _POLL_S:
            self._polled_s = time.monotonic()
            self._call_routine_work(self._clock.now())
        if waiters and self._is_idle():
            for _ in range(waiters):
                self._idle_waiters.popleft().set()
        self.finished_round_s = time.monotonic()

    def _serve(self, name: str, letters: list[Letter]) -> None:
        lane = self._lanes.get(name)
        if lane is None or not lane.in_charge():
            for letter in letters:
                turn_away(name, letter)
            return
        lane.serve(letters, self._clock, self._tempo.rest_s)
        if lane.awaits_store:
            self._awaiting_store.add(lane)
        if lane.aggregator.needs_step:
            self._inbox.remind(name)
        now, status_s = self._clock.now(), self._tempo.status_s
        if now.steady_s - lane.reported_s >= status_s * (1.5 if self._inbox.is_pressing else 1):
            guarded(lane.report, list(self._problems.values()), now)

    def _keep_promises(self) -> None:
        for lane in self._awaiting_store:
            lane.keep_promises()
        self._awaiting_store = {lane for lane in self._awaiting_store if lane.awaits_store}

    def _call_routine_work(self, now: Now) -> None:
        for name, lane in self._lanes.items():
            if lane.is_due(now) and lane.in_charge():
                self._inbox.remind(name)
        if now.steady_s - self._ticked_s >= _TICK_S:
            self._ticked_s = now.steady_s
            cars = sum(len(lane.aggregator.stays) for lane in self._lanes.values())
            self._tempo = Tempo.for_cars(cars)
            trouble = self._writer.trouble
            self.report_problem("store", trouble and f"{trouble}; changes wait in memory")
            self.audience.tick(now)

    def _is_idle(self) -> bool:
        planning = any(lane.aggregator.replanner.is_waiting for lane in self._lanes.values())
        storing = self._awaiting_store and self._writer.trouble is None
        return self._inbox.is_empty and not planning and not storing
