"""One transformer's turn on the control thread: events in, then commands out."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import structlog

from controller.control.aggregator import Aggregator, Command, Input, Setup
from controller.control.memory import SiteMemory
from controller.control.reconfiguration import DeviceChanges
from controller.control.stays.record import StayRecord
from controller.daemon.loop.adapter_group import AdapterGroup, answer, guarded
from controller.daemon.loop.after_commit import AfterCommit
from controller.daemon.loop.event_log import EventLog
from controller.daemon.loop.event_queue import MOST_WAITING, Envelope
from controller.daemon.solvers.local import Solvers
from controller.model import events
from controller.model.commands import Notice, Receipt, Setpoint
from controller.model.errors import Refused
from controller.model.status import Alert, Status
from controller.model.time import Clock, Now
from controller.mqtt.transport.throttle import Throttle
from controller.planning.live import PlanFailed, PlanReply, PlanRequest
from controller.store.changes import Change, Ended, Statement
from controller.store.writer import Writer

log = structlog.get_logger()

PATIENCE_S = 3.0
"""How long a driver or a station is kept waiting for a store that is failing."""
_STEP_S = 1.0
_PLANS_MAY_WAIT_S = 5.0
_CHECKPOINT_S = 60.0
_STORED_EVENTS = (events.Connected, events.Requested, events.Disconnected, events.GridLimit)
_SAVED_EVENTS = (*_STORED_EVENTS, events.Stopping)
_FAILING = Alert(
    "control", "Control rounds are failing, so plans and receipts may be late. See the daemon's log"
)
_FAILED = "payload: could not be handled; the daemon's log says why"


def decline(transformer_id: str, envelope: Envelope) -> None:
    """A broker's message gets no answer, so that the broker keeps it for the next owner."""
    if not envelope.from_broker:
        answer(envelope.outcome, not_controlled_here(transformer_id))


def not_controlled_here(transformer_id: str) -> Refused:
    return Refused(f"transformer: this daemon does not control {transformer_id} now; try again")


