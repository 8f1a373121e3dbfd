"""Events on their way to the control thread, and which transformer is served next."""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass

from controller.adapter import Outcome
from controller.control.aggregator import Input
from controller.model import events
from controller.model.time import Now

MOST_WAITING = 20_000
"""Per transformer. Past this, cars' messages are refused until control has caught up."""

# Deadlines, from the moment that work is queued. An overload's lies in the past, so that it also
# overtakes work that is already late.
_OVERLOAD_S = -2.0
_CHANGE_S = 0.1
_REPORT_S = 0.2
_ROUTINE_S = 0.5
_BEHIND_S = 0.05
_EVENTS_PER_TURN = 200
_URGENT_EVENTS = (events.LoadReading, events.GridLimit, events.RegulationSignal, events.Stopping)


@dataclass(frozen=True, slots=True)
class Envelope:
    event: Input
    received: Now
    posted_s: float
    """Real time, also where the clock is simulated."""
    outcome: Outcome | None
    from_broker: bool


class EventQueue:
    """Earliest deadline first, so a reading overtakes routine work and yet nothing starves.

    One transformer's events keep their order: a reading is judged against the reports before it.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._envelopes: dict[str, deque[Envelope]] = {}
        self._deadlines_s: dict[str, float] = {}
        self._urgent: set[str] = set()
        self._woken = False

    @property
    def is_empty(self) -> bool:
        return not self._deadlines_s

    @property
    def has_urgent(self) -> bool:
        return bool(self._urgent)

    @property
    def is_behind(self) -> bool:
        with self._changed:
            return min(self._deadlines_s.values(), default=math.inf) < time.monotonic() - _BEHIND_S

    def put(self, transformer_id: str, envelope: Envelope, *, is_overload: bool = False) -> bool:
        """False if there is no room for it."""
        with self._changed:
            envelopes = self._envelopes.setdefault(transformer_id, deque())
            if len(envelopes) >= _most_waiting(envelope.event):
                return False
            envelopes.append(envelope)
            if isinstance(envelope.event, _URGENT_EVENTS):
                self._urgent.add(transformer_id)
                self._set_deadline(transformer_id, _OVERLOAD_S if is_overload else 0.0)
            else:
                is_report = isinstance(envelope.event, events.Telemetry)
                self._set_deadline(transformer_id, _REPORT_S if is_report else _CHANGE_S)
                if is_report:
                    return True  # The next poll finds it. Waking the thread would cost more.
            self._changed.notify()
        return True

    def schedule(self, transformer_id: str) -> None:
        """Gives the transformer a turn, with or without events."""
        with self._changed:
            self._set_deadline(transformer_id, _ROUTINE_S)
            self._changed.notify()

    def wake(self) -> None:
        with self._changed:
            self._woken = True
            self._changed.notify()

    def take(self, timeout_s: float) -> tuple[str, list[Envelope]] | None:
        with self._changed:
            if not self._deadlines_s and not self._woken:
                self._changed.wait(timeout_s)
            self._woken = False
            if not self._deadlines_s:
                return None
            name = min(self._deadlines_s, key=self._deadlines_s.__getitem__)
            del self._deadlines_s[name]
            envelopes = self._envelopes.setdefault(name, deque())
            count = (
                len(envelopes) if name in self._urgent else min(len(envelopes), _EVENTS_PER_TURN)
            )
            self._urgent.discard(name)
            taken = [envelopes.popleft() for _ in range(count)]
            if envelopes:
                self._set_deadline(name, _CHANGE_S)
            return name, taken

    def _set_deadline(self, transformer_id: str, within_s: float) -> None:
        deadline_s = self._deadlines_s.get(transformer_id, math.inf)
        self._deadlines_s[transformer_id] = min(deadline_s, time.monotonic() + within_s)


def _most_waiting(event: Input) -> float:
    """The queue length at which it is refused. Lowest for telemetry, which is sent again."""
    if isinstance(event, events.Telemetry):
        return MOST_WAITING / 2
    return MOST_WAITING if isinstance(event, events.CarEvent) else math.inf
