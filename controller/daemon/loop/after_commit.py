"""Actions that wait for a commit: acknowledgements, receipts and settlements."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from controller.store.writer import MOST_UNSTORED, Writer


class _Waiting(NamedTuple):
    stored: int
    """The action is due once `Writer.stored` reaches this."""
    made_s: float
    action: Callable[[], None]


class AfterCommit:
    """Runs each action, in order, once all that the writer had been given by then is stored.

    It runs sooner if it has waited for `patience_s`, or if too many are waiting.
    """

    def __init__(self, writer: Writer, patience_s: float = math.inf) -> None:
        self._writer = writer
        self._patience_s = patience_s
        self._waiting: deque[_Waiting] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, action: Callable[[], None]) -> None:
        self._waiting.append(_Waiting(self._writer.taken, time.monotonic(), action))

    def run_due(self, *, at_once: bool = False) -> None:
        waiting = self._waiting
        while waiting and (
            at_once
            or waiting[0].stored <= self._writer.stored
            or time.monotonic() - waiting[0].made_s > self._patience_s
            or len(waiting) > MOST_UNSTORED
        ):
            waiting.popleft().action()
