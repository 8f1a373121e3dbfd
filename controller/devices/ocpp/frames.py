"""Reading an OCPP-J frame, and saving what is sound in a damaged one."""

import json
import re
from collections import deque
from typing import Any, NamedTuple

from ocpp.messages import MessageType

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[\[\]{}:,]|[^\s\[\]{}:,"]+|"', re.DOTALL)
_LONGEST_REPAIRED = 65_536
_DEEPEST = 16
_CLOSERS = {"[": "]", "{": "}"}


class Frame(NamedTuple):
    kind: int | None
    """A `MessageType`, or None if the text is no OCPP message."""
    id: str | int | None = None
    action: str | None = None
    """In an error, its code."""
    payload: dict[str, Any] | None = None
    damage: str | None = None


def read_frame(data: bytes) -> Frame:
    text, damage = data.decode(errors="replace"), None
    try:
        parts = json.loads(text, strict=False)
    except (ValueError, RecursionError):
        tokens = deque(_TOKEN.findall(text[:_LONGEST_REPAIRED]))
        parts, damage = _salvage(tokens, 0)[0], "it is not valid JSON"
    kinds = (MessageType.Call, MessageType.CallResult, MessageType.CallError)
    if not isinstance(parts, list) or not parts or parts[0] not in kinds:
        return Frame(None, damage=damage or "it is not an OCPP message")
    padded: list[Any] = [*parts, None, None, None]
    kind, message_id, *rest = padded
    action = None if kind == MessageType.CallResult else rest.pop(0)
    payload = rest[0] if isinstance(rest[0], dict) else None
    if payload is None and kind != MessageType.CallError:
        damage = damage or "it has no payload"
    if not isinstance(message_id, str | int):
        message_id, damage = None, damage or "it has no id"
    return Frame(kind, message_id, action if isinstance(action, str) else None, payload, damage)


def _salvage(tokens: deque[str], depth: int) -> tuple[Any, bool]:
    """The next value, and whether it is whole. Nothing is guessed: a bad value becomes None.

    Reading ends where the structure breaks. An unfinished item of a list is dropped, since a
    sample that has lost its unit or its other phases would be misread.
    """
    if not tokens or depth > _DEEPEST or tokens[0] == '"':
        return None, False
    if tokens[0] in (",", "]", "}"):
        return None, True
    if (opener := tokens.popleft()) not in _CLOSERS:
        # A number may have been cut short, unless the structure goes on after it.
        is_whole = tokens[0] in (",", "]", "}") if tokens else opener.startswith('"')
        return _scalar(opener) if is_whole else None, is_whole
    members: dict[Any, Any] = {}
    is_whole = True
    while is_whole and tokens and tokens[0] != _CLOSERS[opener]:
        key = len(members) if opener == "[" else _key(tokens)
        value, is_whole = (None, False) if key is None else _salvage(tokens, depth + 1)
        if key is not None and (is_whole or opener == "{" or depth == 0):
            members[key] = value
        elif key is None and members and isinstance(members[last := next(reversed(members))], int):
            members[last] = None  # It may be the first half of a number with a decimal comma.
        if tokens and tokens[0] == ",":
            tokens.popleft()
        elif not tokens or tokens[0] != _CLOSERS[opener]:
            is_whole = False
    is_whole = is_whole and bool(tokens) and tokens.popleft() == _CLOSERS[opener]
    return list(members.values()) if opener == "[" else members, is_whole


def _key(tokens: deque[str]) -> str | None:
    key = _scalar(tokens.popleft())
    return key if isinstance(key, str) and tokens and tokens.popleft() == ":" else None


def _scalar(token: str) -> Any:
    try:
        return json.loads(token, strict=False)
    except ValueError:
        return None
