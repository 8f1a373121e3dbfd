"""One car at one charger: the rates that it can be given, and what they put on the wiring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

PhaseGroup = tuple[str | None, frozenset[str]]
"""The cars on the same phases of one outermost circuit."""


class Loading(NamedTuple):
    """What one kW of a car adds to one constraint, in that constraint's unit."""

    limit: int
    per_kw: float


@dataclass(frozen=True)
class ConnectionLimits:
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
    weights: tuple[tuple[int, float], ...] = ()
    """Each constraint in amperes, with what one ampere of the car adds to it."""
    directions: tuple[complex, ...] = ()
    """By terminal, the phasor of a current that is not on all three. Empty where none has one."""
    imbalance: tuple[tuple[int, int], ...] = ()
    """For each terminal that it may use, the constraint on the imbalance of its phase."""
    group: PhaseGroup | None = None
    """Set if some of its currents add as phasors."""
    is_three_phase: bool = False
    """The car is known to use all three."""

    @property
    def is_line_to_line(self) -> bool:
        return self.live_wires == 1 and any(terminal == 2 for _, terminal in self.terminals)

    def phasor(self, draw: Sequence[float], terminal: int) -> complex:
        """`draw` is the power, and then the current on each terminal."""
        if not self.directions:
            return draw[terminal]
        even_a = min(draw[1:]) if self.live_wires == 3 else 0.0
        return even_a + (draw[terminal] - even_a) * self.directions[terminal - 1]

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
