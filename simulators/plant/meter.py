"""A meter on the feeder, with the flaws and failures that owners report."""

from collections import deque
from dataclasses import dataclass
from random import Random
from typing import Literal

from simulators.plant.car import Payload
from simulators.plant.client import iso

Failure = Literal["frozen", "frozen with its time", "zeroed", "no currents", "dead channel"]
Load = tuple[float, tuple[float, ...] | None]
"""The power in kW, and the signed currents where they are measured."""


@dataclass(frozen=True, slots=True)
class MeterBehaviour:
    """The defaults describe an ideal meter."""

    period_s: float = 10.0
    lag_s: float = 0.0
    """How old a reading is when it is sent."""
    stamps_time: bool = False
    clock_error_s: float = 0.0
    unsigned_currents: bool = False
    noise: float = 0.0
    """The largest random error, as a share of the reading."""


def ordinary_meter(random: Random) -> MeterBehaviour:
    """The shares are assumptions; docs/guides/simulators.md lists them."""
    is_late = random.random() < 0.25
    return MeterBehaviour(
        period_s=random.choice([5.0, 10.0, 10.0]),
        lag_s=random.uniform(3, 12) if is_late else random.uniform(0, 1.5),
        stamps_time=random.random() < 0.5,
        clock_error_s=random.choices([0, -25, 25, -3600, 3600], [12, 1, 1, 1, 1])[0],
        unsigned_currents=random.random() < 0.4,
        noise=random.choice([0.0, 0.003]),
    )


class Meter:
    def __init__(self, behaviour: MeterBehaviour, seed: int = 0) -> None:
        self.behaviour = behaviour
        self.failure: Failure | None = None
        self._random = Random(seed)
        self._dead_phase = self._random.randrange(3)
        self._past: deque[tuple[float, Load]] = deque()
        self._last: Payload | None = None

    def remember(self, until_s: float, load: Load) -> None:
        """The load that held until then, for a reading that is sent late."""
        self._past.append((until_s, load))
        while self._past[0][0] < until_s - self.behaviour.lag_s:
            self._past.popleft()

    def payload(self, present: Load, volts: float, now_s: float) -> Payload:
        behaviour, taken_s = self.behaviour, now_s - self.behaviour.lag_s
        stamp = {"time": iso(taken_s + behaviour.clock_error_s)} if behaviour.stamps_time else {}
        if self._last is not None and self.failure in ("frozen", "frozen with its time"):
            return self._last | (stamp if self.failure == "frozen" else {})
        power_kw, current_a = next((load for s, load in self._past if s > taken_s), present)
        if current_a is not None and self.failure == "dead channel":
            power_kw -= current_a[self._dead_phase] * volts / 1000
            current_a = tuple(a * (n != self._dead_phase) for n, a in enumerate(current_a))
        self._last = {"power_kw": self._shown(power_kw), **stamp}
        if current_a is not None and self.failure != "no currents":
            unsigned = behaviour.unsigned_currents
            self._last["current_a"] = [self._shown(abs(a) if unsigned else a) for a in current_a]
        return self._last

    def _shown(self, value: float) -> float:
        noise = self.behaviour.noise
        if self.failure == "zeroed":
            return 0.0
        return value * (1 + self._random.uniform(-noise, noise)) if noise else value
