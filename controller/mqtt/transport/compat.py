"""Every use of paho's private names. tests/mqtt/transport/test_compat.py fails if they change."""

import select
import threading
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from paho.mqtt import client
from paho.mqtt.client import CONNECT, PUBLISH, Client
from paho.mqtt.enums import MQTTErrorCode

_KIND_AND_QOS = 0xF6
_NO_COMMAND = 0


def replace_socket(paho: Client, wrapper: Any) -> None:
    """paho has no public way to wrap its socket, though it does so itself for WebSockets."""
    paho._sock = wrapper


class BatchingClient(Client):
    """Sends the QoS 0 messages that pile up during one turn of the network thread as one write.

    paho makes two system calls for each message, and reads nothing until all are written. Each call
    gives up the GIL, so beside a busy control thread a burst of plans would stop all reading.
    """

    batches = False
    """Needs `loop_start`. A batched message is never reported as published."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._batch = bytearray()
        self._batch_lock = threading.RLock()

    def want_write(self) -> bool:
        return bool(self._batch) or super().want_write()

    def loop_write(self) -> MQTTErrorCode:
        self._queue_batch()
        return super().loop_write()

    def _packet_queue(
        self, command: int, packet: bytes | bytearray, mid: int, qos: int, info: Any = None
    ) -> MQTTErrorCode:
        if self.batches and command & _KIND_AND_QOS == PUBLISH:
            with self._batch_lock:
                is_first = not self._batch
                self._batch += packet
            if is_first and (waker := self._sockpairW) is not None:
                with suppress(OSError):
                    waker.send(b"0")
            return MQTTErrorCode.MQTT_ERR_SUCCESS
        if command == CONNECT:
            # Setpoints left from the last connection are stale, and paho drops its own too.
            with self._batch_lock:
                self._batch.clear()
        # The batch goes first: the answer to a ping must prove that it has arrived.
        self._queue_batch()
        return super()._packet_queue(command, packet, mid, qos, info)

    def _queue_batch(self) -> None:
        with self._batch_lock:
            if self._batch:
                packet, self._batch = bytes(self._batch), bytearray()
                self._out_packet.append(
                    {
                        "command": _NO_COMMAND,
                        "mid": 0,
                        "qos": 0,
                        "pos": 0,
                        "to_process": len(packet),
                        "packet": packet,
                        "info": None,
                    }
                )


def replace_select_in_paho() -> None:
    """Lets paho use sockets numbered 1,024 and above, which `select` refuses.

    With a thousand OCPP stations connected, a reconnect to the broker gets such a number.
    """
    # paho has no setting for this. Windows has no `poll`, and no such limit.
    if hasattr(select, "poll"):
        vars(client)["select"] = SimpleNamespace(select=_select)


def _select(
    readers: list[Any], writers: list[Any], _errors: list[Any], timeout_s: float
) -> tuple[list[Any], list[Any], list[Any]]:
    poll = select.poll()
    for each in readers:
        poll.register(each, select.POLLIN)
    for each in writers:
        poll.register(each, select.POLLOUT | (select.POLLIN if each in readers else 0))
    events = dict(poll.poll(timeout_s * 1000))
    # An error or a hang-up counts as readable, as it does for `select`.
    readable = [each for each in readers if events.get(each.fileno(), 0) & ~select.POLLOUT]
    writable = [each for each in writers if events.get(each.fileno(), 0) & select.POLLOUT]
    return readable, writable, []