class TransformerRunner:
    def __init__(
        self,
        aggregator: Aggregator,
        adapters: AdapterGroup,
        solvers: Solvers,
        writer: Writer,
        submit: Callable[[Input], None],
        is_owner: Callable[[], bool],
    ) -> None:
        """`is_owner` is asked before every command, since a process can freeze at any point."""
        self.is_owner = is_owner
        self.aggregator = aggregator
        self.name = aggregator.setup.transformer.id
        self.reported_s = -math.inf
        self._adapters = adapters
        self._solvers = solvers
        self._writer = writer
        self._submit = submit
        self._event_log = EventLog(self.name)
        self._statements = AfterCommit(writer)
        self._acknowledgements = AfterCommit(writer)
        self._answers = AfterCommit(writer, PATIENCE_S)
        self._stepped_s = self._planned_s = -math.inf
        self._commanded_s = self._checkpointed_s = -math.inf
        self._is_failing = False
        self._failure_logs = Throttle(per_s=1 / 60, burst=1)
        self._held_back: deque[Envelope] = deque(maxlen=MOST_WAITING)
        self._prompted_s: float | None = None
        self._solving_since_s = time.monotonic()

    @property
    def awaits_store(self) -> bool:
        return bool(self._statements or self._acknowledgements or self._answers)

    def is_due(self, now: Now) -> bool:
        plan_s = self.aggregator.replanner.due_s
        due_s = min(self._stepped_s + _STEP_S, math.inf if plan_s is None else plan_s)
        return self.aggregator.needs_step or now.steady_s >= due_s

    def serve(
        self, envelopes: Sequence[Envelope], clock: Clock, rest_s: float, is_behind: bool = False
    ) -> None:
        applied = [envelope for envelope in envelopes if self._apply(envelope)]
        # A disconnect that overtook its connect ends no stay, and must still be remembered.
        changes: list[Change] = [
            Ended(event.charger_id, event.session)
            for event in (envelope.event for envelope in applied)
            if isinstance(event, events.Disconnected) and event.session is not None
        ]
        now = clock.now()
        if self.is_due(now):
            self._step(changes, now, rest_s, is_behind)
        if self._is_failing:
            self._add_checkpoint(changes, applied, now)
        if changes:
            self._writer.put(self.name, changes)
        for change in changes:
            if isinstance(change, Statement):
                self._statements.add(partial(self._tell, change))
        while self._held_back and not self._is_failing:
            self._acknowledgements.add(partial(self._confirm, self._held_back.popleft()))
        for envelope in applied:
            self._answer_when_safe(envelope, now)

    def run_committed(self) -> None:
        for actions in (self._statements, self._acknowledgements, self._answers):
            actions.run_due(at_once=not self.is_owner())

    def report(self, problems: Sequence[Alert], now: Now) -> None:
        """Silent while the cars get no setpoints, which is what watchdogs and alerts look for."""
        if not self._controls_cars(now):
            return
        self.reported_s = now.steady_s
        status = self.aggregator.status(now, [*problems, *[_FAILING] * self._is_failing])
        self._event_log.problems(status.health.problems)
        self._tell(status)

    def reconfigure(self, setup: Setup, changes: DeviceChanges, now: Now) -> None:
        for stop in self.aggregator.reconfigure(setup, changes, now):
            self._tell(stop)
        self.reported_s = -math.inf

    def checkpoint(self) -> None:
        self._writer.put(self.name, self.aggregator.checkpoint())

    def _tell(self, notice: Notice | Status) -> None:
        if self.is_owner():
            self._adapters.tell(self.name, notice)

    def _submit_plan(self, reply: PlanReply | PlanFailed) -> None:
        # A later runner of this transformer would take it for the answer to its own request.
        if self.is_owner():
            self._submit(reply)

    def _confirm(self, envelope: Envelope) -> None:
        if self.is_owner():
            answer(envelope.outcome, None)
        else:
            decline(self.name, envelope)

    def _apply(self, envelope: Envelope) -> bool:
        try:
            self.aggregator.apply(envelope.event, envelope.received)
        except Refused as refusal:
            answer(envelope.outcome, refusal)
            return False
        except Exception:
            log.exception("an event could not be handled", transformer=self.name)
            answer(envelope.outcome, Refused(_FAILED))
            return False
        self._event_log.event(envelope.event)
        if isinstance(envelope.event, PlanReply | PlanFailed):
            self._adapters.timed(self.name, "solve", envelope.posted_s - self._solving_since_s)
        if self.aggregator.needs_step and self._prompted_s is None:
            self._prompted_s = envelope.posted_s
        return True

    def _step(self, changes: list[Change], now: Now, rest_s: float, is_behind: bool) -> None:
        """Carries out each command as it is yielded, so that a later fault cannot hold it back."""
        self._stepped_s, prompted_s, self._prompted_s = now.steady_s, self._prompted_s, None
        plans_wait = is_behind and now.steady_s - self._planned_s < _PLANS_MAY_WAIT_S
        self._planned_s, commanded_s = self._planned_s if plans_wait else now.steady_s, None
        try:
            for command in self.aggregator.commands(now, rest_s, plans_wait):
                guarded(self._carry_out, command, changes)
                if isinstance(command, Setpoint):
                    commanded_s, self._commanded_s = time.monotonic(), now.steady_s
            self._is_failing = False
        except Exception as error:
            # The other transformers go on, and this one is tried again in a second.
            self._is_failing, self.aggregator.needs_step = True, False
            if self._failure_logs.allows(type(error).__name__, now.steady_s):
                log.exception("control failed", transformer=self.name)
        if prompted_s is not None and commanded_s is not None:
            self._adapters.timed(self.name, "reaction", commanded_s - prompted_s)

    def _controls_cars(self, now: Now) -> bool:
        """A step that fails only after its setpoints still renews them before they expire."""
        valid_s = self.aggregator.setup.transformer.setpoint_valid_s
        renews = now.steady_s - self._commanded_s < valid_s
        return not self._is_failing or renews or not self.aggregator.stays

    def _add_checkpoint(self, changes: list[Change], applied: list[Envelope], now: Now) -> None:
        """A step that fails may never reach its records, so they are asked for directly."""
        has_news = any(isinstance(envelope.event, _SAVED_EVENTS) for envelope in applied)
        if has_news or now.steady_s - self._checkpointed_s >= _CHECKPOINT_S:
            self._checkpointed_s = now.steady_s
            guarded(lambda: changes.extend(self.aggregator.checkpoint()))

    def _answer_when_safe(self, envelope: Envelope, now: Now) -> None:
        must_be_stored = envelope.outcome and isinstance(envelope.event, _STORED_EVENTS)
        if must_be_stored and envelope.from_broker and self._is_failing:
            # Its receipt may still be inside the aggregator, so the broker must keep the message.
            self._held_back.append(envelope)
        elif not self._controls_cars(now):
            answer(envelope.outcome, Refused(_FAILED))
        elif must_be_stored:
            waiting = self._acknowledgements if envelope.from_broker else self._answers
            waiting.add(partial(self._confirm, envelope))
        else:
            answer(envelope.outcome, None)

    def _carry_out(self, command: Command, changes: list[Change]) -> None:
        if isinstance(command, PlanRequest):
            self._solving_since_s = time.monotonic()
            self._solvers.submit(command, self._submit_plan)
        elif isinstance(command, StayRecord | SiteMemory | Statement):
            changes.append(command)
            if isinstance(command, Receipt):
                self._event_log.receipt(command)
        else:
            self._tell(command)
