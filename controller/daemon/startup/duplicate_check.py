"""Detecting, on the broker, a daemon that uses another store and so none of our locks."""

import threading
import time
from collections.abc import Callable, Set

from controller.config import Config
from controller.daemon.loop.report_intervals import STATUS_S
from controller.mqtt.transport.connection import Connection, Message
from controller.store.locks import already_controlled

_BROKER_WAIT_S = 3.0


def refuse_duplicate_daemon(config: Config, former: Set[str]) -> set[str]:
    """Raises if another daemon controls one of our transformers.

    Returns those of `former` that another daemon controls. It waits for live statuses only if the
    broker says that some daemon is online.
    """
    ours = {each.id for each in config.transformer}
    prefix = config.broker.prefix
    online, answered = threading.Event(), threading.Event()
    controlled: set[str] = set()

    def hear(message: Message) -> None:
        if message.topic == f"{prefix}/status":
            if message.payload == b"online":
                online.set()
        elif message.payload and not message.retained:
            controlled.add(message.topic.split("/")[-2])

    connection = Connection(config.broker, quiet=True)
    for topic in ("status", *(f"{name}/status" for name in ours | former)):
        connection.subscribe(f"{prefix}/{topic}", 0, hear)
    # Retained messages follow the subscription at once, so they arrive before this ping's answer.
    connection.when_connected(lambda: connection.ping(answered.set))
    connection.open()
    try:
        _wait(lambda: answered.is_set() or connection.trouble, _BROKER_WAIT_S)
        _wait(lambda: ours & controlled or not online.is_set(), 2 * STATUS_S)
    finally:
        connection.close()
    if ours & controlled:
        raise already_controlled(min(ours & controlled))
    return controlled


def _wait(condition: Callable[[], object], timeout_s: float) -> None:
    deadline_s = time.monotonic() + timeout_s
    while not condition() and time.monotonic() < deadline_s:
        time.sleep(0.01)
