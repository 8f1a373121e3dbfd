"""Meter values of both versions, in any legal unit, as plain readings."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from controller.devices.ocpp.payload import Items, Payload, Stamp

ENERGY = "Energy.Active.Import.Register"
POWER = "Power.Active.Import"
CURRENT = "Current.Import"
SOC = "SoC"

_PHASES = ("L1", "L2", "L3")
_FACTORS: dict[str, dict[str | None, float]] = {
    ENERGY: {None: 1e-3, "wh": 1e-3, "kwh": 1.0},
    POWER: {None: 1e-3, "w": 1e-3, "kw": 1.0},
    CURRENT: {None: 1.0, "a": 1.0},
    SOC: {None: 0.01, "percent": 0.01},
}


class _Description(Payload):
    """A default in place of a garbled unit or measurand would give the value another meaning."""

    @classmethod
    def may_default(cls, name: str, value: Any) -> bool:
        return name == "value" or (value is None and name != "measurand")


class _Unit(_Description):
    unit: str | None = None
    multiplier: Annotated[int, Field(ge=-20, le=20)] = 0


class _Sample(_Description):
    value: str = ""
    measurand: str = ENERGY
    phase: str | None = None
    location: str = "Outlet"
    format: str = "Raw"
    context: str | None = None
    unit: str | None = None
    unit_of_measure: _Unit = _Unit()

    def scaled(self) -> float | None:
        """In kWh, kW, A or as a fraction."""
        unit = self.unit or self.unit_of_measure.unit
        try:
            factor = _FACTORS[self.measurand][unit.lower() if unit else None]
            value = float(self.value) * factor * 10.0**self.unit_of_measure.multiplier
        except (KeyError, ValueError):
            return None
        return value if math.isfinite(value) and self.format != "SignedData" else None


class MeterValue(Payload):
    timestamp: Stamp = None
    sampled_value: Items[_Sample] = ()


@dataclass(frozen=True, slots=True)
class Reading:
    stamp_s: float | None
    register_kwh: float | None = None
    power_kw: float | None = None
    current_a: tuple[float, ...] | None = None
    """One value for each terminal, or the highest alone."""
    soc: float | None = None


def read(meter_values: Iterable[MeterValue]) -> list[Reading]:
    """Oldest first. Some stations spread one moment over several entries."""
    moments: dict[tuple[float | None, bool], list[_Sample]] = {}
    for each in meter_values:
        for sample in each.sampled_value:
            is_later = sample.context != "Transaction.Begin"
            moments.setdefault((each.timestamp, is_later), []).append(sample)
    in_order = sorted(moments, key=lambda key: (key[0] or 0.0, key[1]))
    return [_reading(key[0], moments[key]) for key in in_order]


def _reading(stamp_s: float | None, samples: list[_Sample]) -> Reading:
    power_kw, current_a = _by_phase(samples, POWER), _by_phase(samples, CURRENT)
    phases_a = tuple(abs(each) for phase in _PHASES if (each := current_a.get(phase)) is not None)
    if len(phases_a) < 3:
        # A phase that goes unreported may still carry current, and one without a name may be a sum.
        phases_a = (max(phases_a),) if phases_a and power_kw.keys() != {"L1"} else ()
    soc = _by_phase(samples, SOC).get(None)
    return Reading(
        stamp_s,
        register_kwh=_total(_by_phase(samples, ENERGY)),
        power_kw=_total(power_kw),
        current_a=phases_a or None,
        soc=soc if soc and 0 < soc <= 1 else None,  # Stations that do not know it send 0.
    )


def _by_phase(samples: list[_Sample], measurand: str) -> dict[str | None, float | None]:
    """Prefers values measured at the outlet, since an inlet may feed other connectors too.

    A phase whose value cannot be read has None.
    """
    for location in ("Outlet", "Cable", "Body", "EV", "Inlet"):
        values: dict[str | None, float | None] = {}
        for each in samples:
            if (each.measurand, each.location) == (measurand, location):
                phase, value = each.phase.removesuffix("-N") if each.phase else None, each.scaled()
                values[phase] = values.get(phase) if value is None else value
        if any(value is not None for value in values.values()):
            return values
    return {}


def _total(values: dict[str | None, float | None]) -> float | None:
    if (total := values.get(None)) is not None:
        return total
    parts = [values[phase] for phase in _PHASES if phase in values]
    return sum(filter(None, parts)) if parts and None not in parts else None
