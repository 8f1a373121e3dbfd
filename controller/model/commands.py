"""What an aggregator tells the outside world. Field names are those on the wire."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Literal

ShortfallReason = Literal[
    "left-early",
    "too-little-time",
    "limit",
    "peak",
    "cost-cap",
    "meter-silent",
    "charger",
    "car",
    "daemon-stopped",
]


class Reason(StrEnum):
    """Why a setpoint is what it is."""

    PLAN = "plan"
    WAITING = "waiting"
    AWAITING_PLAN = "awaiting-plan"
    CHARGE_NOW = "charge-now"
    URGENT = "urgent"
    NO_PLAN = "no-plan"
    SPARE_ROOM = "spare-room"
    OVERSTAY = "overstay"
    KEEP_AWAKE = "keep-awake"
    RESTING = "resting"
    WAKING = "waking"
    REGULATION = "regulation"
    LIMIT = "limit"
    PEAK = "peak"
    WAITING_FOR_ROOM = "waiting-for-room"
    METER_SILENT = "meter-silent"
    CAR_LIMIT = "car-limit"
    COST_CAP = "cost-cap"
    COMPLETE = "complete"
    SHUTDOWN = "shutdown"


@dataclass(frozen=True, slots=True)
class Setpoint:
    charger_id: str
    session: str
    power_kw: float
    valid_for_s: float
    fallback_kw: float
    reason: Reason
    sequence: int
    current_a: int | None = None
    fallback_a: int | None = None
    limited_by: str | None = None


@dataclass(frozen=True, slots=True)
class PlanSlot:
    start: datetime
    end: datetime
    power_kw: float
    price_per_kwh: float
    price_estimated: bool


@dataclass(frozen=True, slots=True)
class CarPlan:
    """Totals cover the whole stay: what has been drawn, and what is planned."""

    charger_id: str
    session: str
    slots: tuple[PlanSlot, ...]
    expected_cost: float
    delivered_kwh: float
    shortfall_kwh: float
    planned_kwh: float
    unregulated_cost: float
    ready_at: datetime | None
    price_estimated: bool
    explanation: str
    limited_by: str | None = None
    avoids_peak: bool = False
    """It leaves cheaper hours unused, to keep the site's monthly peak down."""
    assumed_departure: datetime | None = None
    """Set where the driver has stated no departure, as the next is for the energy."""
    assumed_energy_kwh: float | None = None


@dataclass(frozen=True, slots=True)
class Receipt:
    """A stay has ended, and its plan no longer holds."""

    charger_id: str
    session: str
    energy_kwh: float
    cost: float
    shortfall_kwh: float
    arrival: datetime
    departure: datetime
    wanted_kwh: float
    unregulated_cost: float
    energy_estimated: bool
    price_estimated: bool
    pauses: int
    driver: str | None = None
    currency: str | None = None
    driver_id: str | None = None
    """Of the stored driver whose stay it was, by tag or by bay."""
    shortfall_reason: ShortfallReason | None = None
    """The main one, where there is a shortfall."""


@dataclass(frozen=True, slots=True)
class OfferSlot:
    start: datetime
    end: datetime
    up_kw: float
    down_kw: float
    firm: bool = False


@dataclass(frozen=True, slots=True)
class RegulationOffer:
    slots: tuple[OfferSlot, ...]


@dataclass(frozen=True, slots=True)
class Settlement:
    """One hour of regulation. Called and delivered count both directions as positive."""

    start: datetime
    end: datetime
    up_kw: float
    down_kw: float
    called_kwh: float
    delivered_kwh: float
    precision: float
    """1 − mean absolute error / mean absolute call, on ten-second means; at least 0."""
    earned: float
    broken: bool
    """The offer could not be held for the whole hour."""


@dataclass(frozen=True, slots=True)
class SiteSlot:
    start: datetime
    end: datetime
    base_load_kw: float
    cars_kw: float
    limit_kw: float
    price_per_kwh: float
    price_estimated: bool


@dataclass(frozen=True, slots=True)
class SitePlan:
    """The load expected on the transformer over the next day."""

    slots: tuple[SiteSlot, ...]


Notice = Setpoint | CarPlan | Receipt | RegulationOffer | Settlement | SitePlan
