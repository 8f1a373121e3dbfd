"""The thread that writes, so that control never waits for a disk or a database."""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterable

import structlog
from sqlalchemy import Connection

from controller.model.errors import ServiceError
from controller.model.time import HOUR_S, Clock
from controller.store.archive import Store
from controller.store.changes import Change, Changes

log = structlog.get_logger()

MOST_UNSTORED = 100_000
"""Receipts and settlements that wait in memory for a failing store."""
_RETRY_S = 1.0
_SLOW_S = 5.0
_LAST_TRY_S = 5.0


class Writer:
    """Changes that arrive during a commit go into the next. A failed one is retried for ever."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self.when_stored: Callable[[], None] = lambda: None
        """Runs on the writer's thread after each commit."""
        self.fence: Callable[[Connection, list[str]], Collection[str]] = lambda _, names: names
        """Picks, inside each transaction, the transformers that may be written."""
        self.taken = 0
        """Counts the calls of `put`."""
        self.stored = 0
        """How many of those are safely stored."""
        self._store = store
        self._clock = clock
        self._pending: dict[str, Changes] = {}
        self._changed = threading.Condition()
        self._failure: str | None = None
        self._busy_since_s = math.inf
        self._pruned_s: dict[str, float] = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)

    @property
    def trouble(self) -> str | None:
        if self._failure is None and time.monotonic() - self._busy_since_s > _SLOW_S:
            return f"the store {self._store.database.name} does not answer"
        return self._failure

    def start(self) -> None:
        self._thread.start()

    def put(self, transformer_id: str, changes: Iterable[Change]) -> None:
        """Returns at once. The changes of one call are stored together or not at all."""
        with self._changed:
            pending = self._pending.setdefault(transformer_id, Changes())
            for change in changes:
                pending.add(change)
            self.taken += 1
            self._changed.notify_all()

    def flush(self, timeout_s: float = _LAST_TRY_S) -> bool:
        with self._changed:
            wanted = self.taken
            return self._changed.wait_for(lambda: self.stored >= wanted, timeout_s)

    def stop(self) -> None:
        if not self.flush(_RETRY_S if self.trouble else _LAST_TRY_S):
            log.error("stopping with changes that are not stored", cause=self.trouble)
        self._stopping.set()
        with self._changed:
            self._changed.notify_all()
        self._thread.join(_LAST_TRY_S)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self.taken > self.stored or self._stopping.is_set())
                if self._stopping.is_set():
                    return
                batch, self._pending, taken = self._pending, {}, self.taken
            self._busy_since_s = time.monotonic()
            self._failure = self._commit(batch)
            self._busy_since_s = math.inf
            if self._failure is not None:
                self._requeue(batch)
                self._stopping.wait(_RETRY_S)
                continue
            with self._changed:
                self.stored = taken
                self._changed.notify_all()
            self.when_stored()
            self._prune(batch)

    def _commit(self, batch: dict[str, Changes]) -> str | None:
        """Returns what went wrong, if anything."""
        try:
            with self._store.database.writing() as connection:
                for transformer_id in self.fence(connection, list(batch)):
                    batch[transformer_id].write(connection, transformer_id)
        except ServiceError as error:
            return str(error)
        except Exception:
            if self._failure is None:
                log.exception("storing failed")
            return "storing failed; the daemon's log says why"
        return None

    def _requeue(self, batch: dict[str, Changes]) -> None:
        with self._changed:
            for transformer_id, later in self._pending.items():
                batch.setdefault(transformer_id, Changes()).add_later(later)
            self._pending = batch
            for _ in range(sum(len(each.statements) for each in batch.values()) - MOST_UNSTORED):
                most = max((each.statements for each in batch.values()), key=len)
                del most[next(iter(most))]

    def _prune(self, transformer_ids: Iterable[str]) -> None:
        now = self._clock.now()
        for name in transformer_ids:
            if now.steady_s - self._pruned_s.get(name, -math.inf) >= HOUR_S:
                self._pruned_s[name] = now.steady_s
                try:
                    self._store.prune(name, now.utc_s)
                except ServiceError as error:
                    log.warning("old rows could not be deleted", cause=str(error))
