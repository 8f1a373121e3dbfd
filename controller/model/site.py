"""A transformer as its operator describes it: circuits, chargers and rules."""

import math
from collections.abc import Sequence
from datetime import time
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from controller.model.fields import (
    EnergyKwh,
    Fraction,
    Name,
    NonNegative,
    Positive,
    Section,
    SiteKw,
    TopicLevel,
)
from controller.model.weekdays import WEEKDAYS as WEEKDAYS
from controller.model.weekdays import Weekday as Weekday
from controller.model.weekdays import by_single_day

Phase = Literal["L1", "L2", "L3"]
PHASES: tuple[Phase, ...] = ("L1", "L2", "L3")
Volts = Annotated[Positive, Field(ge=90, le=1000)]
CarPhases = Annotated[int, Field(ge=1, le=3)]


class DayDefaults(Section):
    departure: time | None = Field(None, description="Local clock time")
    energy_kwh: EnergyKwh | None = None

    @field_validator("departure", mode="before")
    @classmethod
    def _with_two_digits(cls, clock: object) -> object:
        return f"0{clock}" if isinstance(clock, str) and clock[1:2] == ":" else clock

    @model_validator(mode="after")
    def _is_local(self) -> Self:
        if self.departure is not None and self.departure.tzinfo is not None:
            raise ValueError('departure: give a local clock time without an offset, as "07:00"')
        return self


class Defaults(DayDefaults):
    """What to assume of a car that states nothing. A weekday is the day of departure."""

    weekday: Annotated[dict[Weekday, DayDefaults], BeforeValidator(by_single_day)] = Field(
        default_factory=dict
    )


class Driver(Section):
    """Someone known by an RFID tag, or by `driver` in a connect message."""

    tag: Name
    defaults: Defaults | None = None
    priority: Annotated[int, Field(ge=0, le=9)] = Field(
        0, description="When not all can be served, higher priorities are served first"
    )
    car_phases: CarPhases | None = Field(None, description="How many phases their car draws on")


class Primary(Section):
    """The delta side of a delta-wye transformer."""

    voltage: Annotated[Positive, Field(ge=90, le=100_000)] = Field(description="Between two phases")
    max_current_a: Positive


class Circuit(Section):
    id: TopicLevel
    parent: str | None = None
    max_current_a: Positive
    base_current_a: NonNegative = Field(
        0, description="Other load on each phase, assumed where the circuit has no meter"
    )
    metered: bool = False
    blind_current_a: NonNegative = Field(
        0, description="What the cars may draw per phase while the circuit's meter is silent"
    )
    primary: Primary | None = Field(None, description="Where the circuit begins at a transformer")

    @property
    def has_meter(self) -> bool:
        return self.metered


class Charger(Section):
    id: TopicLevel
    circuit: str | None = None
    phases: Annotated[tuple[Phase, ...], Field(min_length=1, max_length=3)] = Field(
        PHASES, description="Grid phases in the order of its terminals; two mean line to line"
    )
    voltage: Volts | None = Field(
        None, description="Across a line-to-line charger's two phases, such as 208 or 240"
    )
    max_current_a: Annotated[int, Field(ge=1, le=1000)] = 32
    min_current_a: Annotated[int, Field(ge=1)] = 6
    car_phases: CarPhases | None = Field(None, description="How many phases its usual car draws on")
    never_pause: bool | None = None
    priority: Annotated[int, Field(ge=0, le=9)] = 0
    defaults: Defaults | None = None

    @property
    def setpoints_expire(self) -> bool:
        """False for hardware that holds its last limit when the controller goes silent."""
        return True

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if len(set(self.phases)) != len(self.phases):
            raise ValueError("phases: names a phase twice")
        if self.min_current_a > self.max_current_a:
            raise ValueError(f"max_current_a: must be at least min_current_a, {self.min_current_a}")
        if len(self.phases) == 2 and self.voltage is None:
            raise ValueError(
                "voltage: is required for a charger between two phases; add 208, 240 or 230"
            )
        return self


class ChargingRules(Section):
    """How gently cars are treated. Pause rules apply to listed chargers; a limit overrides them."""

    min_run_minutes: NonNegative = 15
    min_pause_minutes: NonNegative = 5
    max_pauses: Annotated[int, Field(ge=0)] = 4
    never_pause: bool = False
    immediate_kwh: EnergyKwh = Field(0, description="Given to every car at once, at any price")
    ramp_kw_per_s: Positive | None = Field(
        None, description="How fast all offers together may rise; unlimited if left out"
    )
    preconditioning_kwh: EnergyKwh = Field(
        5, description="What a charged car may take in its last hour, to heat or cool its cabin"
    )
    charge_past_demand: bool = Field(
        False, description="A car that has its stated energy goes on from spare room until it stops"
    )
    wake_timeout_s: Positive = Field(
        300, description="A car that draws nothing for this long is reported, and its room shared"
    )


