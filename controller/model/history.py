"""Summaries of stays: one that is open, and one that has ended."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class OpenStay:
    """What an adapter needs to recognise a car that the controller already has."""

    session: str
    arrival_s: float
    energy_kwh: float
    driver: str | None


@dataclass(frozen=True, slots=True)
class PastStay:
    """Its fields are a stored format."""

    arrival_s: float
    departure_s: float
    energy_kwh: float
    """What the car wanted, as far as that is known."""
    max_kw: float
    """The rate that it was seen to take."""
    who: str | None = None
    """The driver where known, else the charger."""
    stated_departure_s: float | None = None
    stated_kwh: float | None = None
