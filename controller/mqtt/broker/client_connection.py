"""A client's connection to the embedded broker, with the limits that amqtt lacks."""

import asyncio
import io
import socket
import time
from typing import Any, NoReturn

from amqtt.adapters import BufferReader
from amqtt.errors import MQTTError
from amqtt.mqtt import packet_class
from amqtt.mqtt.packet import CONNECT, PUBLISH, MQTTFixedHeader

from controller.mqtt.broker.refusal_log import RefusalLog

LOGIN_TIMEOUT_S = 10.0
MOST_BYTES = 16 * 1024 * 1024
"""The limit on one message, and on what waits for a client that does not read."""
NOT_MQTT = "it does not speak plain MQTT; turn off its TLS and WebSockets, or use Mosquitto"
UNREADABLE = "it sent an unreadable packet; check its firmware"


class ClientConnection:
    """Serves amqtt as both its reader and its writer."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, refusals: RefusalLog
    ) -> None:
        self._refusals = refusals
        self._reader, self._writer = reader, writer
        self._packet = io.BytesIO()
        self._heard_s = time.monotonic()
        self._timer: asyncio.TimerHandle | None = None
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.allow_silence(LOGIN_TIMEOUT_S)

    def allow_silence(self, longest_s: float) -> None:
        """Drops the client once it has sent nothing for that long; 0 means never."""
        if self._timer is not None:
            self._timer.cancel()
        left_s = self._heard_s + longest_s - time.monotonic()
        if longest_s and left_s <= 0:
            self.log_refusal("it did not log in, or went silent; check its power and network")
            self.drop()
        elif longest_s:
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(left_s, self.allow_silence, longest_s)

    def drop(self) -> None:
        self._writer.transport.abort()

    def log_refusal(self, cause: str) -> None:
        self._refusals.note(self.get_peer_info()[0], cause)

    async def next_packet(self) -> tuple[Any, bytes]:
        """Returns the packet's header and body. `read` then passes the same bytes to amqtt."""
        try:
            header = await MQTTFixedHeader.from_stream(self._reader)
        except MQTTError:
            self._end(UNREADABLE)
        if header is None:
            raise EOFError
        if header.remaining_length > MOST_BYTES:
            self._end(f"it sent a message of more than {MOST_BYTES} bytes")
        body = await self._reader.readexactly(header.remaining_length)
        if header.packet_type == PUBLISH:
            # amqtt would skip a bad topic, and take the payload after it for more packets.
            topic_end = 2 + int.from_bytes(body[:2])
            topic, qos = body[2:topic_end], header.flags >> 1 & 3
            if qos == 3 or len(body) < topic_end + 2 * bool(qos):
                self._end(UNREADABLE)
            if not topic or b"+" in topic or b"#" in topic:
                self._end("it published on an empty topic or a wildcard; correct its topic")
        elif header.packet_type != CONNECT:
            await self.parse(header, body)
        self._heard_s = time.monotonic()
        self._packet = io.BytesIO(header.to_bytes() + body)
        return header, body

    async def parse(self, header: Any, body: bytes) -> Any:
        """amqtt would discard an unreadable packet without a word."""
        try:
            return await packet_class(header).from_stream(BufferReader(body), header)
        except Exception:  # Its decoders raise errors of many unrelated types.
            self._end(UNREADABLE)

    def _end(self, cause: str) -> NoReturn:
        self.log_refusal(cause)
        raise EOFError

    async def read(self, count: int) -> bytes:
        data = self._packet.read(count)
        if data or not count:
            return data
        try:
            await self.next_packet()
        except (EOFError, OSError, MQTTError) as error:
            # At the end of the stream amqtt cancels the packets that it has not yet begun on.
            await asyncio.sleep(0)
            raise EOFError from error
        return self._packet.read(count)

    def write(self, data: bytes) -> None:
        if self._writer.transport.get_write_buffer_size() > MOST_BYTES:
            self.log_refusal("it does not read what it has subscribed to")
            self.drop()
        if not self._writer.is_closing():
            self._writer.write(data)

    async def drain(self) -> None:
        """Returns at once, so that a slow client holds up no other."""

    async def close(self) -> None:
        self.allow_silence(0)
        self.drop()

    def get_peer_info(self) -> tuple[str, int]:
        host, port, *_ = self._writer.get_extra_info("peername") or ("", 0)
        return host, port

    def get_ssl_info(self) -> None:
        return None
