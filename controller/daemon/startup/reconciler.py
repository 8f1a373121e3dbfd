"""Finishing what a change of the configuration has left in the store and the broker session."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import structlog

from controller.adapter import Hub
from controller.control.aggregator import Setup
from controller.daemon.loop.adapter_group import guarded
from controller.daemon.loop.event_log import EventLog
from controller.daemon.startup.leftovers import (
    Disconnects,
    close_stays,
    report_damage,
    report_other_transformers,
)
from controller.model.commands import Receipt
from controller.model.errors import Refused, ServiceError
from controller.model.events import Disconnected
from controller.mqtt.native import messages
from controller.mqtt.native.adapter import OUTBOUND, to_payload, topic_of
from controller.mqtt.transport.connection import Connection, Message, log_unexpected
from controller.store.archive import Store
from controller.store.changes import Change, Published, Statement
from controller.store.locks import AlreadyControlled, locked
from controller.store.sites import SiteRecord, save_site

log = structlog.get_logger()

T = TypeVar("T")

DRAIN_S = 10.0
"""How long to wait for the disconnects that the broker has kept, before billing without them."""
_ANSWER_S = 3.0
_RETRY_S = 1.0
_POLL_S = 0.02
_MOST_DISCONNECTS = 100_000
_FILTERS_PER_UNSUBSCRIBE = 100


class Reconciler:
    """Works on a thread of its own, so that control of the other transformers does not wait.

    Whatever it has not finished at a stop is still in the site's record for the next start.
    """

    def __init__(
        self, hub: Hub, store: Store, connection: Connection, site: SiteRecord, setup: Setup
    ) -> None:
        self._hub, self._store, self._connection = hub, store, connection
        self._site, self._setup = site, setup
        self._disconnects: list[tuple[str, Disconnected, Message]] | None = []
        """None once the session has been drained."""
        self._is_saved = False
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="reconciler", daemon=True)

    def start(self) -> None:
        """Call after the adapters have subscribed, and before the connection opens."""
        if not self._site.shared:
            self._site.subscriptions |= set(self._connection.topic_filters)
        report_other_transformers(self._store.database, self._site)
        self._connection.on_unexpected = self._hear
        # The client id must be stored before it is used, but a locked store must not stop control.
        with suppress(ServiceError):
            self._save_site()
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(3 * _ANSWER_S)

    def _run(self) -> None:
        try:
            if not self._is_saved:
                self._retry(self._save_site)
            stale = sorted(self._site.subscriptions - set(self._connection.topic_filters))
            if stale or self._site.removed:
                self._wait(partial(self._connection.is_drained, _RETRY_S), DRAIN_S)
            with self._lock:
                heard, self._disconnects = self._disconnects or [], None
            for name in sorted(self._site.removed | {name for name, _, _ in heard}):
                guarded(self._finish, name, [each[1:] for each in heard if each[0] == name])
            if stale:
                self._unsubscribe(stale)
        except ServiceError as error:
            log.warning("the store is reconciled at the next start", cause=str(error))
        except Exception:
            log.exception("reconciling the store with the configuration failed")

    def _hear(self, message: Message) -> None:
        """Keeps the disconnects of former transformers, which have the cars' final counts."""
        match message.topic.removeprefix(f"{self._site.prefix}/").split("/"):
            case [name, "ev", charger_id, "disconnect"]:
                with suppress(Refused), self._lock:
                    event = messages.parse(messages.Disconnect, message.payload).event(charger_id)
                    heard = self._disconnects
                    if heard is not None and len(heard) < _MOST_DISCONNECTS:
                        heard.append((name, event, message))
                        return
        log_unexpected(message)

    def _finish(self, name: str, heard: list[tuple[Disconnected, Message]]) -> None:
        disconnects = {(event.charger_id, event.session): event for event, _ in heard}
        closed: list[tuple[str, str]] = []
        try:
            closed = self._retry(partial(self._close, name, disconnects))
        except AlreadyControlled:
            log.info("stored rows are left to the daemon that controls them", transformer=name)
            self._forget(name)
            return
        finally:
            for event, message in heard:
                if (event.charger_id, event.session) not in closed:
                    log_unexpected(message)
        saved = self._retry(partial(self._store.saved, name))
        is_removed = name in self._site.removed
        for alert in report_damage(name, saved.damaged if is_removed else ()):
            self._hub.report_problem(alert.kind, f"{name}: {alert.message}")
        if self._publish(name, saved.unpublished) and is_removed and not saved.damaged:
            self._clear_retained(name, (p for p, _, kept in OUTBOUND.values() if kept))
            self._forget(name)

    def _close(self, name: str, disconnects: Disconnects) -> list[tuple[str, str]]:
        """Returns each closed stay's charger and session."""
        now, is_removed = self._hub.clock.now(), name in self._site.removed
        with locked(self._store.database, [name]):
            saved = self._store.saved(name)
            changes = close_stays(name, saved, disconnects, self._setup, now, every=is_removed)
            self._store.write(name, [*saved.damaged, *changes])
        receipts = [each for each in changes if isinstance(each, Receipt)]
        if receipts:
            log.warning(
                "closed the stays of a transformer that is no longer configured",
                transformer=name,
                stays=len(receipts),
            )
        for receipt in receipts:
            EventLog(name).receipt(receipt)
        return [(each.charger_id, each.session) for each in receipts]

    def _publish(self, name: str, statements: list[Statement]) -> bool:
        """True once the broker has confirmed them all."""
        confirmed: list[Change] = []
        if self._wait(self._connection.connected.is_set):
            for each in statements:
                topic = topic_of(self._site.prefix, name, each)
                when_confirmed = partial(confirmed.append, Published(each))
                self._connection.publish(topic, to_payload(each), 1, confirmed=when_confirmed)
            receipts = (each for each in statements if isinstance(each, Receipt))
            self._clear_retained(name, (f"ev/{each.charger_id}/plan" for each in receipts))
            self._wait(lambda: len(confirmed) == len(statements), after_stop_s=_ANSWER_S)
        stored = list(confirmed)
        self._retry(partial(self._store.write, name, stored))
        if left := len(statements) - len(stored):
            log.warning("receipts or settlements are not published", transformer=name, count=left)
        return not left

    def _clear_retained(self, name: str, topics: Iterable[str]) -> None:
        for topic in topics:
            if "+" not in topic:
                self._connection.publish(f"{self._site.prefix}/{name}/{topic}", b"", retain=True)

    def _unsubscribe(self, stale: list[str]) -> None:
        for first in range(0, len(stale), _FILTERS_PER_UNSUBSCRIBE):
            answered = threading.Event()
            while not answered.is_set():
                if not self._wait(self._connection.connected.is_set) or self._stopping.is_set():
                    return
                some = stale[first : first + _FILTERS_PER_UNSUBSCRIBE]
                self._connection.unsubscribe(some, answered.set)
                self._wait(answered.is_set, _ANSWER_S)
        self._site.subscriptions -= set(stale)
        self._retry(self._save_site)

    def _forget(self, name: str) -> None:
        if name in self._site.removed:
            self._site.removed -= {name}
            self._retry(self._save_site)

    def _save_site(self) -> None:
        save_site(self._store.database, self._site)
        self._is_saved = True

    def _retry(self, use_store: Callable[[], T]) -> T:
        """Until the store answers, or the daemon stops."""
        while True:
            try:
                return use_store()
            except ServiceError as error:
                if isinstance(error, AlreadyControlled) or self._stopping.wait(_RETRY_S):
                    raise

    def _wait(
        self, condition: Callable[[], bool], timeout_s: float = math.inf, after_stop_s: float = 0
    ) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not condition():
            if self._stopping.is_set():
                deadline_s = min(deadline_s, time.monotonic() + after_stop_s)
            if time.monotonic() >= deadline_s:
                return False
            time.sleep(_POLL_S)
        return True
