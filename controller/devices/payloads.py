"""Reading what devices publish. Whatever cannot be read raises `Refused`."""

import math
from datetime import datetime
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import from_json

from controller.config.mapping import Flag, Quantity, Source
from controller.model.errors import Refused, describe_problems
from controller.model.fields import Number
from controller.mqtt.native.messages import check_size

T = TypeVar("T")

Reading = Annotated[Number, Field(ge=-1e15, le=1e15)]
NUMBER: TypeAdapter[float] = TypeAdapter(Reading)
OBJECT = TypeAdapter(dict[str, Any])
_CLOCK_IS_SET_S = 1e9
_UNKNOWN = {"", "unavailable", "unknown", "undefined", "undef", "null", "nan", "n/a", "offline"}


class DeviceCommand(NamedTuple):
    topic: str
    payload: str


def below(base: str, topic: str) -> str:
    return f"{base}/{topic}" if topic else base


def decode(payload: bytes) -> Any:
    """JSON, or else the bare text."""
    check_size(payload)
    try:
        return from_json(payload)
    except ValueError:
        return payload.decode(errors="replace").strip()


def checked(shape: TypeAdapter[T], value: Any, name: str = "payload") -> T:
    try:
        return shape.validate_python(value)
    except ValidationError as error:
        raise Refused(f"{name}: " + "; ".join(describe_problems(error))) from None


def pick(document: Any, source: Source) -> Any:
    for key in filter(None, source.path.split(".")):
        if isinstance(document, dict) and key in document:
            document = document[key]
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            raise Refused(f"{source.path}: is not in the payload; correct the path")
    return document


def quantity(document: Any, source: Quantity) -> float:
    return checked(NUMBER, pick(document, source), source.path or "payload") * source.scale


def flag(document: Any, source: Flag) -> bool | None:
    """None if the value means neither yes nor no."""
    value = pick(document, source)
    if isinstance(value, dict | list):
        raise Refused(f"{source.path or 'payload'}: should be one value; correct the path")
    if _spelling(value) in map(_spelling, source.values):
        return True
    if _spelling(value) in map(_spelling, source.no_values):
        return False
    return None if source.no_values or is_unknown(value) else False


def is_unknown(value: object) -> bool:
    """Whether it is one of the words that gateways publish in place of a value."""
    return value is None or _spelling(value) in _UNKNOWN


def _spelling(value: object) -> str:
    return str(value).lower().removesuffix(".0")


def moment_s(value: Any) -> float | None:
    """Unix or ISO time. None if it has no UTC offset, or if the clock was never set."""
    try:
        if isinstance(value, str):
            moment = datetime.fromisoformat(value)
            value = moment.timestamp() if moment.tzinfo else 0.0
        seconds = float(value)
    except (TypeError, ValueError, OverflowError):
        seconds = math.nan
    if not math.isfinite(seconds):
        raise Refused("time: should be Unix seconds, or as in 2026-01-15T18:00:00+01:00")
    if seconds > 1000 * _CLOCK_IS_SET_S:
        seconds /= 1000
    return seconds if seconds > _CLOCK_IS_SET_S else None
