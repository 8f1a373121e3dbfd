"""One MQTT connection and a timetable, on the caller's thread, so that timing needs no lock."""

import heapq
import itertools
import json
import select
import time
from collections.abc import Callable
from typing import Any

from benchmarks.figures import check
from controller.config.broker import BrokerConfig
from controller.mqtt.client import new_client
from controller.mqtt.transport.flood_filter import sift_sockets

_POLL_S = 0.002
_PATIENCE_S = 120.0


class Link:
    def __init__(self, port: int, filters: list[str], hear: Callable[[str, bytes], None]) -> None:
        self.worst_lag_s = 0.0
        """How late anything on the timetable has been."""
        self._timetable: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        # It reads for hundreds of chargers, so it does that as cheaply as the daemon does.
        self._client = client = new_client(BrokerConfig())
        sift_sockets(client)
        subscribed = []
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _client, _data, message: hear(message.topic, message.payload)
        client.connect("127.0.0.1", port, keepalive=0)
        self._socket = client.socket()
        client.subscribe([(each, 0) for each in filters])
        self.run_until(lambda: subscribed, "the subscriptions")

    def close(self) -> None:
        self._client.disconnect()

    def send(self, topic: str, payload: dict[str, Any], qos: int = 0) -> None:
        self._client.publish(topic, json.dumps(payload), qos)

    def after(self, delay_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._timetable, (time.monotonic() + delay_s, next(self._order), action))

    def every(self, period_s: float, first_s: float, action: Callable[[], None]) -> None:
        """Keeps to its rate: lateness is made up for, and never thins the load."""
        due_s = itertools.count(time.monotonic() + first_s, period_s)

        def repeat() -> None:
            action()
            heapq.heappush(self._timetable, (next(due_s), next(self._order), repeat))

        heapq.heappush(self._timetable, (next(due_s), next(self._order), repeat))

    def run_for(self, seconds: float, or_until: Callable[[], object] = lambda: False) -> bool:
        """True if the condition ended it."""
        end_s = time.monotonic() + seconds
        while not or_until():
            if time.monotonic() >= end_s:
                return False
            self._turn()
        return True

    def run_until(self, condition: Callable[[], object], what: str) -> None:
        check(self.run_for(_PATIENCE_S, condition), f"waited {_PATIENCE_S:g} s in vain for {what}")

    def _turn(self) -> None:
        now_s = time.monotonic()
        while self._timetable and self._timetable[0][0] <= now_s:
            due_s, _, action = heapq.heappop(self._timetable)
            self.worst_lag_s = max(self.worst_lag_s, now_s - due_s)
            action()
        writing = [self._socket] if self._client.want_write() else []
        buffered = self._socket.pending()
        readable, writable, _ = select.select([self._socket], writing, [], _POLL_S * (not buffered))
        readable = readable or buffered
        failed = (readable and self._client.loop_read()) or (writable and self._client.loop_write())
        check(not failed, "the broker closed the connection")
