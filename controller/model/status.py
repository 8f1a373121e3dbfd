"""A snapshot of one transformer, for people and for monitoring. Field names are on the wire."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from controller.model.commands import Reason

MeterState = Literal["ok", "silent", "none"]


@dataclass(frozen=True, slots=True)
class Alert:
    kind: str
    message: str
    charger_id: str | None = None
    circuit_id: str | None = None


@dataclass(frozen=True, slots=True)
class LimitStatus:
    name: str
    unit: str
    maximum: float
    measured: float | None
    base: float
    offered: float


@dataclass(frozen=True, slots=True)
class CarStatus:
    id: str
    session: str
    arrival: datetime
    departure: datetime
    guessed: bool
    charge_now: bool
    wanted_kwh: float
    delivered_kwh: float
    shortfall_kwh: float
    cost: float
    max_kw: float
    setpoint_kw: float
    power_kw: float
    reason: Reason
    soc: float | None
    target_soc: float | None
    battery_kwh: float | None
    silent: bool
    pauses: int
    driver: str | None = None
    """The tag."""
    driver_id: str | None = None
    """Of the stored driver whose stay it is, by tag or by bay."""
    departure_guessed: bool = False
    energy_guessed: bool = False
    scheduled: bool = False
    """The departure comes from the driver's weekly schedule."""
    blocked: bool = False
    """The operator has blocked its driver, so it gets nothing."""


@dataclass(frozen=True, slots=True)
class Health:
    ok: bool
    meter: MeterState
    planner: Literal["ok", "failing"]
    prices: Literal["ok", "estimated"]
    problems: tuple[Alert, ...]


@dataclass(frozen=True, slots=True)
class Status:
    transformer: str
    time: datetime
    capacity_kw: float
    load_kw: float | None
    base_load_kw: float
    room_kw: float
    """What the cars may draw together."""
    setpoints_kw: float
    price_per_kwh: float
    currency: str | None
    solves: int
    grid_limit_kw: float | None
    """A grid operator's limit, while one is in force."""
    month_peak_kw: float | None
    """Where a peak is charged for."""
    regulation_baseline_kw: float | None
    """While an offer is firm: what the cars draw together when nothing is called."""
    limits: tuple[LimitStatus, ...]
    cars: tuple[CarStatus, ...]
    health: Health
