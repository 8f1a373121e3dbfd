"""A random site, with its cars, meters and base load."""

import bisect
import cmath
import math
from dataclasses import replace
from random import Random

from controller.model.curves import Constant
from controller.model.site import PHASES, Charger, ChargingRules, Circuit, Transformer
from controller.model.time import HOUR_S
from simulators.plant.behaviour import Behaviour, CounterKind, ordinary_behaviour
from simulators.plant.feeder import BaseLoad
from simulators.plant.visits import Battery, Visit

NIGHT_S = 2 * HOUR_S
REACTION_S = 5.0
_VOLTS = 230
_BLIND_A = 8
_LEVEL_SHARE = 0.3
_COUNTER_FAULTS: list[CounterKind] = ["reset", "jump", "glitch", "watt-hours"]


def random_site(random: Random) -> Transformer:
    chargers = []
    for number in range(random.randint(3, 6)):
        turn = random.randrange(3)
        phases = (PHASES[turn:] + PHASES[:turn])[: random.choice([1, 1, 2, 3, 3])]
        chargers.append(
            Charger(
                id=f"bay-{number}",
                circuit=random.choice([None, "level", "level", "row"]),
                phases=phases,
                voltage=random.choice([208, 240]) if len(phases) == 2 else None,
                max_current_a=random.choice([16, 32]),
                never_pause=random.random() < 0.1,
            )
        )
    max_current_a = random.choice([25, 35, 50, 63])
    level = Circuit(id="level", max_current_a=40, base_current_a=random.choice([0, 4]))
    if random.random() < 0.4:
        level = Circuit(id="level", max_current_a=40, metered=True, blind_current_a=_BLIND_A)
    return Transformer(
        id="site",
        capacity_kw=3 * max_current_a * _VOLTS / 1000 * random.uniform(0.8, 1.0),
        max_current_a=max_current_a,
        blind_limit_kw=random.choice([0, _BLIND_A * _VOLTS / 1000]),
        reaction_s=REACTION_S,
        rules=ChargingRules(ramp_kw_per_s=random.choice([None, None, 0.5])),
        circuit=[level, Circuit(id="row", parent="level", max_current_a=random.choice([16, 25]))],
        charger=chargers,
    )


def without_neutral(site: Transformer) -> Transformer:
    """The same fuses on 3 × 230 V, where a one-phase charger is between two phases."""
    chargers = [
        each
        if len(each.phases) == 3
        else each.model_copy(
            update={"phases": (PHASES * 2)[PHASES.index(each.phases[0]) :][:2], "voltage": _VOLTS}
        )
        for each in site.charger
    ]
    capacity_kw = site.capacity_kw / math.sqrt(3)
    return site.model_copy(
        update={"neutral": False, "capacity_kw": capacity_kw, "charger": chargers}
    )


def random_visits(random: Random, site: Transformer, start_s: float) -> list[Visit]:
    """One or two stays at each charger, and at that of a client that is not listed."""
    visits = []
    for charger_id in (*(charger.id for charger in site.charger), "guest"):
        arrival_s = start_s + random.uniform(0, HOUR_S / 2)
        for turn in range(random.choice([1, 1, 2])):
            departure_s = min(arrival_s + random.uniform(0.6, 1.8) * HOUR_S, start_s + NIGHT_S)
            stay_s, phases = departure_s - arrival_s, random.choice([1, 3])
            if stay_s < HOUR_S / 2:
                break
            energy_kwh = random.uniform(0.15, 1.2) * 3.6 * stay_s / HOUR_S
            tapers = random.random() < 0.3
            visits.append(
                Visit(
                    charger_id=charger_id,
                    session=f"{charger_id}-{turn}",
                    arrival_s=arrival_s,
                    departure_s=departure_s,
                    energy_kwh=energy_kwh,
                    max_kw=random.choice([3.68, 7.36]) if phases == 1 else 11.04,
                    battery=Battery(40, 0.97 - energy_kwh / 40, 0.97, 1.0) if tapers else None,
                    stated_departure_s=departure_s + random.choice([0, 0, 0, -900, 1800]),
                    stated_energy_kwh=energy_kwh * 1.5 if random.random() < 0.15 else None,
                    phases=phases,
                    reaction_s=random.uniform(0.5, REACTION_S - 1),
                    charges_at_once=random.random() < 0.5,
                    behaviour=_with_failures(random, ordinary_behaviour(random), stay_s),
                )
            )
            arrival_s = departure_s + random.uniform(1, 900)
    return sorted(visits, key=lambda visit: visit.arrival_s)


def _with_failures(random: Random, behaviour: Behaviour, stay_s: float) -> Behaviour:
    if random.random() < 0.25:
        counter, fault_s = random.choice(_COUNTER_FAULTS), random.uniform(0, stay_s)
        behaviour = replace(behaviour, counter=counter, counter_fault_s=fault_s)
    return replace(behaviour, timer_s=random.uniform(0, stay_s) * (random.random() < 0.1))


class JumpyBaseLoad(BaseLoad):
    """Each phase jumps on its own, but always leaves the blind limit free, as an installer must.

    Solar power comes and goes with the clouds. A metered circuit carries a share of the rest.
    """

    def __init__(self, random: Random, site: Transformer, solar_kw: float, start_s: float) -> None:
        super().__init__(Constant(0.0))
        self._volts = site.phase_voltage
        if not site.neutral:
            self.direction = cmath.rect(1.0, math.radians(random.uniform(-30, 30)))
        lowest_volts = 0.9 * self._volts * self.direction.real
        phase_kw = min((site.max_current_a or math.inf) * lowest_volts / 1000, site.capacity_kw / 3)
        most_kw = phase_kw - 1.2 * _BLIND_A * self._volts / 1000
        levels_kw, sun_kw = [0.1 + 0.3 * random.random() for _ in PHASES], 0.0
        self._starts_s: list[float] = [-math.inf]
        self._levels_kw: list[tuple[list[float], float]] = []
        while self._starts_s[-1] < start_s + 2 * NIGHT_S:
            self._levels_kw.append((list(levels_kw), sun_kw / 3))
            self._starts_s.append(max(self._starts_s[-1], start_s) + random.expovariate(1 / 300))
            if solar_kw and random.random() < 0.3:
                sun_kw = solar_kw * random.random()
            else:
                levels_kw[random.randrange(3)] = max(most_kw * random.random() ** 2, 0.02)
        self._starts_s[-1] = math.inf

    def phases_kw(self, utc_s: float) -> tuple[float, float, float]:
        (first, second, third), sun_kw = self._levels_kw[bisect.bisect(self._starts_s, utc_s) - 1]
        return first - sun_kw, second - sun_kw, third - sun_kw

    def circuit_a(self, circuit: Circuit, phase: int, utc_s: float) -> float:
        if not circuit.metered:
            return circuit.base_current_a
        levels_kw, _ = self._levels_kw[bisect.bisect(self._starts_s, utc_s) - 1]
        return _LEVEL_SHARE * levels_kw[phase] * 1000 / self._volts

    def next_change_s(self, utc_s: float) -> float:
        return self._starts_s[bisect.bisect(self._starts_s, utc_s)]
