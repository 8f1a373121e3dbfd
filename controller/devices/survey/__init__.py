"""Commissioning: listens for each device, and explains a silence. It publishes nothing."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from controller.config import Config
from controller.devices.survey.chargers import ChargerListener, DaemonListener, OtherChargerListener
from controller.devices.survey.listener import Finding, Listener
from controller.devices.survey.meters import MeterListener, NativeMeterListener
from controller.devices.survey.polled_meters import PolledMeterListener
from controller.model.errors import Refused, ServiceError
from controller.model.time import Clock, SystemClock
from controller.mqtt.transport.connection import Connection, Handler, Message

__all__ = ["Finding", "Survey", "listen", "served_broker"]

_MOST_TOPICS = 50_000
_SHORTEST_S = 3.0
"""Long enough to hear a running daemon's status."""


def listen(config: Config, timeout_s: float) -> list[Finding]:
    """Listens until every device is heard. With no client id, it displaces no other client."""
    with ExitStack() as started:
        started.enter_context(served_broker(config))
        connection = Connection(config.broker)
        survey = Survey(config, SystemClock(), connection.subscribe)
        started.callback(survey.close)
        connection.open()
        started.callback(connection.close)
        began_s = time.monotonic()
        while (elapsed_s := time.monotonic() - began_s) < timeout_s and not connection.trouble:
            if elapsed_s >= _SHORTEST_S and connection.connected.is_set() and survey.is_complete:
                break
            if connection.connected.is_set():
                survey.poll()
            time.sleep(0.1)
        if not connection.connected.is_set():
            silence = f"the broker at {config.broker.address} does not answer"
            raise ServiceError(connection.trouble or silence)
        return survey.findings()


@contextmanager
def served_broker(config: Config) -> Iterator[None]:
    """Runs the embedded broker, if the devices are set up for it and no daemon serves it."""
    with ExitStack() as started:
        if config.broker.url is None and not _is_served(config):
            from controller.mqtt.broker.embedded import EmbeddedBroker

            broker = EmbeddedBroker(config.broker)
            broker.start()
            started.callback(broker.stop)
        yield


def _is_served(config: Config) -> bool:
    try:
        socket.create_connection(config.broker.address, timeout=5).close()
    except OSError:
        return False
    return True


class Survey:
    def __init__(
        self, config: Config, clock: Clock, subscribe: Callable[[str, int, Handler], None]
    ) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._seen: set[str] = set()
        self._devices: list[Listener] = []
        self._polled: list[PolledMeterListener] = []
        daemons = []
        for site in config.transformer:
            base = f"{config.broker.prefix}/{site.id}"
            daemons.append(daemon := DaemonListener(site, base))
            meters = dict(site.meters())
            metered = [None] * site.metered + [each.id for each in site.circuit if each.has_meter]
            for circuit_id in metered:
                if (meter := meters.get(circuit_id)) is None:
                    self._devices.append(NativeMeterListener(site, circuit_id, base))
                elif meter.is_polled:
                    prefix = config.broker.prefix
                    self._polled.append(PolledMeterListener(site, circuit_id, meter, prefix, clock))
                    self._devices.append(self._polled[-1])
                else:
                    self._devices.append(MeterListener(site, circuit_id, meter))
            self._devices += [
                ChargerListener(site, each)
                if each.has_adapter
                else OtherChargerListener(site, each, base, daemon)
                for each in site.charger
            ]
        for listener in (*daemons, *self._devices):
            for topic, key in listener.topics().items():
                subscribe(topic, 0, partial(self._hear, listener, key))
        # Only to suggest corrections, so no harm is done where the broker refuses it.
        subscribe("#", 0, self._note_topic)

    def poll(self) -> None:
        """Asks the meters that are not on the broker. Call it every second or oftener."""
        for meter in self._polled:
            meter.poll(self._clock.now())

    def close(self) -> None:
        for meter in self._polled:
            meter.poller.close()

    @property
    def is_complete(self) -> bool:
        with self._lock:
            return all(device.is_complete for device in self._devices)

    def findings(self) -> list[Finding]:
        with self._lock:
            claimed = {topic for device in self._devices for topic in device.topics()}
            unknown_topics = sorted(self._seen - claimed)
            return [device.finding(unknown_topics) for device in self._devices]

    def _hear(self, listener: Listener, key: str, message: Message) -> None:
        with self._lock:
            listener.has_retained |= message.retained
            try:
                listener.hear(key, message, self._clock.now())
            except Refused as refusal:
                listener.unreadable[key] = f"{message.topic} is unreadable: {refusal}"

    def _note_topic(self, message: Message) -> None:
        with self._lock:
            if len(self._seen) < _MOST_TOPICS:
                self._seen.add(message.topic)
