"""The `meter` table of a transformer or a circuit."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.config.mapping import MeterMap, Topic
from controller.model.fields import Section
from controller.model.site import PHASES, Phase


class MeterConfig(Section):
    kind: Literal["shelly", "tasmota", "dsmr", "mqtt"]
    topic: Topic
    phases: Annotated[tuple[Phase, ...], Field(min_length=1, max_length=3)] = Field(
        PHASES, description="The grid phases that its channels measure, in order"
    )
    map: MeterMap | None = None

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if not self.topic:
            raise ValueError("topic: must not be empty")
        if len(set(self.phases)) != len(self.phases):
            raise ValueError("phases: names a phase twice")
        if (self.kind == "mqtt") != (self.map is not None):
            raise ValueError('map: is required with kind = "mqtt", and allowed only there')
        if self.map and self.map.current_a and len(self.map.current_a) != len(self.phases):
            raise ValueError(
                f"phases: names {len(self.phases)} phases, but map.current_a has "
                f"{len(self.map.current_a)} sources; list the phases that are measured"
            )
        return self
