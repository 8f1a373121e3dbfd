"""A socket that drops a flood before paho spends any time on it.

A broker can deliver far faster than paho can read, and everyone else's messages would wait behind
the flood in the sockets' buffers.
"""

import math
import time
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client

from controller.mqtt.transport.compat import replace_socket

MOST_PER_TOPIC = 1000
"""QoS 0 messages a second. Far above any rate that is accepted, so the sender is still told."""

_CHUNK_BYTES = 256 * 1024
_PUBLISH_AT_QOS_0 = (0x30, 0x31)
_MOST_LENGTH_BYTES = 4


def sift_sockets(client: Client) -> None:
    """Wraps each socket that the client opens in a `FloodFilter`."""
    prepare = client.on_socket_open

    def opened(client: Client, userdata: Any, sock: Any) -> None:
        if prepare is not None:
            prepare(client, userdata, sock)
        replace_socket(client, FloodFilter(sock))

    client.on_socket_open = opened


class FloodFilter:
    """Stands in for a non-blocking socket, plain or TLS."""

    def __init__(self, sock: Any) -> None:
        self._socket = sock
        self._pending_in_tls: Callable[[], int] = getattr(sock, "pending", int)
        self._unsplit = bytearray()
        self._kept = bytearray()
        self._counts: dict[bytes, int] = {}
        self._counted_since_s = -math.inf

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def pending(self) -> int:
        return len(self._kept) or self._pending_in_tls()

    def recv(self, count: int) -> bytes:
        if not self._kept:
            if not (chunk := self._socket.recv(_CHUNK_BYTES)):
                return b""
            self._unsplit += chunk
            self._filter()
            if not self._kept:
                raise BlockingIOError
        data = bytes(self._kept[:count])
        del self._kept[:count]
        return data

    def _filter(self) -> None:
        if time.monotonic() - self._counted_since_s >= 1:
            self._counts, self._counted_since_s = {}, time.monotonic()
        data, counts, start = self._unsplit, self._counts, 0
        while packet := _whole_packet(data, start):
            body, end = packet
            seen = 0
            if data[start] in _PUBLISH_AT_QOS_0 and end - body >= 2:
                topic = bytes(data[body + 2 : body + 2 + (data[body] << 8 | data[body + 1])])
                seen = counts[topic] = counts.get(topic, 0) + 1
            if seen <= MOST_PER_TOPIC:
                self._kept += data[start:end]
            start = end
        del data[:start]


def _whole_packet(data: bytearray, start: int) -> tuple[int, int] | None:
    """Where its body begins and ends; None if it has not all arrived."""
    length, at, shift = 0, start + 1, 0
    while at < len(data):
        length |= (data[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return (at, at + length) if at + length <= len(data) else None
        if at - start > _MOST_LENGTH_BYTES:
            raise ConnectionAbortedError("what answers here does not speak MQTT")
    return None
