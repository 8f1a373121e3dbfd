"""OCPP-J framing for an emulated station, written without the `ocpp` library."""

import base64
import json
import queue
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any
from urllib.parse import quote

from websockets.exceptions import ConnectionClosed
from websockets.frames import Frame, Opcode
from websockets.sync.client import connect
from websockets.typing import Subprotocol

from simulators.emulators.ocpp_hardware import Payload, Quirks

_CALL, _RESULT, _ERROR = 2, 3, 4
_PATIENCE_S = 30.0


class CallFailed(Exception):
    """The central system answered with an error code."""


class Wire:
    """One connection. `answer` runs on a thread of its own; None from it means not implemented."""

    def __init__(
        self,
        url: str,
        identity: str,
        password: str,
        version: str,
        answer: Callable[[str, Payload], Payload | None],
        tls: ssl.SSLContext | None = None,
        quirks: Quirks | None = None,
    ) -> None:
        self._quirks = quirks = quirks or Quirks()
        offered = ["2.0.1", version] if quirks.offers_broken_201 else [version]
        subprotocols = [Subprotocol(f"ocpp{each}") for each in offered]
        login = base64.b64encode(f"{identity}:{password}".encode()).decode()
        self.socket = connect(
            f"{url}/{quote(identity, safe='') if quirks.identity_in_path else ''}",
            subprotocols=subprotocols if quirks.names_subprotocol else None,
            additional_headers={"Authorization": f"Basic {login}"} if quirks.sends_login else {},
            ssl=tls,
            proxy=None,
            compression=None,
            open_timeout=_PATIENCE_S,
            ping_interval=None,
        )
        if not quirks.sends_pongs:
            self._drop_pongs()
        self.is_open = True
        self._answer = answer
        self._numbers = count(1)
        self._replies: queue.SimpleQueue[list[Any] | None] = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read, name=identity, daemon=True)
        self._reader.start()

    def call(self, action: str, payload: Payload) -> Payload:
        """Raises `ConnectionError` if no answer comes."""
        message_id = str(next(self._numbers))
        text = json.dumps([_CALL, message_id, action, payload])
        if self._quirks.broken_json:
            text = text.replace('"sampledValue": [', '"sampledValue": [{"value": , "unit": "V"}, ')
        with suppress(ConnectionClosed, queue.Empty):
            self.socket.send(text)
            while (reply := self._replies.get(timeout=_PATIENCE_S)) is not None:
                if reply[1] == message_id and reply[0] == _ERROR:
                    raise CallFailed(reply[2])
                if reply[1] == message_id:
                    return dict(reply[2])
        raise ConnectionError(f"{action} was not answered")

    def close(self) -> None:
        self.socket.close()
        self._reader.join()

    def _drop_pongs(self) -> None:
        send = self.socket.protocol.send_frame

        def send_unless_pong(frame: Frame) -> None:
            if frame.opcode is not Opcode.PONG:
                send(frame)

        self.socket.protocol.send_frame = send_unless_pong  # type: ignore[method-assign]

    def _result(self, message_id: str, result: Payload) -> str:
        extra = {"vendorInfo": "ok"} if self._quirks.extra_answer_field else {}
        text = json.dumps([_RESULT, message_id, result | extra])
        return text[:-2] if self._quirks.truncates_answers else text

    def _read(self) -> None:
        try:
            with suppress(ConnectionClosed):
                for text in self.socket:
                    frame = json.loads(text)
                    if frame[0] != _CALL:
                        self._replies.put(frame)
                    elif (result := self._answer(frame[2], frame[3])) is None:
                        self.socket.send(json.dumps([_ERROR, frame[1], "NotImplemented", "", {}]))
                    else:
                        self.socket.send(self._result(frame[1], result))
        finally:
            self.is_open = False
            self._replies.put(None)
