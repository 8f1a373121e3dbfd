"""A transformer's wiring as a flat list of limits, and how each car loads them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller.model.site import PHASES, Charger, Circuit, Phase, Transformer

POWER_LIMIT = 0
"""Index of the transformer's limit in kW. Every other limit is one phase, in amperes."""


@dataclass(frozen=True)
class Limit:
    name: str
    maximum: float
    circuit: Circuit | None = None
    phase: Phase | None = None

    @property
    def unit(self) -> str:
        return "A" if self.phase else "kW"


class Loading(NamedTuple):
    """What one kW of a car adds to one limit, in that limit's unit."""

    limit: int
    per_kw: float
    certain: bool = True
    """False where the car may or may not be on this phase."""


@dataclass(frozen=True)
class ConnectionLimits:
    """The rates that a car can be given, and the limits that it loads."""

    max_kw: float
    loadings: tuple[Loading, ...]
    kw_per_a: float = 0.0
    """Zero for a client that takes any rate; otherwise rates are whole amperes."""
    min_kw: float = 0.0

    def round_down(self, kw: float) -> float:
        """The highest legal rate at or below `kw`."""
        kw = min(kw, self.max_kw)
        if self.kw_per_a:
            kw = math.floor(kw / self.kw_per_a + 1e-6) * self.kw_per_a
        return kw if kw >= max(self.min_kw - 1e-9, 1e-3) else 0.0

    def round_up(self, kw: float) -> float:
        """The lowest legal rate at or above `kw`, or the highest that there is."""
        if self.kw_per_a and kw > 0:
            kw = max(self.min_kw, math.ceil(kw / self.kw_per_a - 1e-3) * self.kw_per_a)
        return self.round_down(kw)

    def current_a(self, kw: float) -> int | None:
        return round(kw / self.kw_per_a) if self.kw_per_a else None


class Wiring:
    def __init__(self, transformer: Transformer) -> None:
        self.transformer = transformer
        self.chargers = {charger.id: charger for charger in transformer.charger}
        self.limits = [Limit(transformer.id, transformer.capacity_kw)]
        if transformer.max_current_a is not None:
            self.limits += [
                Limit(f"{transformer.id} {phase}", transformer.max_current_a, None, phase)
                for phase in PHASES
            ]
        self.limits += [
            Limit(f"{circuit.id} {phase}", circuit.max_current_a, circuit, phase)
            for circuit in transformer.circuit
            for phase in PHASES
        ]

    def connection(
        self, charger_id: str, max_kw: float | None, car_phases: int | None
    ) -> ConnectionLimits:
        """`car_phases` is how many phases the car draws on; unknown means the worst case."""
        charger = self.chargers.get(charger_id)
        if charger is not None:
            return self._listed(charger, max_kw, car_phases)
        if max_kw is None:
            raise ValueError("max_kw: is required for a charger that is not in the configuration")
        a_per_kw = 1000 / self.transformer.voltage / (car_phases or 1)
        return ConnectionLimits(
            max_kw, self._loadings(None, PHASES, a_per_kw, certain=car_phases == 3)
        )

    def _listed(
        self, charger: Charger, max_kw: float | None, car_phases: int | None
    ) -> ConnectionLimits:
        volts = charger.voltage or self.transformer.voltage
        line_to_line = len(charger.phases) == 2
        phases = charger.phases[: None if line_to_line else car_phases]
        kw_per_a = volts / 1000 * (1 if line_to_line else len(phases))
        most_a = charger.max_current_a
        if max_kw is not None:
            # Until its phases are known, a weak car may be a one-phase car that needs more amperes.
            car_kw_per_a = kw_per_a if car_phases else volts / 1000
            most_a = min(most_a, math.ceil(max_kw / car_kw_per_a - 0.25))
        return ConnectionLimits(
            max_kw=max(most_a, charger.min_current_a) * kw_per_a,
            loadings=self._loadings(
                charger.circuit,
                phases,
                1 / kw_per_a,
                certain=len(phases) < 3 or car_phases is not None,
            ),
            kw_per_a=kw_per_a,
            min_kw=charger.min_current_a * kw_per_a,
        )

    def _loadings(
        self, circuit_id: str | None, phases: tuple[Phase, ...], a_per_kw: float, *, certain: bool
    ) -> tuple[Loading, ...]:
        above = [None, *self.transformer.circuits_above(circuit_id)]
        return (
            Loading(POWER_LIMIT, 1.0),
            *(
                Loading(index, a_per_kw, certain)
                for index, limit in enumerate(self.limits)
                if limit.phase in phases and limit.circuit in above
            ),
        )
