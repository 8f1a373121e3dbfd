"""The choices that shape a plan."""

import math
from enum import StrEnum
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from controller.model.fields import Fraction, NonNegative, Section


class Objective(StrEnum):
    COST = "cost"
    REVENUE = "revenue"


class Scheme(StrEnum):
    STATIC = "static"
    PER_ARRIVAL = "per-arrival"
    UPDATING = "updating"
    BASELINE = "baseline"


class Solver(StrEnum):
    AUTO = "auto"
    ECOS = "ecos"
    HIGHS = "highs"
    CLARABEL = "clarabel"


def _name_or_amount(value: Any) -> Any:
    if value in ("baseline", "none", "minimum"):
        return value
    try:
        amount = float(value)
    except (TypeError, ValueError, OverflowError):
        amount = math.nan
    if isinstance(value, bool) or not math.isfinite(amount):
        raise ValueError(f"should be baseline, none, minimum or an amount (got {value!r})")
    return amount


CostCap = Annotated[
    Literal["baseline", "none", "minimum"] | float, BeforeValidator(_name_or_amount)
]


class PlanOptions(Section):
    objective: Objective = Objective.COST
    scheme: Scheme = Scheme.STATIC
    every: Annotated[int, Field(ge=1, description="Update at every k-th arrival")] = 1
    rescue: bool = True
    cost_cap: CostCap = "baseline"
    solver: Solver = Solver.AUTO


class LiveOptions(PlanOptions):
    """Planning for cars that come and go."""

    scheme: Scheme = Scheme.UPDATING
    slot_minutes: Annotated[int, Field(ge=1, le=1440)] = 15
    finish_early_minutes: NonNegative = Field(
        10, description="Slack before departure that plans keep where they can"
    )
    anticipate: bool = Field(True, description="Learn from history; applies to `updating`")
    shortfall_risk: Annotated[Fraction, Field(le=0.5)] = Field(
        0.02, description="The accepted chance that a car leaves short for waiting on a guess"
    )
    regulation_firm_minutes: Annotated[NonNegative, Field(le=2880)] = Field(
        15, description="How long before its hour an offer becomes firm"
    )
    regulation_symmetric: bool = False
    regulation_share: Annotated[Fraction, Field(gt=0)] = Field(
        0.85, description="The part of the planned capacity that is offered"
    )
    merge_slots: bool = Field(True, description="Plan alike slots of one hour as one")
    gather_s: NonNegative = Field(0.1, description="Arrivals this close together share one solve")
    solve_timeout_s: Annotated[NonNegative, Field(gt=0)] = Field(
        60, description="A solver that takes longer is replaced"
    )

    @property
    def slot_s(self) -> float:
        return self.slot_minutes * 60.0

    @property
    def block_s(self) -> float:
        """Regulation is sold by the hour, or by the slot where slots do not divide an hour."""
        return 3600.0 if 60 % self.slot_minutes == 0 else self.slot_s

    @property
    def anticipates(self) -> bool:
        return self.anticipate and self.scheme is Scheme.UPDATING

    @property
    def pools_regulation(self) -> bool:
        """The other schemes sell each car's capacity by the paper's formula."""
        return self.objective is Objective.REVENUE and self.scheme is Scheme.UPDATING
