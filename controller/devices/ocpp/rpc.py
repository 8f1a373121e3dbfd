"""OCPP-J's calls and answers over one socket.

The `ocpp` library's own dispatcher drops a damaged frame without a word, and fails on an answer
with an unknown field. So only its messages and its spelling of names are used.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any
from uuid import uuid4

from ocpp.charge_point import (
    camel_to_snake_case,
    remove_nones,
    serialize_as_dict,
    snake_to_camel_case,
)
from ocpp.exceptions import OCPPError, ProtocolError
from ocpp.messages import Call, CallError, CallResult, MessageType
from websockets.asyncio.server import ServerConnection

from controller.devices.ocpp.frames import Frame, read_frame

Fields = dict[str, Any]
"""A payload, with its names in snake case."""


class Rpc:
    def __init__(
        self,
        socket: ServerConnection,
        handle: Callable[[str, Fields], Awaitable[Fields]],
        warn: Callable[[str, str], None],
    ) -> None:
        """`handle` answers an action, or raises `OCPPError`. `warn` gets an action and a cause."""
        self._socket = socket
        self._handle = handle
        self._warn = warn
        self._pending: tuple[Call, asyncio.Future[Fields | None]] | None = None

    async def call(self, request: Any, timeout_s: float) -> Fields | None:
        """The answer's fields: empty for an error, and None if they cannot be read.

        Raises `TimeoutError`. Only one call may be under way.
        """
        call = Call(str(uuid4()), type(request).__name__, _on_wire(serialize_as_dict(request)))
        answer: asyncio.Future[Fields | None] = asyncio.get_running_loop().create_future()
        self._pending = (call, answer)
        try:
            async with asyncio.timeout(timeout_s):
                await self._socket.send(call.to_json())
                return await answer
        finally:
            self._pending = None

    async def receive(self) -> None:
        """Waits for one frame, and acts on it."""
        frame = read_frame(await self._socket.recv(decode=False))
        if frame.kind == MessageType.Call and frame.id is not None:
            await self._answer(frame)
        elif frame.kind in (MessageType.CallResult, MessageType.CallError):
            self._take_answer(frame)
        else:
            self._warn("frame", frame.damage or "")

    async def _answer(self, frame: Frame) -> None:
        if frame.damage is not None:
            self._warn(frame.action or "frame", frame.damage)
        try:
            if frame.action is None:
                self._warn("frame", "it names no action")
                raise ProtocolError("The message names no action")
            fields = await self._handle(frame.action, _fields(frame) or {})
            reply = CallResult(frame.id, _on_wire(fields))
        except OCPPError as error:
            reply = CallError(frame.id, error.code, error.description, {})
        await self._socket.send(reply.to_json())

    def _take_answer(self, frame: Frame) -> None:
        call, answer = self._pending or (None, None)
        # An answer that has lost its id can only be for the one call that is under way.
        if (
            call is None
            or answer is None
            or answer.done()
            or frame.id not in (call.unique_id, None)
        ):
            self._warn("frame", "it answers no command that is under way")
            return
        if frame.damage is not None:
            self._warn(call.action, f"its answer is damaged: {frame.damage}")
        if frame.kind == MessageType.CallError:
            answer.set_result({})
        else:
            fields = {k: v for k, v in (_fields(frame) or {}).items() if v is not None}
            answer.set_result(None if frame.damage and not fields else fields)


def _fields(frame: Frame) -> Fields | None:
    with suppress(RecursionError):
        fields: Fields | None = camel_to_snake_case(frame.payload)
        return fields
    return None


def _on_wire(fields: Fields) -> Any:
    return snake_to_camel_case(remove_nones(fields))
