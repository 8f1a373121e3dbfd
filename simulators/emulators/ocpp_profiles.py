"""The charging profiles that an emulated OCPP station holds, and the limit they add up to."""

import math

from simulators.emulators.ocpp_hardware import (
    STATION_MAX,
    VOLTS,
    Charge,
    Outlet,
    Profile,
    Quirks,
    purpose_in_16,
)

_LEAST_A = 6.0


class Profiles:
    def __init__(self, quirks: Quirks) -> None:
        self.quirks = quirks
        self.installed: list[Profile] = []
        if quirks.leftover_max_a is not None:
            periods = [{"startPeriod": 0, "limit": quirks.leftover_max_a}]
            self.installed = [Profile(808, 0, STATION_MAX, 0, None, "A", 0, math.inf, periods)]

    @property
    def units_per_a(self) -> float:
        return 3 * VOLTS if self.quirks.unit == "W" else 1

    def install(self, new: Profile, charge: Charge | None) -> bool:
        quirks = self.quirks
        if (
            new.purpose in quirks.rejected_purposes
            or new.unit != quirks.unit
            or new.level > quirks.max_stack_level
            or new.level in quirks.rejected_stack_levels
            or new.kind in quirks.rejected_kinds
            or new.outlet in quirks.rejected_outlets
            or len(new.periods) > quirks.max_periods
            or (quirks.rejects_durations and new.duration_s < math.inf)
            or (new.purpose == STATION_MAX and new.outlet != 0)
        ):
            return False
        if new.purpose == "TxProfile" and not (charge and new.transaction in (None, charge.id)):
            return False
        if new.purpose in quirks.ignored_purposes:
            return True
        slot = (new.outlet, new.purpose, new.level)
        self.installed = [
            old
            for old in self.installed
            if old.id != new.id and (old.outlet, old.purpose, old.level) != slot
        ] + [new]
        return True

    def clear(
        self, purpose: str | None, outlet: int | None = None, profile_id: int | None = None
    ) -> bool:
        before = self.installed
        self.installed = [
            each
            for each in before
            if (purpose is not None and purpose_in_16(purpose) != each.purpose)
            or outlet not in (None, each.outlet)
            or profile_id not in (None, each.id)
        ]
        return len(self.installed) < len(before)

    def limit_a(self, outlet: Outlet, at_s: float) -> float:
        """What the car is offered."""
        if outlet.charge is None or not outlet.charge.allowed:
            return 0.0
        limit_a = self.composite_a(outlet, at_s)
        return limit_a if limit_a >= _LEAST_A - 0.01 else 0.0

    def composite_a(self, outlet: Outlet, at_s: float) -> float:
        """With no valid profile, an outlet is unrestricted."""
        own = [
            each
            for each in self.installed
            if each.purpose != STATION_MAX and each.outlet in (0, outlet.number)
        ]
        start_s = outlet.charge.start_s if outlet.charge else at_s
        return min(self._top_a(own, at_s, start_s), self.station_max_a(at_s, start_s), outlet.max_a)

    def station_max_a(self, at_s: float, charge_start_s: float | None = None) -> float:
        caps = [each for each in self.installed if each.purpose == STATION_MAX]
        return self._top_a(caps, at_s, at_s if charge_start_s is None else charge_start_s)

    def _top_a(self, profiles: list[Profile], at_s: float, charge_start_s: float) -> float:
        profiles.sort(key=lambda each: (each.purpose == "TxProfile", each.outlet, each.level))
        for each in reversed(profiles):
            limit_a = each.limit_a(at_s, charge_start_s, holds=self.quirks.holds_expired_limit)
            if limit_a is not None:
                return limit_a
        return math.inf
