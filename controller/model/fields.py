"""Validated field types shared by scenarios, configuration and messages."""

import re
from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

MAX_CAR_KW = 4_000.0
MAX_SITE_KW = 1_000_000.0
MAX_ENERGY_KWH = 10_000.0
MAX_PRICE_PER_KWH = 1_000_000.0
MAX_STAY_DAYS = 31
MAX_NAME_LENGTH = 128

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_UNFIT_FOR_TOPIC = re.compile(r"[/+#\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


def check_topic_level(name: str) -> str:
    if not name or len(name) > MAX_NAME_LENGTH or _UNFIT_FOR_TOPIC.search(name):
        raise ValueError(
            f"must be 1 to {MAX_NAME_LENGTH} characters without /, +, # or control characters, "
            "because it becomes part of an MQTT topic"
        )
    return name


def with_standard_bounds(schema: Any) -> Any:
    """A JSON schema without the names that pydantic leaves on bounds that follow a validator."""
    if isinstance(schema, list):
        return [with_standard_bounds(each) for each in schema]
    if isinstance(schema, dict):
        return {_BOUNDS.get(key, key): with_standard_bounds(each) for key, each in schema.items()}
    return schema


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def within_calendar(moment: datetime) -> datetime:
    if not 1971 <= moment.year <= 2200:
        raise ValueError("should lie between the years 1971 and 2200")
    return moment


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
CarKw = Annotated[Number, Field(ge=0, le=MAX_CAR_KW)]
SiteKw = Annotated[Number, Field(ge=-MAX_SITE_KW, le=MAX_SITE_KW)]
EnergyKwh = Annotated[Number, Field(ge=0, le=MAX_ENERGY_KWH)]
PricePerKwh = Annotated[Number, Field(ge=-MAX_PRICE_PER_KWH, le=MAX_PRICE_PER_KWH)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Moment = Annotated[AwareDatetime, AfterValidator(within_calendar)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
TopicLevel = Annotated[str, AfterValidator(check_topic_level)]


class Section(BaseModel):
    """Something that a person writes, where an unknown key is most likely a typing mistake."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)
