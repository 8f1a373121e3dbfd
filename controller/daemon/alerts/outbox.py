"""Messages on their way to one destination, sent by a thread that nothing else waits for."""

import threading
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import structlog
from pydantic import SecretStr

from controller.config.notify import service_of
from controller.model.errors import ServiceError
from controller.mqtt.transport.throttle import Throttle

log = structlog.get_logger()

Severity = Literal["failure", "warning", "success", "info"]
SEVERITIES: tuple[Severity, ...] = ("failure", "warning", "success", "info")
"""Apprise's names, the gravest first."""

_MOST_WAITING = 10_000
_MOST_LISTED = 20
_FIRST_RETRY_S = 2.0
_LONGEST_RETRY_S = 300.0


@dataclass(frozen=True, slots=True)
class Notification:
    title: str
    body: str
    severity: Severity
    recipient: str | None = None
    """A driver's e-mail address. None is whoever the URL names."""
    when_sent: Callable[[], None] = lambda: None


def send(url: SecretStr, notification: Notification) -> None:
    """Blocks, and raises `ServiceError` with Apprise's own words for the cause."""
    from apprise import Apprise, NotifyFormat

    service = service_of(url, notification.recipient)
    if service is None:
        raise ServiceError("Apprise cannot use the URL")
    # Marked as text, so that Apprise escapes it for services that take HTML.
    result = Apprise(service, asset=service.asset).notify(
        notification.body,
        " ".join(notification.title.split()),
        notification.severity,
        body_format=NotifyFormat.TEXT,
    )
    if not result:
        causes = [entry.message for entry in result.logs()]
        raise ServiceError(causes[0][:300] if causes else "the server did not take it")


def merged(notifications: Sequence[Notification]) -> Notification:
    if len(notifications) == 1:
        return notifications[0]
    ordered = sorted(notifications, key=lambda each: SEVERITIES.index(each.severity))
    parts = [f"{each.title}\n{each.body}" for each in ordered[:_MOST_LISTED]]
    if more := len(ordered) - len(parts):
        parts.append(f"And {more} more. The history's log of problems has them all.")
    title = f"{ordered[0].title}, and {len(ordered) - 1} more"
    return Notification(title, "\n\n".join(parts), ordered[0].severity)


class Outbox:
    """What cannot be sent is tried again, ever more rarely, until it is replaced or withdrawn."""

    def __init__(self, url: SecretStr, *, is_personal: bool = False) -> None:
        """The operator's messages that wait together become one. Personal ones never do."""
        self.url = url
        self.is_failing = False
        self.gather_s = 0.0
        """How long a message waits for others, since one cause often brings many problems."""
        self._is_personal = is_personal
        self._pace = Throttle(1, burst=20) if is_personal else Throttle(1 / 120, burst=10)
        self._waiting: dict[Hashable, Notification] = {}
        self._changed = threading.Condition()
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="notify", daemon=True).start()

    def put(self, key: Hashable, notification: Notification) -> None:
        """It replaces a waiting one with the same key."""
        with self._changed:
            self._waiting[key] = notification
            if len(self._waiting) > _MOST_WAITING:
                del self._waiting[next(iter(self._waiting))]
            self._changed.notify()

    def withdraw(self, key: Hashable) -> None:
        with self._changed:
            self._waiting.pop(key, None)

    def close(self) -> None:
        self._closed.set()
        with self._changed:
            self._changed.notify()

    def _run(self) -> None:
        retry_s = _FIRST_RETRY_S
        while self._wait_for_turn():
            with self._changed:
                batch = dict(islice(self._waiting.items(), 1 if self._is_personal else None))
            if not batch or self._send(batch):
                retry_s = _FIRST_RETRY_S
            else:
                self._closed.wait(retry_s)
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _wait_for_turn(self) -> bool:
        with self._changed:
            self.is_failing &= bool(self._waiting)
            self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
        # A retry repeats a message that was already counted.
        if not self.is_failing:
            self._closed.wait(self.gather_s)
            while not (self._pace.allows("", time.monotonic()) or self._closed.wait(1)):
                pass
        return not self._closed.is_set()

    def _send(self, batch: dict[Hashable, Notification]) -> bool:
        try:
            send(self.url, merged(list(batch.values())))
        except Exception as error:
            # The cause is left out, since Apprise may quote a password or a driver's address.
            if not self.is_failing:
                log.warning("a notification could not be sent", error=type(error).__name__)
            self.is_failing = True
        else:
            self.is_failing = False
        with self._changed:
            for key, notification in batch.items():
                if self._waiting.get(key) is notification:
                    del self._waiting[key]
                    if self.is_failing:
                        self._waiting[key] = notification  # Last, so that it holds up no other.
        for notification in () if self.is_failing else batch.values():
            notification.when_sent()
        return not self.is_failing
