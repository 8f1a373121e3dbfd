"""The part of a stay that outlives the process. Its fields are a stored format."""

import math
from dataclasses import dataclass, field, replace

from controller.control.billing.bill import Bill
from controller.control.billing.energy_counter import EnergyMeter
from controller.control.stays.wishes import Wish
from controller.model.commands import ShortfallReason
from controller.model.time import HOUR_S

_SAME_KWH = 0.01


@dataclass(frozen=True, slots=True)
class Plan:
    """One car's rates, by clock-aligned slots from `first_slot` (counted from the epoch)."""

    slot_s: float
    first_slot: int
    power_kw: tuple[float, ...]
    up_kw: tuple[float, ...]
    down_kw: tuple[float, ...]
    departure_s: float
    shortfall_kwh: float
    limited_by: str | None = None
    avoids_peak: bool = False
    """It leaves cheaper hours unused, to keep the site's peak down."""

    def index(self, utc_s: float) -> int | None:
        index = int(utc_s // self.slot_s) - self.first_slot
        return index if 0 <= index < len(self.power_kw) else None

    def power_at_kw(self, utc_s: float) -> float:
        index = self.index(utc_s)
        return 0.0 if index is None else self.power_kw[index]

    def energy_after_kwh(self, utc_s: float) -> float:
        start_s = self.first_slot * self.slot_s
        from_slots = max(utc_s - start_s, 0.0) / self.slot_s
        until_slots = min((self.departure_s - start_s) / self.slot_s, len(self.power_kw))
        if from_slots >= until_slots:
            return 0.0
        rates_kw = self.power_kw[int(from_slots) : math.ceil(until_slots)]
        outside_kw = rates_kw[0] * (from_slots % 1) + rates_kw[-1] * (-until_slots % 1)
        return max(sum(rates_kw) - outside_kw, 0.0) * self.slot_s / HOUR_S

    def repeats(self, earlier: "Plan") -> bool:
        """True if a driver who knows the earlier plan would learn nothing from this one."""
        return (
            (self.first_slot, self.departure_s, self.limited_by)
            == (earlier.first_slot, earlier.departure_s, earlier.limited_by)
            and abs(self.shortfall_kwh - earlier.shortfall_kwh) < _SAME_KWH
            and len(self.power_kw) == len(earlier.power_kw)
            and math.dist(self.power_kw, earlier.power_kw) * self.slot_s / HOUR_S < _SAME_KWH
        )


@dataclass(slots=True)
class StayRecord:
    charger_id: str
    session: str
    arrival_s: float
    wish: Wish
    max_kw: float | None = None
    phases: int | None = None
    driver: str | None = None
    metered_until_s: float = 0.0
    requested_at_s: float = 0.0
    """The sender's time on the latest request, so that an older one cannot undo it."""
    meter: EnergyMeter = field(default_factory=EnergyMeter)
    bill: Bill = field(default_factory=Bill)
    plan: Plan | None = None
    highest_seen_kw: float = 0.0
    pauses: int = 0
    sequence: int = 0
    fallback_kw: float = 0.0
    surplus_kw: float = 0.0
    surplus_a: float | None = None
    """What the car takes beyond its offer. Records without the current have only the power."""
    power_until_s: float | None = None
    """When its setpoint runs out, so that the last reported power ends. None if it never does."""
    reported_soc: float | None = None
    listed: bool = False
    """Its charger was in the configuration."""
    wishes_of: str | None = None
    """The driver of the stay whose wishes were carried over."""
    driver_id: str | None = None
    """Of the stored driver whose stay it is."""
    wish_before_block: Wish | None = None
    """Kept while its driver is blocked."""
    changed_by_bay_code: bool = False
    missed_kwh: dict[ShortfallReason, float] = field(default_factory=dict)
    """What it would have drawn at its full rate and did not, by cause, up to `missed_until_s`."""
    missed_until_s: float | None = None
    clock_step_s: float = 0.0
    """By how much the system clock was last set during the stay."""

    def resumed_at(self, utc_s: float) -> "StayRecord":
        """The clock may have been set back again. Of both outages, the shorter one is billed."""
        outage_s, step_s = utc_s - self.metered_until_s, self.clock_step_s
        if outage_s + step_s < 0 or 0 <= outage_s <= outage_s + step_s:
            return self
        return replace(
            self,
            metered_until_s=self.metered_until_s - step_s,
            power_until_s=None if self.power_until_s is None else self.power_until_s - step_s,
            clock_step_s=-step_s,
        )
