"""The broker that runs inside the daemon when none is configured."""

import asyncio
import contextlib
import hmac
import logging
import socket
import threading
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import AMQTTError
from amqtt.mqtt.connack import NOT_AUTHORIZED, ConnackPacket
from amqtt.mqtt.connect import ConnectPacket

from controller.config.address import Address, listening_socket
from controller.config.broker import BrokerConfig


class _Broker(Broker):  # type: ignore[misc]
    """amqtt 0.12 with three of its habits put right."""

    def __init__(self, listener: socket.socket, login: tuple[str | None, str | None]) -> None:
        super().__init__({"listeners": {"default": {"bind": "127.0.0.1:0"}}, "plugins": {}})
        self._listener = listener
        self._login = login

    async def _create_server_instance(self, listener_name: str, *_: Any) -> asyncio.Server:
        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with contextlib.closing(writer), contextlib.suppress(asyncio.CancelledError, OSError):
                await self.stream_connected(reader, writer, listener_name)

        return await asyncio.start_server(serve, sock=self._listener, backlog=1024)

    async def _authenticate(self, session: Any, _: Any) -> bool:
        given = (session.username, session.password)
        matches = [
            hmac.compare_digest((theirs or "").encode(), (ours or "").encode())
            for theirs, ours in zip(given, self._login, strict=True)
        ]
        return self._login[1] is None or all(matches)

    async def _initialize_client_session(self, *arguments: Any) -> Any:
        """amqtt hands a session over before it checks the login, so anyone could evict anyone."""
        reader, writer, *address = arguments
        connect = await ConnectPacket.from_stream(reader)
        if not await self._authenticate(connect, None):
            await ConnackPacket.build(0, NOT_AUTHORIZED).to_stream(writer)
            raise AMQTTError("wrong user name or password")
        return await super()._initialize_client_session(
            _Replay(connect.to_bytes(), reader), writer, *address
        )

    async def _publish_retained_messages_for_subscription(self, wish: Any, session: Any) -> None:
        """amqtt sends a new client the retained messages of everyone else's subscriptions."""
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(wish[0], ())):
            await super()._publish_retained_messages_for_subscription(wish, session)

    async def _handle_disconnect(self, session: Any, handler: Any, waiter: Any) -> None:
        """amqtt drops what a client published just before it disconnected."""
        while not session.delivered_message_queue.empty():
            delivery = asyncio.ensure_future(session.delivered_message_queue.get())
            await delivery
            await self._handle_message_delivery(session, handler, delivery)
        await super()._handle_disconnect(session, handler, waiter)


class _Replay:
    """A reader that first gives back bytes that were already taken from it."""

    def __init__(self, taken: bytes, reader: Any) -> None:
        self._taken, self._reader = bytes(taken), reader

    async def read(self, count: int = -1) -> bytes:
        if not self._taken:
            return bytes(await self._reader.read(count))
        data, self._taken = self._taken[:count], self._taken[count:]
        return data


class EmbeddedBroker:
    def __init__(self, config: BrokerConfig) -> None:
        self._config = config
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="broker", daemon=True)

    def start(self) -> None:
        listener = listening_socket(
            Address.parse(self._config.listen),
            "set broker.url to use the broker that runs there, or broker.listen to another port",
        )
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._thread.start()
        self._broker = asyncio.run_coroutine_threadsafe(self._start(listener), self._loop).result()

    def stop(self) -> None:
        with contextlib.suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result(timeout=5)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self, listener: socket.socket) -> _Broker:
        broker = _Broker(listener, self._config.login)
        await broker.start()
        return broker

    async def _stop(self) -> None:
        # The last setpoints may still be on their way through.
        await asyncio.sleep(0.2)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._broker.shutdown(), 2)
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
