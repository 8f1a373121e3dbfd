"""Logging what a station can repeat without end."""

from collections import Counter
from typing import Any

import structlog

from controller.model.time import Clock
from controller.mqtt.transport.throttle import Throttle

log = structlog.get_logger()


class BoundedLog:
    """Five lines for each subject, then one a minute, which counts those that were left out."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._throttle = Throttle(per_s=1 / 60, burst=5)
        self._left_out: Counter[str] = Counter()

    def write(self, level: str, subject: str, event: str, **fields: Any) -> None:
        """`subject` must come from a small set, never from what a peer has sent."""
        if not self._throttle.allows(subject, self._clock.now().steady_s):
            self._left_out[subject] += 1
            return
        if left_out := self._left_out.pop(subject, 0):
            fields["left_out"] = left_out
        getattr(log, level)(event, **fields)
