"""What the outside world tells an aggregator. `time_s` is the sender's own UTC time, if given."""

from dataclasses import dataclass, field

from controller.model.demand import Demand
from controller.model.prices import Prices


@dataclass(frozen=True, slots=True)
class Connected:
    """A stay begins. A missing departure or demand is guessed."""

    charger_id: str
    session: str
    departure_s: float | None = None
    demand: Demand = field(default_factory=Demand)
    max_kw: float | None = None
    phases: int | None = None
    driver: str | None = None
    immediate_kwh: float | None = None
    time_s: float | None = None


@dataclass(frozen=True, slots=True)
class Requested:
    """A driver changes some wishes. `demand.energy_kwh` counts from plug-in."""

    charger_id: str
    session: str | None = None
    departure_s: float | None = None
    demand: Demand = field(default_factory=Demand)
    charge_now: bool | None = None
    max_kw: float | None = None
    driver: str | None = None
    immediate_kwh: float | None = None
    time_s: float | None = None
    by_bay_code: bool = False
    """It comes through the code on the charger, of which anyone may have a photo."""


@dataclass(frozen=True, slots=True)
class Telemetry:
    charger_id: str
    power_kw: float
    energy_kwh: float | None = None
    soc: float | None = None
    current_a: tuple[float, ...] | None = None
    """One value (the highest phase), or one for each of the charger's three terminals."""
    session: str | None = None
    sequence: int | None = None
    """Of the setpoint in force, where the client echoes it."""
    limit_a: float | None = None
    """The limit in force, where the charger reads it back; 0 is paused."""
    time_s: float | None = None
    counter_starts_kwh: tuple[float, ...] = ()
    """What the counter read at plug-in, where that is known. `energy_kwh` is its raw value."""
    may_have_restarted: bool = False
    """Since the last report, the charger has restarted or has been out of reach."""


@dataclass(frozen=True, slots=True)
class Disconnected:
    """A stay ends; with no session, whichever stay the charger has."""

    charger_id: str
    session: str | None = None
    energy_kwh: float | None = None
    time_s: float | None = None
    counter_starts_kwh: tuple[float, ...] = ()
    """As in `Telemetry`."""


@dataclass(frozen=True, slots=True)
class ChargerCondition:
    """What an adapter knows of its charger beyond readings. Holds until the next one."""

    charger_id: str
    online: bool = True
    uncontrolled: bool = False
    """It may draw its maximum whatever it is told: a manual override, a rejected limit."""
    problem: str | None = None
    """Shown in the status, whether or not the charger has a stay."""
    blocked: bool = False
    """`problem` is why its car cannot draw, so the status does not blame the car."""


@dataclass(frozen=True, slots=True)
class LoadReading:
    """Everything through the transformer, or through one circuit, cars included."""

    power_kw: float | None
    current_a: tuple[float, float, float] | None = None
    circuit_id: str | None = None
    time_s: float | None = None


@dataclass(frozen=True, slots=True)
class RegulationSignal:
    value: float
    """From −1 to 1. Positive calls regulation up, which is less charging."""
    time_s: float | None = None


@dataclass(frozen=True, slots=True)
class GridLimit:
    """A temporary limit on the whole transformer. One with the same name is replaced."""

    name: str
    limit_kw: float | None
    """None withdraws it."""
    start_s: float | None = None
    end_s: float | None = None


@dataclass(frozen=True, slots=True)
class PricesChanged:
    prices: Prices


@dataclass(frozen=True, slots=True)
class LinkRestored:
    """The broker is back and may have lost everything, so all is published again."""


@dataclass(frozen=True, slots=True)
class Stopping:
    """The daemon is about to exit: every charger goes to its fallback."""


CarEvent = Connected | Requested | Telemetry | Disconnected | ChargerCondition
Event = (
    CarEvent | LoadReading | RegulationSignal | GridLimit | PricesChanged | LinkRestored | Stopping
)
