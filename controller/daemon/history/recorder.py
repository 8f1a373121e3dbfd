"""The adapter that records the history, on a thread of its own."""

import math
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import structlog

from controller.adapter import Adapter, Hub
from controller.daemon.history.load import LoadSampler
from controller.daemon.history.problem_log import SAME_ENTRY_WITHIN_S, ProblemLog
from controller.daemon.history.stays import StayTracer, key_of
from controller.daemon.loop.adapter_group import guarded
from controller.daemon.problems import ProblemWatch
from controller.model.commands import CarPlan, Notice, Receipt, Setpoint
from controller.model.errors import ServiceError
from controller.model.fields import MAX_STAY_DAYS
from controller.model.past import DAEMON_SCOPE, SAMPLE_S, Span
from controller.model.status import Status
from controller.model.time import DAY_S, HOUR_S
from controller.store.history import HistoryStore

log = structlog.get_logger()

T = TypeVar("T")

LOOK_EVERY_S = 1.0
_SHORTEST_SAVE_S = 30.0
_RETRY_S = 30.0
# The more cars, the less often each is looked at and stored, so that the work stays the same.
_LOOK_S_PER_CAR = 0.004
_LONGEST_LOOK_S = 60.0
_SAVE_S_PER_CAR = 0.06
_MOST_WAITING = 5_000
_REST_PER_WORK = 4.0
_PATIENCE_AT_STOP_S = 5.0


@dataclass(slots=True)
class _Transformer:
    load: LoadSampler
    stays: StayTracer
    cars: int = 0
    traced_s: float = -math.inf
    """By the status's time."""
    saved_s: float = -math.inf
    has_ended_stays: bool = False


