"""One transformer's turn on the control thread: events in, then commands out."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial

import structlog

from controller.control.aggregator import Aggregator, Command, Input
from controller.control.memory import SiteMemory
from controller.control.stays.record import StayRecord
from controller.daemon.loop.adapter_group import AdapterGroup, answer
from controller.daemon.loop.after_commit import AfterCommit
from controller.daemon.loop.event_log import EventLog
from controller.daemon.loop.event_queue import Envelope
from controller.daemon.solvers.local import Solvers
from controller.model import events
from controller.model.commands import Notice, Receipt, Setpoint
from controller.model.errors import Refused
from controller.model.status import Alert, Status
from controller.model.time import Clock, Now
from controller.planning.live import PlanFailed, PlanReply, PlanRequest
from controller.store.changes import Change, Ended, Statement
from controller.store.writer import Writer

log = structlog.get_logger()

PATIENCE_S = 3.0
"""How long a driver or a station is kept waiting for a store that is out of order."""
_STEP_S = 1.0
_STORED_EVENTS = (events.Connected, events.Requested, events.Disconnected, events.GridLimit)
_FAILED = "payload: could not be handled; the daemon's log says why"


def turn_away(transformer_id: str, envelope: Envelope) -> None:
    """A patient envelope gets no answer, so that the broker keeps it for the next owner."""
    if not envelope.patient:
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
        in_charge: Callable[[], bool],
    ) -> None:
        """`in_charge` is asked before every command, since a process can freeze at any point."""
        self.in_charge = in_charge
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
        self._stepped_s = -math.inf
        self._failure: Refused | None = None
        self._prompted_s: float | None = None
        self._solving_since_s = time.monotonic()

    @property
    def awaits_store(self) -> bool:
        return bool(self._statements or self._acknowledgements or self._answers)

    def is_due(self, now: Now) -> bool:
        plan_s = self.aggregator.replanner.due_s
        due_s = min(self._stepped_s + _STEP_S, math.inf if plan_s is None else plan_s)
        return self.aggregator.needs_step or now.steady_s >= due_s

    def serve(self, envelopes: Sequence[Envelope], clock: Clock, rest_s: float) -> None:
        taken = [envelope for envelope in envelopes if self._apply(envelope)]
        # A disconnect that overtook its connect ends no stay, and must still be remembered.
        changes: list[Change] = [
            Ended(event.charger_id, event.session)
            for event in (envelope.event for envelope in taken)
            if isinstance(event, events.Disconnected) and event.session is not None
        ]
        now = clock.now()
        if self.is_due(now):
            self._failure = self._step(changes, now, rest_s)
        if changes:
            self._writer.put(self.name, changes)
        for change in changes:
            if isinstance(change, Statement):
                self._statements.add(partial(self._tell, change))
        for envelope in taken:
            if (
                envelope.outcome
                and isinstance(envelope.event, _STORED_EVENTS)
                and not self._failure
            ):
                waiting = self._acknowledgements if envelope.patient else self._answers
                waiting.add(partial(self._confirm, envelope))
            else:
                answer(envelope.outcome, self._failure)

    def run_committed(self) -> None:
        for promises in (self._statements, self._acknowledgements, self._answers):
            promises.keep(at_once=not self.in_charge())

    def report(self, problems: Sequence[Alert], now: Now) -> None:
        """Silent while control fails, which is what watchdogs and alerts look for."""
        if self._failure is not None:
            return
        self.reported_s = now.steady_s
        status = self.aggregator.status(now, problems)
        self._event_log.problems(status.health.problems)
        self._tell(status)

    def checkpoint(self) -> None:
        self._writer.put(self.name, self.aggregator.checkpoint())

    def _tell(self, notice: Notice | Status) -> None:
        if self.in_charge():
            self._adapters.tell(self.name, notice)

    def _take_answer(self, reply: PlanReply | PlanFailed) -> None:
        # A later runner of this transformer would take it for the answer to its own request.
        if self.in_charge():
            self._submit(reply)

    def _confirm(self, envelope: Envelope) -> None:
        if self.in_charge():
            answer(envelope.outcome, None)
        else:
            turn_away(self.name, envelope)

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

    def _step(self, changes: list[Change], now: Now, rest_s: float) -> Refused | None:
        self._stepped_s, prompted_s, self._prompted_s = now.steady_s, self._prompted_s, None
        commanded_s = None
        try:
            for command in self.aggregator.step(now, rest_s):
                self._carry_out(command, changes)
                if isinstance(command, Setpoint):
                    commanded_s = time.monotonic()
        except Exception:
            # The other transformers go on, and this one's setpoints expire to their fallback.
            self.aggregator.needs_step = False
            log.exception("control failed", transformer=self.name)
            return Refused(_FAILED)
        if prompted_s is not None and commanded_s is not None:
            self._adapters.timed(self.name, "reaction", commanded_s - prompted_s)
        return None

    def _carry_out(self, command: Command, changes: list[Change]) -> None:
        if isinstance(command, PlanRequest):
            self._solving_since_s = time.monotonic()
            self._solvers.submit(command, self._take_answer)
        elif isinstance(command, StayRecord | SiteMemory | Statement):
            changes.append(command)
            if isinstance(command, Receipt):
                self._event_log.receipt(command)
        else:
            self._tell(command)
