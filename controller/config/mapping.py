"""Where a device that has no adapter of its own keeps its values, and how it is commanded."""

from string import Template
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.model.fields import Number, Positive, Section, check_topic_level


def _check_topic(topic: str) -> str:
    # Levels may be empty: some go-e firmware starts its topics with a slash.
    for level in filter(None, topic.split("/")):
        check_topic_level(level)
    return topic.rstrip("/")


def _as_source(value: Any) -> Any:
    return {"topic": value} if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _check_scale(scale: float) -> float:
    if scale == 0:
        raise ValueError("must not be 0")
    return scale


Topic = Annotated[str, AfterValidator(_check_topic)]
Scale = Annotated[Number, AfterValidator(_check_scale)]


class Source(Section):
    topic: Topic = Field("", description="Below the device's topic; left out, that topic itself")
    path: str = Field("", description="Keys and list positions in a JSON payload, as `a.b.0`")


class Quantity(Source):
    scale: Scale = Field(1.0, description="Multiplies the value; negative turns its sign")


class Flag(Source):
    values: Annotated[
        tuple[bool | float | str, ...], Field(min_length=1), BeforeValidator(as_list)
    ] = Field((True, 1, "on"), description="Those that mean yes")
    no_values: Annotated[tuple[bool | float | str, ...], BeforeValidator(as_list)] = Field(
        (), description="Those that mean no. If any are given, all others mean unknown"
    )


class Order(Section):
    topic: Topic = ""
    payload: str = Field("$current", description="`$current` stands for the limit")
    scale: Positive = Field(1.0, description="The device's units per ampere")

    @model_validator(mode="after")
    def _can_be_filled(self) -> Self:
        template = Template(self.payload)
        if not template.is_valid() or set(template.get_identifiers()) - {"current"}:
            raise ValueError("payload: may only use $current; write a dollar sign as $$")
        return self

    @property
    def carries_current(self) -> bool:
        return bool(Template(self.payload).get_identifiers())

    def filled(self, current_a: int) -> str:
        return Template(self.payload).substitute(current=f"{current_a * self.scale:.10g}")


SourceKey = Annotated[Source, BeforeValidator(_as_source)]
QuantityKey = Annotated[Quantity, BeforeValidator(_as_source)]
FlagKey = Annotated[Flag, BeforeValidator(_as_source)]
Currents = Annotated[tuple[QuantityKey, ...], Field(max_length=3), BeforeValidator(as_list)]
Sum = Annotated[tuple[QuantityKey, ...], Field(min_length=1), BeforeValidator(as_list)]
Orders = Annotated[tuple[Order, ...], Field(min_length=1), BeforeValidator(as_list)]


class ChargerMap(Section):
    plugged: FlagKey
    power_kw: QuantityKey
    energy_kwh: QuantityKey | None = None
    current_a: Currents = ()
    limit_a: QuantityKey | None = None
    paused: FlagKey | None = None
    online: FlagKey | None = None
    healthy: FlagKey | None = None
    uptime_s: QuantityKey | None = None
    driver: SourceKey | None = None
    charge: Orders
    pause: Orders

    @model_validator(mode="after")
    def _can_limit(self) -> Self:
        if not any(order.carries_current for order in self.charge):
            raise ValueError("charge: one payload must contain $current, or nothing is limited")
        if len(self.current_a) == 2:
            raise ValueError("current_a: give one source, or one for each of the three terminals")
        return self


class MeterMap(Section):
    power_kw: Sum = Field((), description="One source, or several that are added")
    current_a: Annotated[tuple[Sum, ...], Field(max_length=3), BeforeValidator(as_list)] = ()
    voltage_v: Annotated[tuple[QuantityKey, ...], Field(max_length=3), BeforeValidator(as_list)] = (
        Field((), description="A channel at 0 V is no reading")
    )
    time: SourceKey | None = None

    @model_validator(mode="after")
    def _measures(self) -> Self:
        if not self.power_kw and not self.current_a:
            raise ValueError("power_kw: is required, or else current_a")
        return self