class Recorder(Adapter):
    """The control thread only queues what it is told. A store that fails costs history alone."""

    def __init__(self, hub: Hub, store: HistoryStore, watch: ProblemWatch) -> None:
        self._hub, self._store, self._watch = hub, store, watch
        self._waiting: deque[tuple[str, Status | Receipt | None]] = deque(maxlen=_MOST_WAITING)
        """None says that the transformer has changed hands."""
        self._limited_by: dict[str, dict[str, str]] = {
            each.id: {} for each in hub.config.transformer
        }
        self._transformers: dict[str, _Transformer] = {}
        self._logs: dict[str, ProblemLog] = {}
        self._pruned_s: dict[str, float] = {}
        self._failed_s = self._problems_s = -math.inf
        self._own_scope = DAEMON_SCOPE + (socket.gethostname() if hub.config.cluster.shared else "")
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        if isinstance(notice, Setpoint):
            if notice.limited_by is not None:
                self._limited_by[transformer_id][notice.charger_id] = notice.limited_by
        elif isinstance(notice, CarPlan):
            self._limited_by[transformer_id].pop(notice.charger_id, None)
            if notice.limited_by and notice.limited_by not in ("max_kw", "cost_cap"):
                self._limited_by[transformer_id][notice.charger_id] = notice.limited_by
        elif isinstance(notice, Status):
            self._waiting.append((transformer_id, notice))
        elif isinstance(notice, Receipt):
            self._limited_by[transformer_id].pop(notice.charger_id, None)
            self._waiting.append((transformer_id, notice))

    def ownership_changed(self, transformer_id: str, owned: bool) -> None:
        self._waiting.append((transformer_id, None))

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(_PATIENCE_AT_STOP_S)

    def _run(self) -> None:
        while not self._stopping.wait(LOOK_EVERY_S):
            guarded(self.look)
        guarded(self._finish)

    def look(self) -> None:
        self._take_waiting()
        self._log_problems()
        steady_s = self._hub.clock.now().steady_s
        every_s = max(_SHORTEST_SAVE_S, _SAVE_S_PER_CAR * self._cars())
        for name, each in self._transformers.items():
            # With few cars, a stay can be looked up as soon as it has ended.
            is_prompt = each.has_ended_stays and every_s == _SHORTEST_SAVE_S
            if is_prompt or steady_s - each.saved_s >= every_s:
                self._paced(self._save, name)
        for scope in self._logs:
            self._paced(self._save_log, scope)
            if steady_s - self._pruned_s.setdefault(scope, steady_s - HOUR_S + 60) >= HOUR_S:
                self._pruned_s[scope] = steady_s
                self._paced(self._prune, scope)

    def _finish(self) -> None:
        self._take_waiting()
        for name in self._transformers:
            self._paced(self._save, name)
        for scope, problems in self._logs.items():
            problems.update({}, self._hub.clock.now().utc_s)
            self._paced(self._save_log, scope)

    def _cars(self) -> int:
        return sum(each.cars for each in self._transformers.values())

    def _take_waiting(self) -> None:
        every_s = min(_LOOK_S_PER_CAR * self._cars(), _LONGEST_LOOK_S)
        for _ in range(len(self._waiting)):
            name, notice = self._waiting.popleft()
            if isinstance(notice, Status) and name not in self._transformers:
                self._paced(self._resume, notice)
            if (transformer := self._transformers.get(name)) is None:
                continue
            if notice is None:
                self._paced(self._save, name)
                del self._transformers[name]
            elif isinstance(notice, Receipt):
                transformer.stays.close(notice)
                transformer.has_ended_stays = True
            else:
                transformer.load.add(notice)
                transformer.cars, at_s = len(notice.cars), notice.time.timestamp()
                if abs(at_s - transformer.traced_s) >= every_s:
                    transformer.traced_s = at_s
                    with self._resting():
                        transformer.stays.add(notice, self._limited_by[name])

    def _log_problems(self) -> None:
        now = self._hub.clock.now()
        if now.steady_s - self._problems_s < _LOOK_S_PER_CAR / 4 * self._cars():
            return
        self._problems_s, present = now.steady_s, self._watch.present()
        scopes = {name or self._own_scope: name for name in present}
        self._logs = {scope: each for scope, each in self._logs.items() if scope in scopes}
        for scope, name in scopes.items():
            if scope not in self._logs:
                self._paced(self._resume_log, scope)
            if (problems := self._logs.get(scope)) is not None:
                is_starting = self._watch.is_starting(name)
                problems.update(present[name], now.utc_s, may_be_incomplete=is_starting)

    def _resume(self, status: Status) -> None:
        name, now_s = status.transformer, status.time.timestamp()
        samples = self._store.samples(name, now_s - SAMPLE_S, now_s + 1)
        traces = self._store.traces(name, [key_of(car) for car in status.cars])
        self._transformers[name] = _Transformer(LoadSampler(samples), StayTracer(traces))

    def _resume_log(self, scope: str) -> None:
        since_s = self._hub.clock.now().utc_s - SAME_ENTRY_WITHIN_S
        self._logs[scope] = ProblemLog(scope, self._store.problems(scope, Span(since_s)))

    def _save(self, name: str) -> None:
        transformer = self._transformers[name]
        samples = transformer.load.unstored()
        self._store.write(name, samples, transformer.stays.unstored())
        transformer.load.mark_stored()
        transformer.stays.mark_stored()
        transformer.has_ended_stays = False
        if samples:
            transformer.saved_s = self._hub.clock.now().steady_s

    def _save_log(self, scope: str) -> None:
        self._store.write(scope, problems=self._logs[scope].unstored())
        self._logs[scope].mark_stored()

    def _prune(self, scope: str) -> None:
        config, now_s = self._hub.config, self._hub.clock.now().utc_s
        days = config.history.keep_days
        before_s = now_s - days * DAY_S
        interval_s = config.prices.peak_minutes * 60
        self._store.summarise_months(scope, now_s - HOUR_S, config.timezone, interval_s)
        self._store.prune_load(scope, before_s, config.timezone)
        # Traces go by their arrival, and must not go before their receipts do.
        trace_days = min(days, config.store.keep_days or days) + MAX_STAY_DAYS
        self._store.prune_records(scope, now_s - trace_days * DAY_S, before_s)

    def _paced(self, use_store: Callable[[T], None], subject: T) -> None:
        """After a failure the store is left alone for a while. The daemon's writer reports it."""
        if time.monotonic() - self._failed_s >= _RETRY_S:
            try:
                with self._resting():
                    use_store(subject)
            except ServiceError as error:
                self._failed_s = time.monotonic()
                log.warning("the history cannot use the store now", cause=str(error))

    @contextmanager
    def _resting(self) -> Iterator[None]:
        """Work competes with control for the GIL, so each piece is followed by a rest."""
        began_s = time.thread_time()
        yield
        self._stopping.wait(_REST_PER_WORK * (time.thread_time() - began_s))
