"""The parts of charging profiles that OCPP 1.6 and 2.0.1 have in common."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from controller.devices.limit_reconciler import Limit
from controller.model.time import to_datetime

_DEFAULT_ID = 1
_BACKDATE_S = 60
_LONG_AGO_S = 1_356_998_400  # 2013


@dataclass(frozen=True, slots=True)
class Profile:
    id: int
    connector: int
    purpose: str
    stack_level: int
    unit: str
    periods: list[dict[str, Any]]
    start_s: int | None = None
    duration_s: int | None = None
    transaction_id: str | None = None

    def fields(self) -> dict[str, Any]:
        expires_s = self.start_s + self.duration_s if self.start_s and self.duration_s else None
        return {
            "stack_level": self.stack_level,
            "charging_profile_purpose": self.purpose,
            "charging_profile_kind": "Relative" if self.start_s is None else "Absolute",
            "valid_to": None if expires_s is None else ocpp_time(expires_s),
        }

    def schedule(self) -> dict[str, Any]:
        return {
            "start_schedule": None if self.start_s is None else ocpp_time(self.start_s),
            "duration": self.duration_s,
            "charging_rate_unit": self.unit,
            "charging_schedule_period": self.periods,
        }


@dataclass(slots=True)
class Capabilities:
    """The forms of profile that a station says it accepts. If it does not say, each is tried."""

    units: tuple[str, ...] = ("A", "W")
    stack_level: int = 0
    takes_two_periods: bool = True

    @classmethod
    def from_settings(cls, units: str, most_levels: str, most_periods: str) -> "Capabilities":
        named = {each.strip().lower() for each in units.split(",")}
        spellings = {"A": {"a", "current"}, "W": {"w", "power"}}
        return cls(
            units=tuple(unit for unit in spellings if spellings[unit] & named) or ("A", "W"),
            # The purpose alone should outrank the default, but a higher level leaves no doubt.
            stack_level=int(most_levels.strip().isdecimal() and bool(most_levels.strip("0 "))),
            takes_two_periods=most_periods.strip() != "1",
        )

    def prefer(self, unit: str) -> None:
        self.units = (unit, *(each for each in self.units if each != unit))


def ocpp_time(utc_s: float) -> str:
    return to_datetime(utc_s).strftime("%Y-%m-%dT%H:%M:%SZ")


def default_profiles(capabilities: Capabilities) -> Iterator[Profile]:
    """0 A on every connector, without expiry: no other default is safe for any number of cars.

    The relative form goes first, since it also holds after a power cut has reset the clock.
    """
    periods = [{"start_period": 0, "limit": 0}]
    for start_s in (None, _LONG_AGO_S):
        for unit in capabilities.units:
            yield Profile(_DEFAULT_ID, 0, "TxDefaultProfile", 0, unit, periods, start_s)


def transaction_profiles(
    limit: Limit,
    connector: int,
    transaction_id: str | None,
    capabilities: Capabilities,
    *,
    now_s: float,
    clock_ahead_s: float,
    has_default: bool,
) -> Iterator[Profile]:
    """The forms of one limit, best first. None of them ends in an unrestricted connector."""
    # A station's wrong timestamps may or may not be its real clock; the span covers both.
    start_s = math.floor(now_s + min(clock_ahead_s, 0.0)) - _BACKDATE_S
    lasts_s = math.floor(limit.until_s + max(clock_ahead_s, 0.0)) - start_s
    shapes: list[tuple[list[tuple[int, int]], int | None]] = []
    steps_down = limit.fallback_a != limit.current_a
    if steps_down and capabilities.takes_two_periods and (limit.fallback_a or not has_default):
        shapes.append(([(0, limit.current_a), (lasts_s, limit.fallback_a)], None))
    shapes.append(([(0, limit.current_a)], lasts_s if steps_down and has_default else None))
    for unit in capabilities.units:
        for steps, duration_s in shapes:
            yield Profile(
                id=_DEFAULT_ID + connector,
                connector=connector,
                purpose="TxProfile",
                stack_level=capabilities.stack_level,
                unit=unit,
                periods=[_period(at_s, amperes, unit, limit) for at_s, amperes in steps],
                start_s=start_s,
                duration_s=duration_s,
                transaction_id=transaction_id,
            )


def _period(start_s: int, amperes: int, unit: str, limit: Limit) -> dict[str, Any]:
    if unit == "A":
        return {"start_period": start_s, "limit": amperes}
    watts = round(amperes * limit.volts * limit.phases)
    return {"start_period": start_s, "limit": watts, "number_phases": limit.phases}
