"""Every use of amqtt's private names. tests/mqtt/broker/test_compat.py fails if they change.

The overrides correct amqtt where it departs from MQTT 3.1.1 in a way that would harm a site.
"""

import asyncio
import contextlib
import hmac
import socket
from collections.abc import Callable
from typing import Any, NoReturn

from amqtt.broker import Broker
from amqtt.errors import AMQTTError, MQTTError
from amqtt.mqtt.connack import NOT_AUTHORIZED, UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket
from amqtt.mqtt.packet import CONNECT

from controller.mqtt.broker.client_connection import NOT_MQTT, ClientConnection
from controller.mqtt.broker.refusal_log import RefusalLog

_VERSION_3_1_1 = b"\x00\x04MQTT\x04"
_VERSION_5 = b"\x00\x04MQTT\x05"
_MOST_KEPT_FOR_ABSENT = 1000


class _Published(asyncio.Queue[Any]):
    """Replaces amqtt's queue of a client's messages, which amqtt drops at a disconnect."""

    def __init__(self, pass_on: Callable[[Any], None]) -> None:
        super().__init__()
        self._pass_on = pass_on

    def put_nowait(self, item: Any) -> None:
        self._pass_on(item)


class PatchedBroker(Broker):  # type: ignore[misc]
    def __init__(self, listener: socket.socket, login: tuple[str | None, str | None]) -> None:
        super().__init__({"listeners": {"default": {"bind": "127.0.0.1:0"}}, "plugins": {}})
        self._listener = listener
        self._login = login
        self._serving: dict[ClientConnection, asyncio.Task[Any] | None] = {}
        self._sending: set[asyncio.Task[None]] = set()
        self._retained_by_topic: dict[str, tuple[bytes, int]] = {}
        self._refusals = RefusalLog()

    async def _create_server_instance(self, listener_name: str, *_: Any) -> asyncio.Server:
        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            client = ClientConnection(reader, writer, self._refusals)
            self._serving[client] = asyncio.current_task()
            try:
                with contextlib.suppress(asyncio.CancelledError, OSError, EOFError):
                    await self.external_connected(client, client, listener_name)
            finally:
                del self._serving[client]
                await client.close()

        return await asyncio.start_server(serve, sock=self._listener, backlog=1024)

    async def _authenticate(self, session: Any, _: Any) -> bool:
        given = (session.username, session.password)
        matches = [
            hmac.compare_digest((theirs or "").encode(), (ours or "").encode())
            for theirs, ours in zip(given, self._login, strict=True)
        ]
        return self._login[1] is None or all(matches)

    async def _initialize_client_session(self, client: ClientConnection, *arguments: Any) -> Any:
        """amqtt hands a session over before it checks the login, and keeps its old connection."""
        connect = await self._check_connect(client)
        _, old_handler = self._sessions.get(connect.client_id, (None, None))
        if old_handler and (serving := self._serving.get(old_handler.reader)):
            old_handler.reader.drop()
            await asyncio.wait([serving], timeout=2)
        try:
            handler, session = await super()._initialize_client_session(client, *arguments)
        except (AMQTTError, MQTTError):
            client.log_refusal("its login breaks MQTT 3.1.1; check its client id and user name")
            raise
        client.allow_silence(1.5 * connect.keep_alive)
        session.keep_alive = 0
        session.will_retain = connect.will_retain_flag
        session.delivered_message_queue = _Published(self._publish)
        return handler, session

    async def _check_connect(self, client: ClientConnection) -> Any:
        header, body = await client.next_packet()
        # A TLS handshake begins like a CONNECT with flags.
        if header.packet_type != CONNECT or header.flags:
            client.log_refusal(NOT_MQTT)
            raise AMQTTError(NOT_MQTT)
        if not body.startswith(_VERSION_3_1_1):
            version = "MQTT 5" if body.startswith(_VERSION_5) else "another MQTT version"
            cause = f"it speaks {version}; set it to MQTT 3.1.1, or use Mosquitto"
            await self._refuse(client, UNACCEPTABLE_PROTOCOL_VERSION, cause)
        connect = await client.parse(header, body)
        if not await self._authenticate(connect, None):
            await self._refuse(client, NOT_AUTHORIZED, "give it broker.username and the password")
        return connect

    async def _refuse(self, client: ClientConnection, code: int, cause: str) -> NoReturn:
        client.log_refusal(cause)
        await ConnackPacket.build(0, code).to_stream(client)
        raise AMQTTError(cause)

    def _publish(self, message: Any) -> None:
        if message.publish_packet.retain_flag:
            self._retain(message.topic, message.data, message.qos)
        self._route(message.topic, message.data, message.qos)

    async def _broadcast_message(self, _sender: Any, topic: str, data: bytes, qos: int) -> None:
        """amqtt calls this and `retain_message` for wills."""
        self._route(topic, data, qos)

    async def retain_message(self, _sender: Any, topic: str, data: bytes, qos: int) -> None:
        self._retain(topic, data, qos)

    def _retain(self, topic: str, data: bytes, qos: int) -> None:
        if data:
            self._retained_by_topic[topic] = (data, qos)
        else:
            self._retained_by_topic.pop(topic, None)

    def _route(self, topic: str, data: bytes, qos: int) -> None:
        """amqtt raises a message to its subscriber's QoS, and so would keep stale setpoints."""
        wanted: dict[str, int] = {}
        for topic_filter, subscribers in self._subscriptions.items():
            if self._matches(topic, topic_filter):
                for session, most_qos in subscribers:
                    wanted[session.client_id] = max(most_qos, wanted.get(session.client_id, 0))
        for client_id, most_qos in wanted.items():
            session, _ = self._sessions[client_id]
            delivery = (topic, data, min(qos, most_qos))
            if session.transitions.state == "connected":
                self._send(session, *delivery)
            elif qos and most_qos and session.retained_messages.qsize() < _MOST_KEPT_FOR_ABSENT:
                session.retained_messages.put_nowait(delivery)

    def _send(self, session: Any, topic: str, data: bytes, qos: int, retain: bool = False) -> None:
        handler = self._get_handler(session)

        async def send() -> None:
            with contextlib.suppress(TimeoutError, AMQTTError):
                await handler.mqtt_publish(topic, data, qos, retain)

        self._sending.add(task := asyncio.create_task(send()))
        task.add_done_callback(self._sending.discard)

    async def _publish_session_retained_messages(self, session: Any) -> None:
        """Sends what was queued for an absent client. amqtt would mark it as retained."""
        while not session.retained_messages.empty():
            self._send(session, *session.retained_messages.get_nowait())

    async def _publish_retained_messages_for_subscription(
        self, subscription: Any, session: Any
    ) -> None:
        """amqtt sends a new client the retained messages of everyone else's subscriptions."""
        topic_filter, most_qos = subscription
        if any(each is session for each, _ in self._subscriptions.get(topic_filter, ())):
            for topic, (data, qos) in self._retained_by_topic.items():
                if self._matches(topic, topic_filter):
                    self._send(session, topic, data, min(qos, most_qos), retain=True)
