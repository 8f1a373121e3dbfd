"""The native messages that come in, and their events."""

from datetime import datetime
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from controller.model import events
from controller.model.demand import NO_DEMAND, Demand
from controller.model.errors import Refused, describe_problems
from controller.model.fields import (
    MAX_CAR_KW,
    CarKw,
    EnergyKwh,
    Fraction,
    Moment,
    Name,
    NonNegative,
    Number,
    SiteKw,
)

MAX_PAYLOAD_BYTES = 64 * 1024


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _by_phase(value: Any) -> Any:
    return [value.get(phase) for phase in ("L1", "L2", "L3")] if isinstance(value, dict) else value


def _seconds(moment: datetime | None) -> float | None:
    return None if moment is None else moment.timestamp()


Session = Annotated[Name, BeforeValidator(_as_text)]
MaxKw = Annotated[CarKw, Field(ge=0.01)]
Amperes = Annotated[Number, Field(ge=-100_000, le=100_000)]


class Inbound(BaseModel):
    model_config = ConfigDict(extra="ignore")

    time: Moment | None = Field(None, description="When it happened, by the sender's clock")

    def event(self, subject: str) -> events.Event:
        """`subject` is the charger or circuit named in the topic; empty where there is none."""
        raise NotImplementedError


class _Wishes(Demand, Inbound):
    departure: Moment | None = None
    max_kw: MaxKw | None = None
    immediate_kwh: EnergyKwh | None = Field(None, description="To be charged at once")
    driver: Name | None = Field(None, description="An RFID tag or other name for the driver")

    def wishes(self) -> dict[str, Any]:
        return {
            "departure_s": _seconds(self.departure),
            "demand": Demand(**{name: getattr(self, name) for name in Demand.model_fields}),
            "max_kw": self.max_kw,
            "immediate_kwh": self.immediate_kwh,
            "driver": self.driver,
            "time_s": _seconds(self.time),
        }


class Connect(_Wishes):
    """A car has been plugged in. Repeating it changes nothing."""

    session: Session = Field(description="The client's own name for this stay")
    phases: Annotated[int, Field(ge=1, le=3)] | None = Field(
        None, description="How many phases the car draws on"
    )

    def require_wishes(self) -> None:
        if self.departure is None:
            raise Refused("departure: is required; add it")
        if self.energy_kwh is None and self.target_soc is None:
            raise Refused(NO_DEMAND)

    def event(self, subject: str) -> events.Event:
        return events.Connected(subject, self.session, phases=self.phases, **self.wishes())


class Request(_Wishes):
    """Changes what it states, and leaves the rest. `energy_kwh` counts from plug-in."""

    session: Session | None = None
    charge_now: bool | None = None

    def event(self, subject: str) -> events.Event:
        return events.Requested(subject, self.session, charge_now=self.charge_now, **self.wishes())


class Telemetry(Inbound):
    """What the car draws. Best sent on every change, and every ten seconds."""

    # An idle charger's meter reads a few watts either side of zero.
    power_kw: Annotated[Number, Field(ge=-0.1, le=MAX_CAR_KW)]
    energy_kwh: NonNegative | None = Field(None, description="Since plug-in")
    soc: Fraction | None = None
    current_a: (
        Annotated[tuple[Amperes, ...], Field(min_length=1, max_length=3), BeforeValidator(_as_list)]
        | None
    ) = Field(None, description="One number, or one for each of the charger's terminals")
    session: Session | None = None
    sequence: int | None = Field(None, description="Of the setpoint in force")

    def event(self, subject: str) -> events.Event:
        return events.Telemetry(
            subject,
            self.power_kw,
            self.energy_kwh,
            self.soc,
            self.current_a,
            self.session,
            self.sequence,
            time_s=_seconds(self.time),
        )


class Disconnect(Inbound):
    """The car has been unplugged."""

    session: Session
    energy_kwh: NonNegative | None = Field(None, description="The final count since plug-in")

    def event(self, subject: str) -> events.Disconnected:
        return events.Disconnected(subject, self.session, self.energy_kwh, _seconds(self.time))


class Load(Inbound):
    """What the transformer or a circuit carries, cars included."""

    power_kw: SiteKw | None = Field(
        None, description="Negative for export. Required for a transformer"
    )
    current_a: Annotated[tuple[Amperes, Amperes, Amperes], BeforeValidator(_by_phase)] | None = (
        Field(None, description="L1, L2 and L3. Required for a circuit")
    )

    def event(self, subject: str) -> events.Event:
        time_s = _seconds(self.time)
        return events.LoadReading(self.power_kw, self.current_a, subject or None, time_s)


class Signal(Inbound):
    """The grid's call on the regulation that was offered."""

    value: Annotated[Number, Field(ge=-1, le=1, description="Positive is up: less charging")]

    def event(self, subject: str) -> events.Event:
        return events.RegulationSignal(self.value, _seconds(self.time))


class Limit(Inbound):
    """A temporary limit from the grid operator. It replaces an earlier one with the same id."""

    id: Name = "grid"
    limit_kw: Annotated[SiteKw, Field(ge=0)] | None = Field(description="Null withdraws it")
    start: Moment | None = Field(None, description="At once if left out")
    end: Moment | None = Field(None, description="Required with a limit")

    def event(self, subject: str) -> events.Event:
        return events.GridLimit(self.id, self.limit_kw, _seconds(self.start), _seconds(self.end))


# Topics below <prefix>/<transformer>/, each with its message and its QoS.
INBOUND: dict[str, tuple[type[Inbound], int]] = {
    "ev/+/connect": (Connect, 1),
    "ev/+/request": (Request, 1),
    "ev/+/telemetry": (Telemetry, 0),
    "ev/+/disconnect": (Disconnect, 1),
    "load": (Load, 0),
    "circuit/+/load": (Load, 0),
    "regulation/signal": (Signal, 0),
    "limit": (Limit, 1),
}


_Kind = TypeVar("_Kind", bound=Inbound)


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise Refused(f"payload: {len(payload)} bytes is over the limit of 64 KiB")


def parse(kind: type[_Kind], payload: bytes) -> _Kind:
    check_size(payload)
    try:
        return kind.model_validate_json(payload)
    except ValidationError as error:
        whole = not error.errors()[0]["loc"]
        raise Refused("payload: " * whole + "; ".join(describe_problems(error))) from None
