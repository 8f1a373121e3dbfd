"""What is inside an emulated OCPP station: outlets, charging profiles and quirks."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from simulators.emulators.ocpp_wire import Payload

VOLTS = 230.0
ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
_LEAST_A = 6.0


@dataclass
class Quirks:
    """Where stations differ, within the specification or outside it."""

    unit: Literal["A", "W"] = "A"
    max_periods: int = 24
    max_stack_level: int = 3
    tells_configuration: bool = True
    rejected_purposes: tuple[str, ...] = ()
    holds_expired_limit: bool = False
    forgets_profiles: bool = False
    """At a reboot."""
    measurands: tuple[str, ...] = (ENERGY, POWER, CURRENT)
    kilo_units: bool = False
    session_samples: bool = False
    """Samples count from plug-in, while the start and the stop give the lifetime register."""
    fixed_interval_s: float | None = None
    triggers: bool = True
    clock_error_s: float = 0.0
    quotes_first_transaction: bool = False
    """1.6 meter values keep the id of the first transaction, long after it has ended."""


@dataclass
class Vehicle:
    wanted_kwh: float = math.inf
    max_a: float = 32.0
    phases: int = 3
    energy_kwh: float = 0.0


@dataclass
class Charge:
    """A transaction. In 1.6 it has no id until the central system has answered its start."""

    id: int | str | None
    tag: str
    start_wh: float
    allowed: bool = True
    events: int = 0


@dataclass
class Outlet:
    number: int
    max_a: float
    register_wh: float
    vehicle: Vehicle | None = None
    charge: Charge | None = None
    first_charge: Charge | None = None
    limit_a: float = 0.0
    sampled_s: float = -math.inf
    told_status: str | None = None

    @property
    def currents_a(self) -> tuple[float, ...]:
        """On the station's three terminals."""
        car = self.vehicle
        if car is None or car.energy_kwh >= car.wanted_kwh - 1e-9:
            return (0.0, 0.0, 0.0)
        return tuple(min(self.limit_a, car.max_a) * (n < car.phases) for n in range(3))

    @property
    def power_kw(self) -> float:
        return sum(self.currents_a) * VOLTS / 1000

    @property
    def status(self) -> str:
        if self.vehicle is None:
            return "Available"
        if self.charge is None:
            return "Preparing"
        return "Charging" if self.power_kw else "SuspendedEV" if self.limit_a else "SuspendedEVSE"

    def run(self, seconds: float) -> None:
        if (car := self.vehicle) is not None:
            energy_kwh = min(self.power_kw * seconds / 3600, car.wanted_kwh - car.energy_kwh)
            car.energy_kwh += energy_kwh
            self.register_wh += energy_kwh * 1000


@dataclass(frozen=True)
class Profile:
    id: int
    outlet: int
    purpose: str
    level: int
    transaction: int | str | None
    unit: str
    start_s: float
    end_s: float
    periods: list[Payload]

    @classmethod
    def from_request(cls, request: Payload) -> "Profile":
        profile = request.get("csChargingProfiles") or request["chargingProfile"]
        schedule = profile["chargingSchedule"]
        schedule = schedule[0] if isinstance(schedule, list) else schedule
        # A relative profile counts from the transaction's start, whatever the station's clock says.
        start = schedule.get("startSchedule")
        start_s = datetime.fromisoformat(start).timestamp() if start else 0.0
        end_s = start_s + schedule.get("duration", math.inf)
        if "validTo" in profile:
            end_s = min(end_s, datetime.fromisoformat(profile["validTo"]).timestamp())
        return cls(
            id=profile.get("chargingProfileId", profile.get("id")),
            outlet=request["connectorId" if "connectorId" in request else "evseId"],
            purpose=profile["chargingProfilePurpose"],
            level=profile["stackLevel"],
            transaction=profile.get("transactionId"),
            unit=schedule["chargingRateUnit"],
            start_s=start_s,
            end_s=end_s,
            periods=schedule["chargingSchedulePeriod"],
        )

    def limit_a(self, at_s: float) -> float:
        period = [each for each in self.periods if self.start_s + each["startPeriod"] <= at_s][-1]
        per_a = VOLTS * period.get("numberPhases", 3) if self.unit == "W" else 1
        return float(period["limit"] / per_a)


@dataclass
class Profiles:
    quirks: Quirks
    installed: list[Profile] = field(default_factory=list)

    def install(self, new: Profile, charge: Charge | None) -> bool:
        quirks = self.quirks
        if (
            new.purpose in quirks.rejected_purposes
            or new.unit != quirks.unit
            or new.level > quirks.max_stack_level
            or len(new.periods) > quirks.max_periods
        ):
            return False
        if new.purpose == "TxProfile" and not (charge and new.transaction in (None, charge.id)):
            return False
        slot = (new.outlet, new.purpose, new.level)
        self.installed = [
            old
            for old in self.installed
            if old.id != new.id and (old.outlet, old.purpose, old.level) != slot
        ] + [new]
        return True

    def clear(self, purpose: str | None, outlet: int | None = None) -> bool:
        before = self.installed
        self.installed = [
            each
            for each in before
            if purpose not in (None, each.purpose) or outlet not in (None, each.outlet)
        ]
        return len(self.installed) < len(before)

    def limit_a(self, outlet: Outlet, at_s: float) -> float:
        """With no valid profile, an outlet is unrestricted."""
        if outlet.charge is None or not outlet.charge.allowed:
            return 0.0
        holds = self.quirks.holds_expired_limit
        valid = [
            each
            for each in self.installed
            if each.outlet in (0, outlet.number)
            and each.start_s <= at_s
            and (holds or at_s < each.end_s)
        ]
        if not valid:
            return outlet.max_a
        top = max(valid, key=lambda each: (each.purpose == "TxProfile", each.outlet, each.level))
        limit_a = min(top.limit_a(top.start_s if holds else at_s), outlet.max_a)
        return limit_a if limit_a >= _LEAST_A - 0.01 else 0.0
