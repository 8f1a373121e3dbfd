"""Noticing a daemon that has another store, and so holds none of our locks."""

import threading
import time
from collections.abc import Callable

from controller.config import Config
from controller.daemon.loop.report_intervals import STATUS_S
from controller.mqtt.transport.connection import Connection, Message
from controller.store.locks import already_controlled

_BROKER_WAIT_S = 3.0


def refuse_duplicate_daemon(config: Config) -> None:
    """Listens for a live status, if the broker says that some daemon is online."""
    prefix = config.broker.prefix
    online, answered = threading.Event(), threading.Event()
    controlled: list[str] = []

    def hear(message: Message) -> None:
        if message.topic == f"{prefix}/status":
            if message.payload == b"online":
                online.set()
        elif not message.retained:
            controlled.append(message.topic.split("/")[-2])

    connection = Connection(config.broker, quiet=True)
    for topic in ("status", *(f"{each.id}/status" for each in config.transformer)):
        connection.subscribe(f"{prefix}/{topic}", 0, hear)
    # Retained messages follow the subscription at once, so they precede this round trip's end.
    connection.when_connected(lambda: connection.ping(answered.set))
    connection.open()
    try:
        _wait(lambda: answered.is_set() or connection.trouble, _BROKER_WAIT_S)
        _wait(lambda: controlled or not online.is_set(), 2 * STATUS_S)
    finally:
        connection.close()
    if controlled:
        raise already_controlled(controlled[0])


def _wait(condition: Callable[[], object], timeout_s: float) -> None:
    deadline_s = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline_s:
        time.sleep(0.01)
