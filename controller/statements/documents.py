"""Statements as they are stored and exported. Their fields are a stored format."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal

from controller.model.drivers import Directory

NOBODY = "(no driver)"
ERASED = "(erased driver)"

Kind = Literal["driver", "tag", "erased", "nobody"]
"""A stored driver, a tag that no stored driver has, an erased driver, or stays without either."""


@dataclass(slots=True)
class BilledStay:
    transformer: str
    charger_id: str
    session: str
    arrival: datetime
    departure: datetime
    energy_kwh: float
    cost: float
    """The receipt's, rounded up or down so that the stays add up to `energy_cost`."""
    estimated: bool


@dataclass(slots=True)
class Statement:
    driver: str
    kind: Kind
    driver_id: str | None
    language: str
    currency: str | None
    stay_count: int
    energy_kwh: float
    price_per_kwh: float | None
    """The mean. None without energy."""
    energy_cost: float
    """The sum of the receipts, rounded once."""
    fee: float
    vat: float
    total: float
    stays: list[BilledStay] = field(default_factory=list)


@dataclass(slots=True)
class MonthTotal:
    """Of all statements in one currency."""

    currency: str | None
    stay_count: int
    energy_kwh: float
    unassigned_kwh: float
    """The part of `energy_kwh` that belongs to nobody."""
    receipts_cost: float
    """The sum of all receipts. It differs from `energy_cost` by each statement's rounding."""
    energy_cost: float
    fee: float
    vat: float
    total: float


@dataclass(slots=True)
class MonthStatements:
    month: str
    timezone: str
    issuer: str | None
    vat_percent: float
    vat_included: bool
    closed: datetime | None
    """When it was closed. Until then it can still change."""
    closes: datetime
    """From when it is closed by being asked for."""
    warnings: list[str]
    totals: list[MonthTotal]
    statements: list[Statement]

    def only(self, driver: str, directory: Directory) -> "MonthStatements":
        """The statements of a driver's id, name or tag."""
        holder = directory.with_tag(driver)
        ids = {driver, holder.id} if holder else {driver}
        own = [
            each
            for each in self.statements
            if each.driver_id in ids or each.driver.casefold() == driver.casefold()
        ]
        return replace(self, statements=own, totals=[])
