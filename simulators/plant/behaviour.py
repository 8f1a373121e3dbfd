"""The ways in which real cars and their chargers differ from ideal ones, and a mix of them."""

import math
from dataclasses import dataclass
from random import Random
from typing import Literal

CounterKind = Literal["sound", "coarse", "absent", "reset", "jump", "glitch", "watt-hours"]
_WORKING_COUNTERS: list[CounterKind] = ["sound", "coarse", "absent"]


@dataclass(frozen=True, slots=True)
class Behaviour:
    """The defaults describe an ideal car. Currents are per phase."""

    factor: float = 1.0
    offset_a: float = 0.0
    """Offered a current, it takes that times `factor`, plus this."""
    cable_a: float = math.inf
    start_a: float = 0.0
    """It does not start on less."""
    start_delay_s: float = 0.0
    one_phase_s: float = 0.0
    """After each start it draws on its first phase alone for this long."""
    timer_s: float = 0.0
    """Its own timer keeps it from charging for this long after plug-in."""
    sleeps_after_s: float = math.inf
    """After a longer pause it ignores the next offer. Withdrawing that offer wakes it."""
    standby_kw: float = 0.0
    late_cut_s: float = 0.0
    """Every third decrease, starting with the first, takes this much longer."""

    report_period_s: float | None = None
    """None reports every change at once. Otherwise it reports at this period and no other time."""
    stamps_time: bool = False
    echoes_sequence: bool = True
    gives_currents: bool = True
    stale_power_s: float = 0.0
    """The power and currents in its reports are refreshed only this often."""
    soc_period_s: float | None = None
    """The state of charge in its reports is refreshed this often. None reports none."""
    counter: CounterKind = "sound"
    counter_fault_s: float = 0.0
    """The time from plug-in to the counter's reset, jump or glitch."""

    @property
    def overdraws(self) -> bool:
        return self.factor > 1 or self.offset_a > 0

    def takes_kw(self, offered_kw: float, kw_per_a: float) -> float:
        taken_kw = offered_kw * self.factor + self.offset_a * kw_per_a if offered_kw else 0.0
        return min(max(taken_kw, 0.0), self.cable_a * kw_per_a)


IDEAL = Behaviour()


def ordinary_behaviour(random: Random) -> Behaviour:
    """Each trait is drawn on its own. The shares are assumed: see docs/guides/simulators.md."""

    def sometimes(share: float, low: float, high: float, otherwise: float = 0.0) -> float:
        value = random.uniform(low, high)
        return value if random.random() < share else otherwise

    gain = random.choices(["exact", "less", "times less", "more", "times more"], [14, 2, 2, 1, 1])
    factor = {"times less": random.uniform(0.85, 0.97), "times more": random.uniform(1.02, 1.08)}
    offset_a = {"less": random.uniform(-2.0, -0.3), "more": random.uniform(0.3, 1.5)}
    overdraws = gain[0].endswith("more")
    return Behaviour(
        factor=factor.get(gain[0], 1.0),
        offset_a=offset_a.get(gain[0], 0.0),
        cable_a=random.choices([math.inf, 13.0, 20.0], [18, 1, 1])[0],
        start_a=random.choices([0.0, 8.0], [9, 1])[0],
        start_delay_s=sometimes(0.25, 3, 45),
        one_phase_s=sometimes(0.2, 5, 40),
        sleeps_after_s=sometimes(0.1, 300, 1800, math.inf),
        standby_kw=sometimes(0.2, 0.005, 0.08),
        late_cut_s=sometimes(0.1, 3, 12),
        report_period_s=random.choices([None, 10.0, 30.0, 60.0], [4, 2, 2, 2])[0],
        stamps_time=random.random() < 0.5,
        echoes_sequence=random.random() < 0.5,
        # Without currents, 10 % more current cannot be told from 10 % more voltage.
        gives_currents=random.random() < 0.8 or overdraws,
        stale_power_s=sometimes(0.1, 15, 60),
        soc_period_s=random.choice([None, 60.0, 3600.0, math.inf]),
        counter=random.choices(_WORKING_COUNTERS, [8, 1, 1])[0],
    )
