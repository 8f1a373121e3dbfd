"""A transformer's wiring as flat lists of limits and constraints, and how each car loads them.

A limit is what a meter can measure. Constraints are linear in the cars' currents, and are what
plans and setpoints must keep. Each limit has the one at its own index, and three more at the end
if its currents add as phasors. Primary sides and the imbalance have constraints alone.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations

import numpy as np

from controller.model import phasors
from controller.model.connection import ConnectionLimits, Loading
from controller.model.phasors import ByPhase
from controller.model.site import PHASES, Charger, Circuit, Phase, Transformer
from controller.model.time import Floats

POWER_LIMIT = 0
"""Index of the transformer's limit in kW. Every other limit is one phase, in amperes."""
PHASE_PAIRS = tuple(permutations(range(3), 2))

_BASE_PER_MEASURED_A = 1 / math.cos(math.radians(30))
"""A meter shows only the part of the base load that is in step with the cars."""


@dataclass(frozen=True)
class Limit:
    name: str
    maximum: float
    circuit: Circuit | None = None
    phase: Phase | None = None

    @property
    def unit(self) -> str:
        return "A" if self.phase else "kW"


@dataclass(frozen=True)
class Constraint:
    name: str
    maximum: float
    circuit: Circuit | None = None
    limit: int | None = None
    """The limit that it stands for."""
    facet: ByPhase | None = None
    """None where currents add plainly."""
    base: tuple[tuple[int, float], ...] = ()
    """The limits whose base load it carries, each with a factor."""


