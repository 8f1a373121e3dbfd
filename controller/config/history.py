"""The `[history]` section."""

from typing import Annotated

from pydantic import Field

from controller.model.fields import Section


class HistoryConfig(Section):
    keep_days: Annotated[int, Field(ge=1, le=3660)] = Field(
        400, description="For load, stays' traces and problems. Each month's figures are kept"
    )
