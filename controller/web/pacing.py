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
_LONG_PATIENCE_S = 120.0


class Pace:
    def __init__(self) -> None:
        self._setpoint_s = -math.inf
        self._thread = threading.local()

    def setpoint_told(self) -> None:
        self._setpoint_s = time.monotonic()

    def rest(self, idle_s: float = 0.0) -> None:
        """Blocks the calling thread in proportion to its CPU time since it last rested.

        `idle_s` is how long it has been idle since that work, which counts as rest.
        """
        work_s = time.thread_time() - getattr(self._thread, "cpu_s", 0.0)
        time.sleep(max(work_s * REST_PER_WORK - idle_s, 0.0))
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
    """Paced threads for calls that may block on the store: one for short calls, one for long."""

    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._short = ThreadPoolExecutor(1, "web-worker")
        self._long = ThreadPoolExecutor(1, "web-reports")
        self._done_s: dict[ThreadPoolExecutor, float] = {}

    async def run(self, job: Callable[[], T], patience_s: float = STORE_PATIENCE_S) -> T:
        return await self._run(self._short, job, patience_s)

    async def run_long(self, job: Callable[[], T]) -> T:
        """For statements and imports, behind which no link or cookie must wait to be checked."""
        return await self._run(self._long, job, _LONG_PATIENCE_S)

    async def _run(self, thread: ThreadPoolExecutor, job: Callable[[], T], patience_s: float) -> T:
        def paced() -> T:
            self._pace.rest(time.monotonic() - self._done_s.get(thread, 0.0))
            try:
                return job()
            finally:
                self._done_s[thread] = time.monotonic()

        try:
            return await asyncio.wait_for(asyncio.wrap_future(thread.submit(paced)), patience_s)
        except TimeoutError:
            raise ServiceError("the store does not answer; try again") from None

    def close(self) -> None:
        for thread in (self._short, self._long):
            thread.shutdown(wait=False, cancel_futures=True)
