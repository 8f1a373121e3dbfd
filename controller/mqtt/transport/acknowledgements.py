"""Acknowledging QoS 1 messages: in order, and without filling the broker's in-flight window."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

MOST_HELD = 10
"""Half of Mosquitto's window of 20, after which it sends no more until some are acknowledged."""


class Acknowledgements:
    """While a handler is overdue, only the newest `MOST_HELD` messages stay unacknowledged.

    So a failing store cannot keep new cars' messages waiting at the broker.
    """

    def __init__(self, send: Callable[[int], object]) -> None:
        self.patience_s = 2.0
        self.expected = 0
        """Counts the calls of `expect`."""
        self._send = send
        self._lock = threading.Lock()
        self._unsent: deque[tuple[int, int]] = deque()
        self._unfinished_since_s: dict[int, float] = {}

    @property
    def are_all_sent(self) -> bool:
        with self._lock:
            return not self._unsent

    def expect(self, packet_id: int) -> Callable[[], None]:
        """Returns what to call, on any thread, when the message has been dealt with."""
        with self._lock:
            number = self.expected = self.expected + 1
            self._unsent.append((number, packet_id))
            self._unfinished_since_s[number] = time.monotonic()
        return partial(self._finish, number)

    def forget(self) -> None:
        """After a reconnect the same packet id may belong to another message."""
        with self._lock:
            self._unsent.clear()
            self._unfinished_since_s.clear()

    def send_due(self) -> None:
        with self._lock:
            unsent, unfinished, now_s = self._unsent, self._unfinished_since_s, time.monotonic()
            overdue = now_s - next(iter(unfinished.values()), now_s) > self.patience_s
            while unsent and (
                unsent[0][0] not in unfinished or (overdue and len(unsent) > MOST_HELD)
            ):
                self._send(unsent.popleft()[1])

    def _finish(self, number: int) -> None:
        with self._lock:
            self._unfinished_since_s.pop(number, None)
        self.send_due()
