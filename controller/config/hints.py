"""The keys that settle what a file leaves open. Each has a flag of the same name."""

from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field

from controller.inputs.hints import DateOrder, DecimalMark, Edge, Hints, check_encoding
from controller.model.fields import Section


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Text = Annotated[str, BeforeValidator(_as_text)]


class HintKeys(Section):
    columns: dict[str, Text] = Field(default_factory=dict)
    unit: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    file_timezone: ZoneInfo | None = None
    encoding: Annotated[str, AfterValidator(check_encoding)] | None = None
    sheet: Text | None = None
    stamps: Edge | None = None
    where: dict[str, Text] = Field(default_factory=dict)

    def hints(self, section: str) -> Hints:
        return Hints(section=section, **{key: getattr(self, key) for key in HintKeys.model_fields})
