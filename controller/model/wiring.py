"""A transformer's wiring as a flat list of limits, and how each car loads them."""

import math
from dataclasses import dataclass, replace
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


@dataclass(frozen=True)
class ConnectionLimits:
    """The rates that a car can be given, and the limits that it loads."""

    max_kw: float
    loadings: tuple[Loading, ...]
    kw_per_a: float = 0.0
    """Zero for a client that takes any rate; otherwise rates are whole amperes."""
    min_kw: float = 0.0
    a_per_kw: float = 0.0
    """On each phase that the car may use."""
    live_wires: int = 1
    """How many currents add up to its power."""
    terminals: tuple[tuple[int, int], ...] = ()
    """Each limit in amperes that it may load, with the charger's terminal, from 1 to 3."""

    @property
    def is_line_to_line(self) -> bool:
        return self.live_wires == 1 and any(terminal == 2 for _, terminal in self.terminals)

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
        self.has_line_to_line = any(len(each.phases) == 2 for each in transformer.charger)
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
        return self._wired(None, PHASES, a_per_kw, car_phases or 1, max_kw)

    def _listed(
        self, charger: Charger, max_kw: float | None, car_phases: int | None
    ) -> ConnectionLimits:
        volts = charger.voltage or self.transformer.voltage
        line_to_line = len(charger.phases) == 2
        phases = charger.phases[: None if line_to_line else car_phases]
        live_wires = 1 if line_to_line else len(phases)
        kw_per_a, most_a = volts / 1000 * live_wires, charger.max_current_a
        if max_kw is not None:
            # Until its phases are known, a weak car may be a one-phase car that needs more amperes.
            car_kw_per_a = kw_per_a if car_phases else volts / 1000
            most_a = min(most_a, math.ceil(max_kw / car_kw_per_a - 0.25))
        most_kw = max(most_a, charger.min_current_a) * kw_per_a
        connection = self._wired(charger.circuit, phases, 1 / kw_per_a, live_wires, most_kw)
        return replace(connection, kw_per_a=kw_per_a, min_kw=charger.min_current_a * kw_per_a)

    def _wired(
        self,
        circuit_id: str | None,
        phases: tuple[Phase, ...],
        a_per_kw: float,
        live_wires: int,
        max_kw: float,
    ) -> ConnectionLimits:
        above = [None, *self.transformer.circuits_above(circuit_id)]
        terminals = tuple(
            (index, phases.index(limit.phase) + 1)
            for index, limit in enumerate(self.limits)
            if limit.phase is not None and limit.phase in phases and limit.circuit in above
        )
        loadings = (Loading(POWER_LIMIT, 1.0), *(Loading(each, a_per_kw) for each, _ in terminals))
        return ConnectionLimits(
            max_kw, loadings, a_per_kw=a_per_kw, live_wires=live_wires, terminals=terminals
        )
