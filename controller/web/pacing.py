"""Keeping the web threads out of the control loop's way.

A busy web thread competes for the GIL with the threads that compute and send setpoints. So web
work is done in small pieces, each followed by a longer sleep, and none starts while setpoints are
going out. Many browsers then slow only each other.
"""

import asyncio
import math
import random
import selectors
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from controller.model.errors import ServiceError

T = TypeVar("T")

REST_PER_WORK = 4.0
_QUIET_S = 0.005
_LONGEST_WAIT_FOR_QUIET_S = 0.05
_SOCKETS_PER_PIECE = 4
STORE_PATIENCE_S = 8.0


class Pace:
    def __init__(self) -> None:
        self._setpoint_s = -math.inf
        self._thread = threading.local()

    def setpoint_told(self) -> None:
        self._setpoint_s = time.monotonic()

    def rest(self) -> None:
        """Blocks the calling thread in proportion to its CPU time since it last rested."""
        cpu_s = time.thread_time()
        time.sleep((cpu_s - getattr(self._thread, "cpu_s", 0.0)) * REST_PER_WORK)
        # Bounded, so that the health checks are answered on the busiest site.
        deadline_s = time.monotonic() + _LONGEST_WAIT_FOR_QUIET_S
        while time.monotonic() < min(self._setpoint_s + _QUIET_S, deadline_s):
            time.sleep(_QUIET_S)
        self._thread.cpu_s = time.thread_time()


class PacedSelector(selectors.DefaultSelector):
    """Paces an event loop, and with it everything from parsing requests to sending answers."""

    def __init__(self, pace: Pace) -> None:
        super().__init__()
        self._pace = pace

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ready = super().select(timeout)
        self._pace.rest()
        # The sockets left out are still ready next time.
        return random.sample(ready, min(len(ready), _SOCKETS_PER_PIECE))


class Worker:
    """One paced thread for calls that may block on the store."""

    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._executor = ThreadPoolExecutor(1, "web-worker")

    async def run(self, job: Callable[[], T], patience_s: float = STORE_PATIENCE_S) -> T:
        def paced() -> T:
            self._pace.rest()
            return job()

        future = asyncio.wrap_future(self._executor.submit(paced))
        try:
            return await asyncio.wait_for(future, patience_s)
        except TimeoutError:
            raise ServiceError("the store does not answer; try again") from None

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