class Transformer(Section):
    id: TopicLevel
    capacity_kw: Annotated[SiteKw, Field(gt=0)]
    voltage: Volts = Field(230, description="Phase to neutral; without a neutral, between phases")
    neutral: bool = True
    max_current_a: Positive | None = None
    max_imbalance_a: Positive | None = Field(None, description="Between any two phases")
    primary: Primary | None = None
    metered: bool = Field(True, description="False runs on the configured base load alone")
    base_phase_share: Annotated[Fraction, Field(ge=0.33)] = Field(
        1.0, description="Share of the base load assumed on each phase, where none is measured"
    )
    blind_limit_kw: NonNegative = 0
    meter_timeout_s: Positive = 30
    meter_lag_s: NonNegative = Field(2, description="How old a reading may be when it arrives")
    charger_timeout_s: Positive = 60
    reaction_s: Positive = Field(5, description="The longest a car takes to follow a setpoint")
    setpoint_valid_s: Positive = 60
    max_cars: Annotated[int, Field(ge=1)] = 5000
    rules: ChargingRules = ChargingRules()
    defaults: Defaults | None = None
    circuit: Sequence[Circuit] = ()
    charger: Sequence[Charger] = ()

    @property
    def phase_voltage(self) -> float:
        """What one ampere on one phase gives, in watts, where all three carry the same."""
        return self.voltage if self.neutral else self.voltage / math.sqrt(3)

    @property
    def has_known_angles(self) -> bool:
        """False for a supply such as split phase, whose phases are not 120° apart."""
        return all(map(self._suits_three_phases, self.charger))

    def _suits_three_phases(self, charger: Charger) -> bool:
        ratio = (charger.voltage or 0.0) / self.phase_voltage
        return len(charger.phases) != 2 or math.isclose(ratio, math.sqrt(3), rel_tol=0.06)

    @model_validator(mode="after")
    def _suits_the_grid(self) -> Self:
        if self.primary is not None and self.max_current_a is None:
            raise ValueError("max_current_a: is required with primary; add the secondary's rating")
        has_primary = any(
            each is not None for each in (self.primary, *(c.primary for c in self.circuit))
        )
        for index, charger in enumerate(self.charger):
            key, count = f"charger[{index}]", len(charger.phases)
            if not self.neutral and count == 1:
                raise ValueError(
                    f"{key}.phases: without a neutral a charger is on two or three phases; "
                    "name both phases of a one-phase charger"
                )
            if not self.neutral and count == 3 and charger.voltage is not None:
                raise ValueError(f"{key}.voltage: is only for a charger on two phases; remove it")
            if (has_primary or not self.neutral) and not self._suits_three_phases(charger):
                raise ValueError(
                    f"{key}.voltage: is {charger.voltage:g}, but this grid has "
                    f"{self.phase_voltage * math.sqrt(3):.0f} V between two phases; correct it, "
                    "or the transformer's voltage"
                )
            if self.max_imbalance_a is not None and charger.min_current_a > self.max_imbalance_a:
                raise ValueError(
                    f"max_imbalance_a: must be at least the min_current_a of {charger.id}, "
                    f"{charger.min_current_a}, or its car could never start"
                )
        return self

    @model_validator(mode="after")
    def _is_wired(self) -> Self:
        if self.blind_limit_kw > self.capacity_kw:
            raise ValueError("blind_limit_kw: must not be above capacity_kw")
        if self.setpoint_valid_s < 3 * self.reaction_s:
            raise ValueError("setpoint_valid_s: must be at least three times reaction_s")
        require_unique("circuit", [circuit.id for circuit in self.circuit])
        require_unique("charger", [charger.id for charger in self.charger])
        known = {circuit.id for circuit in self.circuit}
        references = [
            *((f"circuit[{n}].parent", circuit.parent) for n, circuit in enumerate(self.circuit)),
            *((f"charger[{n}].circuit", charger.circuit) for n, charger in enumerate(self.charger)),
        ]
        for key, name in references:
            if name is not None and name not in known:
                raise ValueError(f"{key}: there is no circuit {name!r}; add it or correct the name")
        for circuit in self.circuit:
            self.circuits_above(circuit.id)
        return self

    def circuits_above(self, circuit_id: str | None) -> list[Circuit]:
        """That circuit and its parents, innermost first."""
        by_id = {circuit.id: circuit for circuit in self.circuit}
        chain: list[Circuit] = []
        while circuit_id is not None:
            if len(chain) == len(by_id):
                raise ValueError(f"circuit: {circuit_id!r} is inside itself; correct `parent`")
            chain.append(by_id[circuit_id])
            circuit_id = chain[-1].parent
        return chain


def require_unique(table: str, names: Sequence[str], key: str = "id") -> None:
    seen: set[str] = set()
    for index, name in enumerate(names):
        if name in seen:
            raise ValueError(f"{table}[{index}].{key}: {name!r} is used twice; rename one")
        seen.add(name)
