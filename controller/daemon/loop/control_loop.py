"""The control loop: the one thread that touches the aggregators."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from controller.adapter import Adapter, Outcome
from controller.control.aggregator import Aggregator, Input, Setup
from controller.control.reconfiguration import DeviceChanges
from controller.daemon.loop.adapter_group import AdapterGroup, answer, guarded
from controller.daemon.loop.event_queue import Envelope, EventQueue
from controller.daemon.loop.report_intervals import ReportIntervals
from controller.daemon.loop.transformer_runner import TransformerRunner, decline
from controller.daemon.solvers.local import Solvers
from controller.model.drivers import NO_DRIVERS, Directory
from controller.model.errors import Refused
from controller.model.events import Stopping
from controller.model.history import OpenStay
from controller.model.status import Alert
from controller.model.time import Clock, Now
from controller.store.writer import Writer

_TICK_S = 1.0
_POLL_S = 0.05
_LONGEST_STOP_S = 10.0


class ControlLoop:
    """Each round serves one transformer, so an overload waits for one other's turn at most."""

    def __init__(self, solvers: Solvers, writer: Writer, clock: Clock) -> None:
        self.finished_round_s = time.monotonic()
        self.is_stopping = False
        self.lost: frozenset[str] = frozenset()
        """Transformers whose lock another daemon has taken."""
        self.adapter_group = AdapterGroup()
        self.directory: Callable[[], Directory] = lambda: NO_DRIVERS
        """The stored drivers as last read. Each aggregator gets them before its next event."""
        self._runners: dict[str, TransformerRunner] = {}
        self._solvers = solvers
        self._writer = writer
        self._clock = clock
        self._queue = EventQueue()
        self._awaiting_store: set[TransformerRunner] = set()
        self._idle_waiters: deque[threading.Event] = deque()
        self._callbacks: deque[Callable[[], None]] = deque()
        self._polled_s = self._ticked_s = -math.inf
        self._problems: dict[tuple[str, str | None], Alert] = {}
        """By kind and transformer; None is every transformer."""
        self._stored_problems: dict[str, list[Alert]] = {}
        self._intervals = ReportIntervals()
        writer.when_stored = self._queue.wake

    @property
    def adapters(self) -> list[Adapter]:
        return self.adapter_group.adapters

    def call_soon(self, callback: Callable[[], None]) -> None:
        """Runs it on the control thread, between two turns."""
        self._callbacks.append(callback)
        self._queue.wake()

    def add(self, aggregator: Aggregator, is_owner: Callable[[], bool] = lambda: True) -> None:
        """Call before `run`, or on the control thread."""
        name = aggregator.setup.transformer.id
        submit = partial(self.submit, name)
        self._runners[name] = TransformerRunner(
            aggregator,
            self.adapter_group,
            self._solvers,
            self._writer,
            submit,
            lambda: name not in self.lost and is_owner(),
        )

    def remove(self, transformer_id: str) -> None:
        """Call on the control thread. The chargers keep their setpoints for the next owner."""
        self._runners.pop(transformer_id).checkpoint()

    def aggregator(self, transformer_id: str) -> Aggregator | None:
        """None while this daemon does not control it. Use it only on the control thread."""
        runner = self._runners.get(transformer_id)
        return None if runner is None else runner.aggregator

    def reconfigure(self, setup: Setup, changes: DeviceChanges) -> None:
        """Call on the control thread, while the adapters still have the old configuration."""
        if (runner := self._runners.get(setup.transformer.id)) is not None:
            runner.reconfigure(setup, changes, self._clock.now())
            self._queue.schedule(runner.name)

    def submit(
        self,
        transformer_id: str,
        event: Input,
        outcome: Outcome | None = None,
        *,
        from_broker: bool = False,
    ) -> None:
        """The outcome of an event `from_broker` waits for the store however long that takes."""
        envelope = Envelope(event, self._clock.now(), time.monotonic(), outcome, from_broker)
        runner = self._runners.get(transformer_id)
        is_overload = runner is not None and runner.aggregator.shows_overload(event)
        if not self._queue.put(transformer_id, envelope, is_overload=is_overload):
            answer(outcome, Refused("rate: too many messages are waiting for this transformer"))

    def open_stays(self, transformer_id: str) -> dict[str, OpenStay] | None:
        aggregator = self.aggregator(transformer_id)
        return None if aggregator is None else aggregator.open_stays()

    def report_problem(
        self, kind: str, message: str | None, transformer_id: str | None = None
    ) -> None:
        if message is None:
            self._problems.pop((kind, transformer_id), None)
        else:
            self._problems[kind, transformer_id] = Alert(kind, message)

    def site_problems(self) -> list[Alert]:
        """Those that were reported for every transformer."""
        return [each for (_, of), each in self._problems.copy().items() if of is None]

    def report_stored_problems(self, transformer_id: str, problems: list[Alert]) -> None:
        """Shows what was wrong with its stored rows in one transformer's status."""
        self._stored_problems[transformer_id] = problems

    def stop_without(self, transformer_ids: Iterable[str]) -> None:
        """Stops the loop. These get no further command, and the others get their fallback."""
        self.lost = frozenset(transformer_ids)

    def wait_until_idle(self, timeout_s: float) -> bool:
        """Waits until all events are handled and stored, and no plan is awaited."""
        idle = threading.Event()
        self._idle_waiters.append(idle)
        self._queue.wake()
        return idle.wait(timeout_s)

    def run(self, stop: threading.Event) -> None:
        while not (stop.is_set() or self.lost):
            self._round()
        self.is_stopping = True
        self._move_to_fallback()
        self._writer.flush()
        self._run_committed()

    def _move_to_fallback(self) -> None:
        for name in self._runners:
            self.submit(name, Stopping())
        aggregators = [runner.aggregator for runner in self._runners.values() if runner.is_owner()]
        reaction_s = max((each.setup.transformer.reaction_s for each in aggregators), default=0)
        for _ in aggregators:
            self._round()
        deadline_s = time.monotonic() + min(2 * reaction_s, _LONGEST_STOP_S)
        while time.monotonic() < deadline_s and not all(each.has_stopped for each in aggregators):
            self._round()

    def _round(self) -> None:
        if turn := self._queue.take(_POLL_S):
            self._serve(*turn)
        self._run_committed()
        for _ in range(len(self._callbacks)):
            guarded(self._callbacks.popleft())
        waiters = len(self._idle_waiters)
        if waiters or time.monotonic() - self._polled_s >= _POLL_S:
            self._polled_s = time.monotonic()
            self._schedule_routine_work(self._clock.now())
        if waiters and self._is_idle():
            for _ in range(waiters):
                self._idle_waiters.popleft().set()
        self.finished_round_s = time.monotonic()

    def _serve(self, name: str, envelopes: list[Envelope]) -> None:
        runner = self._runners.get(name)
        if runner is None or not runner.is_owner():
            for envelope in envelopes:
                decline(name, envelope)
            return
        if (directory := self.directory()) is not runner.aggregator.registry.directory:
            guarded(runner.aggregator.take_drivers, directory, self._clock.now())
        rest_s = self._intervals.rest_s
        runner.serve(envelopes, self._clock, rest_s, rest_s > 0 and self._queue.is_behind)
        if runner.awaits_store:
            self._awaiting_store.add(runner)
        if runner.aggregator.needs_step:
            self._queue.schedule(name)
        now, status_s = self._clock.now(), self._intervals.status_s
        if now.steady_s - runner.reported_s >= status_s * (1.5 if self._queue.has_urgent else 1):
            problems = [
                each for (_, of), each in self._problems.copy().items() if of in (None, name)
            ]
            problems += self._stored_problems.get(name, ())
            guarded(runner.report, problems, now)

    def _run_committed(self) -> None:
        for runner in self._awaiting_store:
            runner.run_committed()
        self._awaiting_store = {runner for runner in self._awaiting_store if runner.awaits_store}

    def _schedule_routine_work(self, now: Now) -> None:
        for name, runner in self._runners.items():
            if runner.is_due(now) and runner.is_owner():
                self._queue.schedule(name)
        if now.steady_s - self._ticked_s >= _TICK_S:
            self._ticked_s = now.steady_s
            cars = sum(len(runner.aggregator.stays) for runner in self._runners.values())
            self._intervals = ReportIntervals.for_cars(cars)
            trouble = self._writer.trouble
            self.report_problem("store", trouble and f"{trouble}; changes wait in memory")
            self.adapter_group.tick(now)

    def _is_idle(self) -> bool:
        planning = any(runner.aggregator.replanner.is_waiting for runner in self._runners.values())
        storing = self._awaiting_store and self._writer.trouble is None
        return self._queue.is_empty and not planning and not storing
