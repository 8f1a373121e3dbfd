"""The message on `<prefix>/prices`."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from controller.model.curves import Series
from controller.model.errors import Refused, describe_problems
from controller.model.fields import Moment, Name, PricePerKwh
from controller.mqtt.native.messages import check_size


class PriceSlot(BaseModel):
    model_config = ConfigDict(extra="ignore")

    start: Moment
    end: Moment
    energy_per_kwh: PricePerKwh = Field(description="Without markup and grid fee")
    regulation_per_kw_h: PricePerKwh | None = Field(None, description="What capacity earns")

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        return self


class PricesMessage(BaseModel):
    """Prices that take the place of the configured ones for the times that they cover."""

    model_config = ConfigDict(extra="ignore")

    prices: Annotated[list[PriceSlot], Field(min_length=1, description="In any order")]
    currency: Name | None = Field(None, description="Refused if it is not the site's")

    @model_validator(mode="after")
    def _do_not_overlap(self) -> Self:
        for one, other in pairwise(sorted(self.prices, key=lambda slot: slot.start)):
            if other.start < one.end:
                raise ValueError(f"prices: two of them cover {other.start.isoformat()}")
        return self

    @classmethod
    def parse(cls, payload: bytes) -> Self:
        check_size(payload)
        try:
            return cls.model_validate_json(payload)
        except ValidationError as error:
            first = error.errors()[0]
            whole = not first["loc"] and first["type"] != "value_error"
            raise Refused("payload: " * whole + "; ".join(describe_problems(error))) from None

    def series(self, field: str) -> Series | None:
        rows = [
            (slot.start.timestamp(), slot.end.timestamp(), value)
            for slot in self.prices
            if (value := getattr(slot, field)) is not None
        ]
        return Series.from_rows(rows) if rows else None
