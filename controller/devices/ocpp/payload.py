"""Checking the fields of a station's message, so that a bad one costs only itself."""

from datetime import UTC, datetime
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
)
from pydantic_core import PydanticUseDefault

T = TypeVar("T")


class Payload(BaseModel):
    """Only what is used is checked: many stations stray from the schemas in harmless ways.

    A bad optional field gets its default. Its name is added to the validation's context, a list.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)

    @field_validator("*", mode="wrap")
    @classmethod
    def _default_if_bad(
        cls, value: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        try:
            return check(value)
        except ValidationError:
            if not cls.may_default(info.field_name or "", value):
                raise
            note_bad_field(info)
            raise PydanticUseDefault from None

    @classmethod
    def may_default(cls, name: str, value: Any) -> bool:
        return not cls.model_fields[name].is_required()


def note_bad_field(info: ValidationInfo) -> None:
    if isinstance(info.context, list):
        info.context.append(info.field_name)


def _sound_items(items: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    if not isinstance(items, list | tuple):
        return check(items)
    sound = []
    for item in items:
        try:
            sound += check([item])
        except ValidationError:
            note_bad_field(info)
    return tuple(sound)


class ZonelessStamp(float):
    """A time that named no zone, read as UTC. It may be the station's local time."""


def _utc_s(text: Any, info: ValidationInfo) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo is None:
            return ZonelessStamp(moment.replace(tzinfo=UTC).timestamp())
        return moment.timestamp()
    except (TypeError, ValueError, OverflowError):
        note_bad_field(info)
        return None


Items = Annotated[tuple[T, ...], WrapValidator(_sound_items)]
"""A list without its bad items."""
Stamp = Annotated[float | None, PlainValidator(_utc_s)]
"""A time on the station's clock."""
Text = Annotated[str, Field(max_length=64)]
