"""Logging why the embedded broker refused or dropped a client, at a bounded rate."""

import time

import structlog

from controller.mqtt.transport.throttle import Throttle

log = structlog.get_logger()


class RefusalLog:
    """Each cause once a minute for each host, and about a line a second in all."""

    def __init__(self) -> None:
        self._by_host_and_cause = Throttle(per_s=1 / 60, burst=1)
        self._overall = Throttle(per_s=1, burst=20)

    def note(self, host: str, cause: str) -> None:
        now_s = time.monotonic()
        is_news = self._by_host_and_cause.allows(f"{host} {cause}", now_s)
        if is_news and self._overall.allows("", now_s):
            log.warning("the embedded broker refused a client", client=host, cause=cause)
