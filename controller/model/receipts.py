"""Choosing receipts, and their sums."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ReceiptFilter:
    """None is any."""

    transformer_id: str | None = None
    since_s: float | None = None
    until_s: float | None = None
    charger_id: str | None = None
    driver: str | None = None
    """A stored driver's id or name, or a tag. Case does not matter."""
    driver_id: str | None = None


@dataclass(frozen=True, slots=True)
class ReceiptTotals:
    currency: str | None
    stays: int
    stays_short: int
    energy_kwh: float
    shortfall_kwh: float
    cost: float
    unregulated_cost: float
