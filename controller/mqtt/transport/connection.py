"""A connection to the broker that reconnects and resubscribes for ever."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import structlog
from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.matcher import MQTTMatcher

from controller.config.broker import BrokerConfig
from controller.mqtt.client import KEEPALIVE_S, advice_for_error, advice_for_refusal, new_client
from controller.mqtt.transport.acknowledgements import Acknowledgements
from controller.mqtt.transport.flood_filter import sift_sockets
from controller.mqtt.transport.throttle import Throttle

log = structlog.get_logger()

_LONGEST_RETRY_S = 5
_LAST_PING_S = 3.0
_MOST_QUEUED = 20_000
_FILTERS_PER_SUBSCRIBE = 100
_CACHED_TOPICS = 50_000
_LONGEST_CACHED_TOPIC = 256


@dataclass(slots=True)
class Message:
    topic: str
    payload: bytes
    retained: bool
    _acknowledge: Callable[[], None] | None = None

    def acknowledge_later(self) -> Callable[[], None]:
        """Returns the call that acknowledges it. Until that is made, the broker keeps it."""
        acknowledge, self._acknowledge = self._acknowledge, None
        return acknowledge or (lambda: None)


Handler = Callable[[Message], None]


def log_unexpected(message: Message) -> None:
    log.warning(
        "dropped a message for a topic that is no longer configured",
        topic=message.topic[:512],
        payload=message.payload[:512].decode(errors="replace"),
    )


class Connection:
    """Handlers run on the network thread and must not block."""

    def __init__(
        self,
        broker: BrokerConfig,
        client_id: str = "",
        presence_topic: str | None = None,
        *,
        quiet: bool = False,
        permitted: Callable[[], bool] = lambda: True,
    ) -> None:
        """With a `client_id` the broker keeps QoS 1 messages for us while we are away.

        While `permitted` returns false, it does not publish, acknowledge or reconnect.
        """
        self.broker = broker
        self.connected = threading.Event()
        self.trouble: str | None = None
        """Why there is no connection, and what to do about it."""
        self._permitted = permitted
        self._muted: frozenset[str] = frozenset()
        self._pings: deque[Callable[[], None]] = deque()
        self._received = 0
        self._readings: Connection | None = None
        self._announcing = threading.Lock()
        self._presence_topic = presence_topic
        self._qos_by_filter: dict[str, int] = {}
        self._handlers: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        # paho's matcher is slow, and leaves work for the garbage collector each time.
        self._match_cached = lru_cache(_CACHED_TOPICS)(self._match)
        self._on_connected: list[Callable[[], None]] = []
        self._log = structlog.wrap_logger(structlog.ReturnLogger()) if quiet else log
        self._unconfirmed: deque[tuple[MQTTMessageInfo, Callable[[], None]]] = deque()
        self._trouble_logs = Throttle(per_s=1 / 60, burst=1)
        self._is_open = self._closing = False
        self._refused = False
        self._unanswered: int | None = None

        self.on_unexpected: Handler = log_unexpected
        """Gets the QoS 1 messages of subscriptions that remain from an earlier configuration."""
        self.acknowledgements = Acknowledgements(
            lambda packet_id: permitted() and self._client.ack(packet_id, 1)
        )
        self.use_session(client_id)

    def use_session(self, client_id: str) -> None:
        """Replaces the constructor's `client_id`. Call it before `publish` and `open`."""
        client = self._client = new_client(
            self.broker, client_id, persistent=bool(client_id), manual_ack=True
        )
        client.batches = True
        sift_sockets(client)
        client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        client.max_queued_messages_set(_MOST_QUEUED)
        client.on_pre_connect = self._check_permission
        client.on_connect = self._connected
        client.on_unsubscribe = self._unsubscribed
        client.on_connect_fail = self._failed
        client.on_disconnect = self._disconnected
        client.on_subscribe = self._subscribed
        client.on_message = self._message
        # Not `on_publish`, whose arguments cost more to build than a setpoint does.
        client.after_turn = self._confirm_published
        if self._presence_topic:
            client.will_set(self._presence_topic, "offline", qos=1, retain=True)

    @property
    def topic_filters(self) -> list[str]:
        """The subscriptions that the broker keeps in the session."""
        return list(self._qos_by_filter)

    @property
    def received(self) -> int:
        return self._received + (self._readings.received if self._readings else 0)

    def subscribe_to_readings(self, topic_filter: str, handler: Handler) -> None:
        """Subscribes at QoS 0 on a second connection, so that no flood can delay readings."""
        if self._readings is None:
            self._readings = Connection(self.broker, quiet=True)
            self._readings.when_connected(self._announce)
            if self._is_open:
                self._readings.open()
        self._readings.subscribe(topic_filter, 0, handler)

    def subscribe(self, topic_filter: str, qos: int, handler: Handler) -> None:
        """While the connection is open, the broker then sends its retained messages again."""
        earlier = self._handlers[topic_filter] if topic_filter in self._qos_by_filter else []
        self._handlers[topic_filter] = [*earlier, handler]
        self._qos_by_filter[topic_filter] = int(qos > 0 or self._qos_by_filter.get(topic_filter, 0))
        self._forget_matches()
        if self._is_open:
            self._client.subscribe(topic_filter, self._qos_by_filter[topic_filter])

    def remove_handler(self, topic_filter: str, handler: Handler) -> None:
        """Undoes `subscribe` or `subscribe_to_readings`."""
        if self._readings is not None:
            self._readings.remove_handler(topic_filter, handler)
        if topic_filter in self._qos_by_filter:
            rest = [each for each in self._handlers[topic_filter] if each is not handler]
            self._handlers[topic_filter] = rest
            self._forget_matches()
            if not rest:
                del self._qos_by_filter[topic_filter]
                self.unsubscribe([topic_filter], lambda: None)

    def _forget_matches(self) -> None:
        # A new cache, since the network thread may be about to add a stale entry to the old one.
        self._match_cached = lru_cache(_CACHED_TOPICS)(self._match)

    def mute(self, topic_filters: list[str], muted: bool) -> None:
        """Suspends or resumes subscriptions, while the connection is open."""
        if muted:
            self._muted = self._muted.union(topic_filters)
            self.unsubscribe(topic_filters, lambda: None)
        else:
            self._muted = self._muted.difference(topic_filters)
            self._client.subscribe([(each, self._qos_by_filter[each]) for each in topic_filters])

    def when_connected(self, callback: Callable[[], None]) -> None:
        """Runs after every connect and reconnect, on a network thread."""
        self._on_connected.append(callback)

    def open(self) -> None:
        if self._readings is not None:
            self._readings.open()
        self._is_open = True
        self._client.connect_async(*self.broker.address, keepalive=KEEPALIVE_S)
        self._client.loop_start()

    def publish(
        self,
        topic: str,
        payload: bytes | str,
        qos: int = 0,
        retain: bool = False,
        confirmed: Callable[[], None] | None = None,
    ) -> bool:
        """False if it was dropped. While disconnected, QoS 0 is dropped and QoS 1 is queued.

        `confirmed` runs on the network thread, once the broker has acknowledged a QoS 1 message.
        """
        if not self._permitted():
            return False
        sent = self._client.publish(topic, payload, qos, retain)
        if qos > 0 and sent.rc == MQTTErrorCode.MQTT_ERR_NO_CONN:
            sent.rc = MQTTErrorCode.MQTT_ERR_SUCCESS
        if sent.rc != MQTTErrorCode.MQTT_ERR_SUCCESS:
            return False
        if confirmed is not None:
            self._unconfirmed.append((sent, confirmed))
        return True

    def ping(self, answered: Callable[[], None]) -> None:
        """A round trip to the broker that publishes nothing and needs no permission."""
        self.unsubscribe([f"{self.broker.prefix}/ping"], answered)

    def unsubscribe(self, topic_filters: list[str], answered: Callable[[], None]) -> None:
        """`answered` runs on the network thread, and never if the connection breaks first."""
        self._pings.append(answered)
        self._client.unsubscribe(topic_filters)

    def is_drained(self, timeout_s: float) -> bool:
        """Whether the broker has delivered everything that it kept in the session.

        It has once a round trip that began with nothing unacknowledged brings no further message.
        """
        expected, answered = self.acknowledgements.expected, threading.Event()
        if not (self.connected.is_set() and self.acknowledgements.are_all_sent):
            return False
        self.ping(answered.set)
        return answered.wait(timeout_s) and self.acknowledgements.expected == expected

    def close(self) -> None:
        self._closing = True
        if self.connected.is_set() and self._permitted():
            if self._presence_topic:
                self._client.publish(self._presence_topic, "offline", qos=1, retain=True)
            # The answer proves that the last setpoints have reached the broker.
            answered = threading.Event()
            self.ping(answered.set)
            answered.wait(_LAST_PING_S)
        self._client.disconnect()
        self._client.loop_stop()
        self._confirm_published()
        if self._readings is not None:
            self._readings.close()

    def _unsubscribed(self, *_: Any) -> None:
        if self._pings:
            self._guarded(self._pings.popleft())

    def _check_permission(self, _client: Client, _data: Any) -> None:
        if not self._permitted():
            # Connecting would take the session away from whoever has it now.
            self._closing = True
            raise ConnectionAbortedError

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: Any, _props: Any) -> None:
        self._refused = reason.is_failure
        if self._refused:
            self._report_trouble(advice_for_refusal(self.broker, reason))
            return
        self._pings.clear()
        subscriptions = self._qos_by_filter.copy().items()
        filters = [each for each in subscriptions if each[0] not in self._muted]
        for first in range(0, len(filters), _FILTERS_PER_SUBSCRIBE):
            client.subscribe(filters[first : first + _FILTERS_PER_SUBSCRIBE])
        self._unanswered = -(-len(filters) // _FILTERS_PER_SUBSCRIBE)
        self._announce()

    def _subscribed(
        self, _client: Client, _data: Any, _mid: int, reasons: Any, _props: Any
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            log.error("the broker refused a subscription; check its access list for this user")
        self._unanswered = (self._unanswered or 1) - 1
        self._announce()

    def _announce(self) -> None:
        """Publishes `online` only once subscribed, since clients then repeat their connects."""
        with self._announcing:
            hears_readings = self._readings is None or self._readings.connected.is_set()
            if self.connected.is_set() or self._unanswered != 0 or not hears_readings:
                return
            self.trouble = None
            self.connected.set()
        self._log.info("connected to the broker", address=str(self.broker.address))
        if self._presence_topic:
            self._client.publish(self._presence_topic, "online", qos=0, retain=True)
        for callback in self._on_connected:
            self._guarded(callback)

    def _failed(self, _client: Client, _data: Any) -> None:
        # paho passes no cause, but calls us while it is handling the exception.
        if not self._closing:
            self._report_trouble(advice_for_error(self.broker, sys.exception()))

    def _disconnected(
        self, _client: Client, _data: Any, _flags: Any, why: Any, _props: Any
    ) -> None:
        with self._announcing:
            was_connected, self._unanswered = self.connected.is_set(), None
            self.connected.clear()
        self.acknowledgements.forget()
        self._closing |= not self._permitted()
        if was_connected and not self._closing:
            self.trouble = f"lost the broker at {self.broker.address} ({why})"
            self._log.warning(f"{self.trouble}; reconnecting")
        elif not (self._closing or self._refused):
            self._report_trouble(advice_for_error(self.broker, None))

    def _report_trouble(self, trouble: str) -> None:
        self.trouble = trouble
        if self._trouble_logs.allows(trouble, time.monotonic()):
            self._log.error(trouble)

    def _confirm_published(self) -> None:
        """Brokers confirm in order, so only the oldest message needs checking."""
        waiting = self._unconfirmed
        while waiting and waiting[0][0].is_published():
            self._guarded(waiting.popleft()[1])

    def _message(self, _client: Client, _data: Any, raw: MQTTMessage) -> None:
        acknowledge = self.acknowledgements.expect(raw.mid) if raw.qos else None
        message = Message(raw.topic, bytes(raw.payload), raw.retain, acknowledge)
        is_cacheable = len(message.topic) <= _LONGEST_CACHED_TOPIC
        handlers = (self._match_cached if is_cacheable else self._match)(message.topic)
        for handler in handlers or [self.on_unexpected] * bool(raw.qos):
            self._guarded(handler, message)
        message.acknowledge_later()()
        self._received += 1

    def _match(self, topic: str) -> tuple[Handler, ...]:
        return tuple(chain.from_iterable(self._handlers.iter_match(topic)))

    @staticmethod
    def _guarded(callback: Callable[..., None], *arguments: Any) -> None:
        try:
            callback(*arguments)
        except Exception:
            # An exception would end paho's thread, and with it all control.
            log.exception("a message handler failed")