class Wiring:
    def __init__(self, transformer: Transformer) -> None:
        self.transformer = transformer
        self.chargers = {charger.id: charger for charger in transformer.charger}
        self.has_line_to_line = not transformer.neutral or any(
            len(each.phases) == 2 for each in transformer.charger
        )
        self.has_phasors = self.has_line_to_line and transformer.has_known_angles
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
        by_limit = [self._of_limit(index) for index in range(len(self.limits))]
        self.constraints = [each[0] for each in by_limit]
        self.constraints += [further for each in by_limit for further in each[1:]]
        self.constraints += self._of_primaries()
        self.imbalance = range(0)
        """The constraints on L1, L2 and L3. Their room grows with the other phases' draw."""
        if (most_a := transformer.max_imbalance_a) is not None:
            self.imbalance = range(len(self.constraints), len(self.constraints) + 3)
            self.constraints += [
                Constraint(f"{transformer.id} imbalance on {phase}", most_a) for phase in PHASES
            ]

    def constraint_room(self, room: Floats) -> Floats:
        """From limits by moments to constraints by moments."""
        if len(self.constraints) == len(self.limits):
            return room
        base = np.array([[limit.maximum] for limit in self.limits]) - room
        maxima = np.array([[each.maximum] for each in self.constraints[len(room) :]])
        return np.vstack([room, np.maximum(maxima - self._base_factors[len(room) :] @ base, 0.0)])

    @cached_property
    def _base_factors(self) -> Floats:
        factors = np.zeros((len(self.constraints), len(self.limits)))
        for row, constraint in enumerate(self.constraints):
            for limit, factor in constraint.base:
                factors[row, limit] = factor
        return factors

    @cached_property
    def mean_loadings(self) -> tuple[Loading, ...]:
        """Of the listed chargers, on the constraints that most of them are under."""
        per_kw = np.zeros(len(self.constraints))
        fed: Counter[Circuit | None] = Counter()
        for charger in self.chargers.values():
            fed.update([None, *self.transformer.circuits_above(charger.circuit)])
            for loading in self._listed(charger, None, None).loadings:
                per_kw[loading.limit] += loading.per_kw / len(self.chargers)
        return tuple(
            Loading(index, float(per_kw[index]))
            for index, each in enumerate(self.constraints)
            if per_kw[index] and fed[each.circuit] > len(self.chargers) / 2
        )

    def connection(
        self, charger_id: str, max_kw: float | None, car_phases: int | None
    ) -> ConnectionLimits:
        """`car_phases` is how many phases the car draws on; unknown means the worst case."""
        charger = self.chargers.get(charger_id)
        if charger is not None:
            return self._listed(charger, max_kw, car_phases)
        if max_kw is None:
            raise ValueError("max_kw: is required for a charger that is not in the configuration")
        site, wires = self.transformer, car_phases or 1
        if site.neutral or wires == 3:
            volts = wires * site.phase_voltage
            on = (each for count in range(wires) for each in combinations(range(3), count + 1))
            ways = [phasors.to_neutral(each) for each in on]
        else:
            volts, wires = site.voltage, 1
            ways = [phasors.between(*each) for each in combinations(range(3), 2)]
        connection = self._wired(None, PHASES, ways, 1000 / volts, wires, max_kw)
        directions = (1 + 0j,) * len(connection.directions)
        return replace(connection, directions=directions, is_three_phase=wires == 3)

    def _listed(
        self, charger: Charger, max_kw: float | None, car_phases: int | None
    ) -> ConnectionLimits:
        site, phases = self.transformer, charger.phases
        volts = one_phase_volts = charger.voltage or site.phase_voltage
        if not site.neutral and len(phases) == 3:
            one_phase_volts = site.voltage
        line_to_line = len(phases) == 2 or (not site.neutral and (car_phases or 3) < 3)
        phases = phases[: 2 if line_to_line else car_phases]
        live_wires = 1 if line_to_line else len(phases)
        kw_per_a = (one_phase_volts if line_to_line else volts) / 1000 * live_wires
        most_a = charger.max_current_a
        if max_kw is not None:
            # Until its phases are known, a weak car may be a one-phase car that needs more amperes.
            car_kw_per_a = kw_per_a if car_phases else one_phase_volts / 1000
            most_a = min(most_a, math.ceil(max_kw / car_kw_per_a - 0.25))
        most_kw = max(most_a, charger.min_current_a) * kw_per_a
        ways = self._ways(charger, len(phases))
        return replace(
            self._wired(charger.circuit, phases, ways, 1 / kw_per_a, live_wires, most_kw),
            kw_per_a=kw_per_a,
            min_kw=charger.min_current_a * kw_per_a,
            is_three_phase=live_wires == 3 and car_phases == 3,
        )

    def _ways(self, charger: Charger, terminals: int = 3) -> list[ByPhase]:
        """How a car may draw an ampere from the charger's first terminals, fewest first."""
        on = [PHASES.index(phase) for phase in charger.phases[:terminals]]
        if len(charger.phases) == 2 or not self.transformer.neutral:
            return [phasors.between(*on[:2]), *([phasors.to_neutral(on)] if len(on) == 3 else ())]
        return [phasors.to_neutral(on[: count + 1]) for count in range(len(on))]

    def _wired(
        self,
        circuit_id: str | None,
        phases: tuple[Phase, ...],
        ways: Sequence[ByPhase],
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
        weights = [(index, 1.0) for index, _ in terminals if self.constraints[index].facet is None]
        for index, each in enumerate(self.constraints):
            # A current that lowers the sum counts as none, since its car may stop at any time.
            if each.facet is not None and each.circuit in above:
                weight = round(max(phasors.load(each.facet, way) for way in ways), 12)
                weights += [(index, weight)] if weight > 0 else []
        on = [PHASES.index(phase) for phase in phases]
        has_facets = any(self.constraints[index].facet for index, _ in weights)
        outermost = above[-1].id if above[-1] else None
        return ConnectionLimits(
            max_kw,
            (Loading(POWER_LIMIT, 1.0), *(Loading(n, weight * a_per_kw) for n, weight in weights)),
            a_per_kw=a_per_kw,
            live_wires=live_wires,
            terminals=terminals,
            weights=tuple(weights),
            group=(outermost, frozenset(phases)) if has_facets else None,
            directions=tuple(ways[0][phase] or 1 + 0j for phase in on if self.has_phasors),
            imbalance=tuple(
                (self.imbalance[phase], n) for n, phase in enumerate(on, 1) if self.imbalance
            ),
        )

    def _of_limit(self, index: int) -> list[Constraint]:
        limit = self.limits[index]
        plain = Constraint(limit.name, limit.maximum, limit.circuit, index, base=((index, 1.0),))
        if limit.phase is None or not self.has_phasors:
            return [plain]
        phase, circuits_above = PHASES.index(limit.phase), self.transformer.circuits_above
        directions = {
            way[phase]
            for charger in self.chargers.values()
            if limit.circuit is None or limit.circuit in circuits_above(charger.circuit)
            for way in self._ways(charger)
        }
        if len(directions - {0j}) < 2:
            return [plain]
        return [replace(plain, facet=facet) for facet in phasors.line_facets(phase)]

    def _of_primaries(self) -> Iterator[Constraint]:
        site = self.transformer
        for circuit in (None, *site.circuit):
            if (primary := (circuit or site).primary) is None:
                continue
            lines = [
                n for n, each in enumerate(self.limits) if each.phase and each.circuit == circuit
            ]
            turns_ratio = primary.voltage / site.phase_voltage
            is_measured = circuit.has_meter if circuit else site.metered
            factor = (_BASE_PER_MEASURED_A if is_measured else 1.0) / turns_ratio
            for phase, label in enumerate(PHASES):
                name = f"{(circuit or site).id} primary {label}"
                base = ((lines[phase], factor), (lines[phase - 1], factor))
                for facet in phasors.primary_facets(phase, turns_ratio):
                    yield Constraint(name, primary.max_current_a, circuit, None, facet, base)
