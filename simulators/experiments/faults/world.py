"""A random site, its cars and its base load."""

import bisect
import math
from dataclasses import dataclass
from random import Random

from controller.model.curves import Constant
from controller.model.site import PHASES, Charger, ChargingRules, Circuit, Transformer
from controller.model.time import HOUR_S
from simulators.plant.car import Car, Payload, iso
from simulators.plant.feeder import BaseLoad
from simulators.plant.visits import Battery, Visit

NIGHT_S = 3 * HOUR_S
REACTION_S = 5.0
_VOLTS = 230
_BLIND_A = 8


def random_site(random: Random) -> Transformer:
    chargers = []
    for number in range(random.randint(4, 7)):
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
    max_current_a = random.choice([50, 63, 80])
    return Transformer(
        id="site",
        capacity_kw=3 * max_current_a * _VOLTS / 1000 * random.uniform(0.8, 1.0),
        max_current_a=max_current_a,
        blind_limit_kw=random.choice([0, _BLIND_A * _VOLTS / 1000]),
        reaction_s=REACTION_S,
        rules=ChargingRules(ramp_kw_per_s=random.choice([None, None, 0.5])),
        circuit=[
            Circuit(id="level", max_current_a=40, base_current_a=random.choice([0, 4])),
            Circuit(id="row", parent="level", max_current_a=random.choice([16, 25])),
        ],
        charger=chargers,
    )


def random_visits(random: Random, site: Transformer, start_s: float) -> list[Visit]:
    """One or two stays at each charger, and one of a client that is not listed."""
    visits = []
    for charger_id in (*(charger.id for charger in site.charger), "guest"):
        arrival_s = start_s + random.uniform(0, HOUR_S)
        for turn in range(random.choice([1, 1, 2])):
            departure_s = min(arrival_s + random.uniform(0.75, 2.5) * HOUR_S, start_s + NIGHT_S)
            if departure_s - arrival_s < HOUR_S / 2:
                break
            phases = random.choice([1, 3])
            energy_kwh = random.uniform(0.15, 0.7) * 3.6 * (departure_s - arrival_s) / HOUR_S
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
                )
            )
            arrival_s = departure_s + random.uniform(1, 900)
    return sorted(visits, key=lambda visit: visit.arrival_s)


class JumpyBaseLoad(BaseLoad):
    """Each phase jumps on its own, but always leaves the blind limit free, as an installer must."""

    def __init__(self, random: Random, site: Transformer, start_s: float) -> None:
        super().__init__(Constant(0.0))
        phase_kw = min((site.max_current_a or math.inf) * _VOLTS / 1000, site.capacity_kw / 3)
        most_kw = phase_kw - 1.2 * _BLIND_A * _VOLTS / 1000
        self._starts_s, self._phases_kw = [-math.inf], [(0.0, 0.0, 0.0)]
        at_s, levels_kw = start_s, [0.0, 0.0, 0.0]
        while at_s < start_s + 2 * NIGHT_S:
            levels_kw[random.randrange(3)] = most_kw * random.random() ** 2
            self._starts_s.append(at_s)
            self._phases_kw.append((levels_kw[0], levels_kw[1], levels_kw[2]))
            at_s += random.expovariate(1 / 300)
        self._starts_s.append(math.inf)

    def phases_kw(self, utc_s: float) -> tuple[float, float, float]:
        return self._phases_kw[bisect.bisect(self._starts_s, utc_s) - 1]

    def next_change_s(self, utc_s: float) -> float:
        return self._starts_s[bisect.bisect(self._starts_s, utc_s)]


@dataclass(frozen=True)
class Quirks:
    overdraw_kw: float = 0.0
    asleep_until_s: float = 0.0
    counter: str = "sound"
    """Or what befalls it at `counter_fault_s`: reset, jump or glitch; or watt-hours throughout."""
    counter_fault_s: float = 0.0

    @classmethod
    def random(cls, random: Random, visit: Visit) -> "Quirks":
        def some_time_s() -> float:
            return random.uniform(visit.arrival_s, visit.departure_s)

        return cls(
            overdraw_kw=random.uniform(0.2, 1.0) if random.random() < 0.1 else 0.0,
            asleep_until_s=some_time_s() if random.random() < 0.15 else 0.0,
            counter=random.choice([*["sound"] * 8, "reset", "jump", "glitch", "watt-hours"]),
            counter_fault_s=some_time_s(),
        )


class QuirkyCar(Car):
    def __init__(self, visit: Visit, kw_per_a: float, quirks: Quirks) -> None:
        super().__init__(visit, kw_per_a)
        self.quirks = quirks
        self._offset_kwh: float | None = None

    def draw_kw(self, limit_kw: float, now_s: float) -> float:
        if now_s < self.quirks.asleep_until_s or not limit_kw:
            return 0.0
        return super().draw_kw(limit_kw + self.quirks.overdraw_kw, now_s)

    def next_change_s(self, now_s: float) -> float:
        wakes_s = self.quirks.asleep_until_s
        return min(super().next_change_s(now_s), wakes_s if wakes_s > now_s else math.inf)

    def telemetry_payload(self, now_s: float) -> Payload:
        changes = {"energy_kwh": self._counter(now_s), "time": iso(now_s)}
        return super().telemetry_payload(now_s) | changes

    def disconnect_payload(self, now_s: float) -> Payload:
        return super().disconnect_payload(now_s) | {"energy_kwh": self._counter(now_s)}

    def _counter(self, now_s: float) -> float:
        fault = self.quirks.counter
        if fault == "watt-hours":
            return self.energy_kwh * 1000
        if self._offset_kwh is None and now_s >= self.quirks.counter_fault_s:
            self._offset_kwh = {"reset": -self.energy_kwh, "jump": 4000.0}.get(fault, 0.0)
            if fault == "glitch":
                return 65535.0
        return self.energy_kwh + (self._offset_kwh or 0.0)
