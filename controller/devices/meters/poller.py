"""Polling meters, with one thread for each link, so that no link waits for another."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import structlog

from controller.config.meter import LinkSettings
from controller.devices.meters.meter import Sample
from controller.devices.meters.polled import Link, PolledMeter, Requests
from controller.model.errors import Refused
from controller.model.time import Clock, Now

log = structlog.get_logger()

_SLOW_REQUEST_S = 0.25
_FAILURES_BEFORE_WAITING = 2
_RETRY_S = 5.0
_TICK_JITTER_S = 0.1

# A serial port can be opened only once, and many gateways take few connections. So all
# transformers of the process share these.
_link_threads: dict[LinkSettings, "_LinkThread"] = {}
_changed = threading.Condition()
"""Guards `_link_threads`, and which polls are waiting."""


@dataclass
class _Poll:
    requests: Requests
    began: Now


class Poller:
    """Polls one meter. No method but `wait_until_idle` and `close` blocks."""

    def __init__(
        self, meter: PolledMeter[Any], clock: Clock, deliver: Callable[[Sample | Refused], None]
    ) -> None:
        """`deliver` runs on the link's thread. A sample has the time of its first request."""
        self.meter = meter
        self.is_waiting = False
        self.is_slow = False
        """Its last request failed, or held the link for long."""
        self._clock = clock
        self._deliver = deliver
        self._thread: _LinkThread | None = None
        self._poll: _Poll | None = None
        self._asked_s = -math.inf
        self._failures = 0
        """Since the last sample."""
        self._is_backing_off = False

    def poll_if_due(self, now: Now) -> None:
        period_s = self.meter.config.poll_s
        with _changed:
            if self._is_backing_off:
                period_s = max(period_s, _RETRY_S)
            if self.is_waiting or now.steady_s - self._asked_s < period_s - _TICK_JITTER_S:
                return
            if self._thread is None:
                settings = self.meter.config.link
                self._thread = _link_threads.get(settings) or _LinkThread(self.meter)
                self._thread.pollers.append(self)
            self.is_waiting, self._asked_s = True, now.steady_s
            _changed.notify_all()

    def wait_until_idle(self, timeout_s: float) -> bool:
        with _changed:
            return _changed.wait_for(lambda: not self.is_waiting, timeout_s)

    def close(self) -> None:
        """The last meter on a link waits briefly for it to close, so that others can open it."""
        with _changed:
            thread, self._thread, self.is_waiting = self._thread, None, False
            if thread is None:
                return
            thread.pollers.remove(self)
            is_last = not thread.pollers
            _changed.notify_all()
        if is_last:
            thread.join(_SLOW_REQUEST_S)

    def send_next_request(self, link: Link) -> bool:
        """Runs on the link's thread. True if that ends the poll."""
        poll = self._poll = self._poll or _Poll(self.meter.read(link), self._clock.now())
        began_s, result = time.monotonic(), None
        try:
            next(poll.requests)
        except StopIteration as end:
            self._poll = None
            result = end.value and end.value._replace(time_s=poll.began.utc_s)
        except Refused as refusal:
            self._poll, result = None, refusal
        except Exception as error:
            if not self._failures:
                log.exception("a meter could not be polled", meter=self.meter.location)
            self._poll, result = None, Refused(f"{type(error).__name__}: {error}")
        has_failed = isinstance(result, Refused)
        self.is_slow = has_failed or time.monotonic() - began_s > _SLOW_REQUEST_S
        if self._poll is not None:
            return False
        self._failures = 0 if isinstance(result, Sample) else self._failures + has_failed
        self._is_backing_off = has_failed and self._failures >= _FAILURES_BEFORE_WAITING
        self._finish(result)
        return True

    def _finish(self, result: Sample | Refused | None) -> None:
        try:
            if result is not None and self._thread is not None:
                self._deliver(result)
        except Exception:
            log.exception("a meter's reading could not be passed on", meter=self.meter.location)
        with _changed:
            self.is_waiting = False
            _changed.notify_all()


class _LinkThread(threading.Thread):
    """A serial line carries one request at a time, so the meters on it take turns.

    In each round the prompt meters are read whole, and then one slow or failing meter sends a
    single request. However many are known to be slow, a prompt one waits for one time-out at most.
    """

    def __init__(self, first: PolledMeter[Any]) -> None:
        super().__init__(name=f"meters at {first.config.link.endpoint}", daemon=True)
        self.pollers: list[Poller] = []
        self._settings = first.config.link
        self._link: Link = first.new_link()
        _link_threads[self._settings] = self
        self.start()

    def run(self) -> None:
        while waiting := self._next_round():
            slow = [each for each in waiting if each.is_slow]
            for poller in waiting:
                if self._read_while_prompt(poller):
                    break  # That was this round's slow request.
            else:
                if slow:
                    self._send_slow_request(slow[0])

    def _next_round(self) -> list[Poller]:
        """Empty once the last meter has left. The link is closed by then."""
        with _changed:
            _changed.wait_for(lambda: not self.pollers or any(p.is_waiting for p in self.pollers))
            if not self.pollers:
                del _link_threads[self._settings]
                self._link.close()
            return [each for each in self.pollers if each.is_waiting]

    def _read_while_prompt(self, poller: Poller) -> bool:
        """True if the meter has just turned slow."""
        while poller.is_waiting and not poller.is_slow:
            if poller.send_next_request(self._link):
                return poller.is_slow
            if poller.is_slow:
                return True
        return False

    def _send_slow_request(self, poller: Poller) -> None:
        if poller.send_next_request(self._link):
            # Slow meters go one after the other, so that each reading spans the least time.
            with _changed:
                if poller in self.pollers:
                    self.pollers.remove(poller)
                    self.pollers.append(poller)
