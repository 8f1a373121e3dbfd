"""What is remembered of a stay that has ended."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class PastStay:
    """Its fields are a stored format."""

    arrival_s: float
    departure_s: float
    energy_kwh: float
    """What the car wanted, as far as that is known."""
    max_kw: float
    who: str | None = None
    """The driver where known, else the charger."""
    stated_departure_s: float | None = None
