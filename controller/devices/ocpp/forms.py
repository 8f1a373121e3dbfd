"""The forms in which the standard lets a limit be stated, and which of them are best."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Literal

Purpose = Literal["TxProfile", "TxDefaultProfile", "ChargePointMaxProfile"]
Kind = Literal["Absolute", "Relative", "Recurring"]
Unit = Literal["A", "W"]

_UNITS: tuple[Unit, ...] = ("A", "W")
_HIGHEST_LEVEL = 1000
_AGAINST_ITS_WORD = 5
"""What a form costs that the station's configuration rules out. Configurations can be wrong."""


@dataclass(frozen=True, slots=True)
class Form:
    """Its fields are a stored format."""

    purpose: Purpose
    stack_level: int
    kind: Kind
    unit: Unit
    whole_station: bool = False
    """It is addressed to connector 0."""
    two_periods: bool = True
    has_duration: bool = False
    names_transaction: bool = False

    @property
    def outlasts_transaction(self) -> bool:
        return self.purpose != "TxProfile"

    def __str__(self) -> str:
        where = " for the whole station" if self.whole_station else ""
        return (
            f"{self.kind} {self.purpose}{where} at stack level {self.stack_level}, in {self.unit}"
        )


@dataclass(frozen=True, slots=True)
class Capabilities:
    """What a station says that it accepts. That decides only the order in which forms are tried."""

    units: tuple[Unit, ...] = _UNITS
    max_stack_level: int | None = None
    takes_two_periods: bool = True
    needs_transaction_id: bool = False

    @classmethod
    def from_settings(cls, units: str, most_levels: str, most_periods: str) -> "Capabilities":
        named = {each.strip().lower() for each in units.split(",")}
        spellings = {"A": {"a", "current"}, "W": {"w", "power"}}
        levels = most_levels.strip()[:9]
        return cls(
            units=tuple(unit for unit in _UNITS if spellings[unit] & named) or _UNITS,
            max_stack_level=min(int(levels), _HIGHEST_LEVEL) if levels.isdecimal() else None,
            takes_two_periods=most_periods.strip() != "1",
        )

    def unit_costs(self, preferred: Unit | None) -> dict[Unit, int]:
        preferred = preferred or self.units[0]
        return {
            unit: 0 if unit == preferred else 1 if unit in self.units else _AGAINST_ITS_WORD
            for unit in _UNITS
        }

    def level_costs(self, preferred: int) -> dict[int, int]:
        most = self.max_stack_level
        return {most or 0: 2, 0: 1, 1: _AGAINST_ITS_WORD if most == 0 else 1, preferred: 0}


def default_forms(capabilities: Capabilities) -> list[Form]:
    """Best first. A relative default has no start that a wrong clock could miss."""
    kinds: dict[Kind, int] = {"Relative": 0, "Absolute": 1, "Recurring": 4}
    levels, units = capabilities.level_costs(0), capabilities.unit_costs(None)
    costs = {
        Form("TxDefaultProfile", level, kind, unit, whole): (
            levels[level] + kinds[kind] + units[unit] + 2 * (not whole)
        )
        for whole, level, kind, unit in product((True, False), levels, kinds, units)
    }
    return sorted(costs, key=costs.__getitem__)


@lru_cache(maxsize=64)
def limit_forms(capabilities: Capabilities, unit_taken: Unit | None) -> dict[Form, int]:
    """Each form with its cost, the cheapest first. The result is shared, so do not change it.

    A `TxProfile` is best, since it cannot reach the next car. An absolute one is best, since
    stations disagree on when a relative one starts.
    """
    places: dict[tuple[Purpose, bool], int] = {
        ("TxProfile", False): 0,
        ("TxDefaultProfile", False): 3,
        ("TxDefaultProfile", True): 4,
        ("ChargePointMaxProfile", True): 6,
    }
    kinds: dict[Kind, int] = {"Absolute": 0, "Relative": 1, "Recurring": 4}
    # The purpose alone should outrank the default, but a higher level leaves no doubt.
    levels = capabilities.level_costs(1 if capabilities.max_stack_level else 0)
    units = capabilities.unit_costs(unit_taken)
    periods_cost = 0 if capabilities.takes_two_periods else _AGAINST_ITS_WORD
    costs = {}
    for (purpose, whole), level, kind, unit in product(places, levels, kinds, units):
        cost = places[purpose, whole] + levels[level] + kinds[kind] + units[unit]
        # Any other purpose may have replaced the default, so nothing would follow its end.
        is_own = purpose == "TxProfile"
        durations = (True, False) if is_own else (False,)
        names = (True,) if is_own and capabilities.needs_transaction_id else durations
        for two_periods, has_duration, named in product((True, False), durations, names):
            form = Form(purpose, level, kind, unit, whole, two_periods, has_duration, named)
            omissions = (not two_periods) + is_own * ((not has_duration) + (not named))
            never_ends = not (two_periods or has_duration)
            costs[form] = cost + omissions + 2 * never_ends + periods_cost * two_periods
    return dict(sorted(costs.items(), key=lambda item: item[1]))
