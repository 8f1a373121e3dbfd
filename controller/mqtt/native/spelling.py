"""Telling a client's author of a field or a topic that is probably misspelt."""

import re
from collections.abc import Collection
from difflib import get_close_matches

from pydantic_core import from_json

from controller.mqtt.native.messages import INBOUND, MAX_PAYLOAD_BYTES, Inbound

_UNIT = re.compile("kwh|wh|kw|w|a|amps|percent|time|id")
_MOST_FIELDS = 40
_LONGEST_NAME = 40
_LIKENESS = 0.8


def field_hints(kind: type[Inbound], payload: bytes) -> list[str]:
    """For each unknown field that resembles one which the message lacks."""
    try:
        given = from_json(payload[:MAX_PAYLOAD_BYTES])
    except ValueError:
        return []
    if not isinstance(given, dict):
        return []
    absent = [name for name in kind.model_fields if name not in given]
    unknown = [name for name in list(given)[:_MOST_FIELDS] if name not in kind.model_fields]
    return [
        f"{name}: is not a known field, and is ignored; did you mean {meant}?"
        for name in unknown
        if name.isprintable() and (meant := _closest(name, absent))
    ]


def topic_hint(levels: list[str]) -> str | None:
    """For a topic below `<prefix>/<transformer>/` that nothing reads or writes."""
    patterns = {pattern: pattern.rpartition("/")[2] for pattern in INBOUND}
    meant = _closest(next(filter(None, reversed(levels)), ""), set(patterns.values()))
    if meant is None and not (len(levels) == 3 and levels[0] == "ev"):
        return None
    topics = [
        pattern.replace("+", "<id>")
        for pattern, last in patterns.items()
        if last == meant or (meant is None and pattern.startswith("ev/"))
    ]
    return f"topic: is not one that the daemon reads; did you mean {' or '.join(topics)}?"


def _closest(name: str, known: Collection[str]) -> str | None:
    if len(name) > _LONGEST_NAME:
        return None
    by_stem = {_stem(each): each for each in known}
    close = get_close_matches(name.lower(), known, 1, _LIKENESS)
    return by_stem.get(_stem(name)) or next(iter(close), None)


def _stem(name: str) -> str:
    """Without case, separators or a unit."""
    plain = re.sub(r"[-\s]", "_", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", name.strip())).lower()
    head, _, tail = plain.rpartition("_")
    return (head if head and _UNIT.fullmatch(tail) else plain).replace("_", "")
