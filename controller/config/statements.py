"""The `[statements]` section."""

from typing import Annotated

from pydantic import Field

from controller.model.drivers import Fee
from controller.model.fields import NonNegative, Section


class StatementsConfig(Section):
    issuer: Annotated[str, Field(max_length=1000)] | None = Field(
        None, description="Printed on each statement: who bills, and how to pay"
    )
    monthly_fee: Fee = Field(0, description="A fixed amount for each driver and month")
    vat_percent: Annotated[NonNegative, Field(le=100)] = Field(0, description="25 is 25 %")
    vat_included: bool = Field(
        False, description="Prices and the fee include VAT already, so it is shown and not added"
    )
    close_after_days: Annotated[int, Field(ge=0, le=366)] = Field(
        3, description="How long after its end a month can still be corrected"
    )
