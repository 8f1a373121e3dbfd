"""What is inside an emulated OCPP station: outlets, cars, profiles and quirks."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

Payload = dict[str, Any]

VOLTS = 230.0
ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
STATION_MAX = "ChargePointMaxProfile"
_RECURRENCES_S = {"Daily": 86_400, "Weekly": 7 * 86_400}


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
    rejected_stack_levels: tuple[int, ...] = ()
    """Whatever its configuration says."""
    rejected_kinds: tuple[str, ...] = ()
    rejects_durations: bool = False
    rejected_outlets: tuple[int, ...] = ()
    """It takes no profile that is addressed to these; 0 is the whole station."""
    ignored_purposes: tuple[str, ...] = ()
    """It accepts such profiles, and does not apply them."""
    composite_schedule: Literal["true", "missing", "rating"] = "true"
    """With "rating", `GetCompositeSchedule` always gives the outlet's highest current."""
    leftover_max_a: float | None = None
    """A limit on the whole station, which an earlier central system installed."""
    loses_clock: bool = False
    """After a reboot its clock is in 1970 and no profile applies, until its boot is answered."""
    keeps_transactions: bool = False
    """They go on after a reboot. With `loses_clock`, that is how MicroOcpp behaves."""
    stops_when_paused: bool = False
    """A limit of 0 ends the transaction."""
    needs_remote_start: bool = False
    """Plugging in starts nothing."""
    ignores_start_profile: bool = False
    """The profile in a remote start is dropped."""
    settings_need_reboot: bool = False
    local_time_offset_s: float | None = None
    """It stamps local time with no zone, this far ahead of UTC."""
    notifications: tuple[str, ...] = ()
    """Rare messages that it sends after each boot; see `ocpp_messages.NOTIFICATIONS`."""
    null_samples: bool = False
    """Each set of meter values has one whose value is null."""
    sends_pongs: bool = True
    names_subprotocol: bool = True
    identity_in_path: bool = True
    sends_login: bool = True
    offers_broken_201: bool = False
    """A 1.6 station also offers 2.0.1, and speaks 1.6 whichever is chosen."""
    truncates_answers: bool = False
    """Its answers lack their closing brackets."""
    extra_answer_field: bool = False
    broken_json: bool = False
    """Its meter values have a key with no value."""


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
    start_s: float = 0.0
    """On the station's clock."""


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
    has_finished: bool = False
    """A transaction has ended since the car was plugged in."""
    unlocks: int = 0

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
            return "Finishing" if self.has_finished else "Preparing"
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
    """As 1.6 spells it."""
    level: int
    transaction: int | str | None
    unit: str
    start_s: float
    end_s: float
    periods: list[Payload]
    kind: str = "Absolute"
    duration_s: float = math.inf
    recurrence_s: float = math.inf

    @classmethod
    def from_request(cls, request: Payload) -> "Profile":
        profile = request.get("csChargingProfiles") or request["chargingProfile"]
        schedule = profile["chargingSchedule"]
        schedule = schedule[0] if isinstance(schedule, list) else schedule
        start, end = schedule.get("startSchedule"), profile.get("validTo")
        return cls(
            id=profile.get("chargingProfileId", profile.get("id")),
            outlet=request["connectorId" if "connectorId" in request else "evseId"],
            purpose=purpose_in_16(profile["chargingProfilePurpose"]),
            level=profile["stackLevel"],
            transaction=profile.get("transactionId"),
            unit=schedule["chargingRateUnit"],
            start_s=datetime.fromisoformat(start).timestamp() if start else 0.0,
            end_s=datetime.fromisoformat(end).timestamp() if end else math.inf,
            periods=schedule["chargingSchedulePeriod"],
            kind=profile["chargingProfileKind"],
            duration_s=schedule.get("duration", math.inf),
            recurrence_s=_RECURRENCES_S.get(profile.get("recurrencyKind"), math.inf),
        )

    def limit_a(self, at_s: float, charge_start_s: float, *, holds: bool) -> float | None:
        """None while it is not valid. `holds` keeps its first period in force for ever."""
        elapsed_s = at_s - (charge_start_s if self.kind == "Relative" else self.start_s)
        if elapsed_s < 0:
            return None
        elapsed_s = 0 if holds else elapsed_s % self.recurrence_s
        if not holds and (elapsed_s >= self.duration_s or at_s >= self.end_s):
            return None
        period = [each for each in self.periods if each["startPeriod"] <= elapsed_s][-1]
        per_a = VOLTS * period.get("numberPhases", 3) if self.unit == "W" else 1
        return float(period["limit"] / per_a)


def purpose_in_16(purpose: str) -> str:
    return STATION_MAX if purpose == "ChargingStationMaxProfile" else str(purpose)
