"""A value that does not change may be a frozen meter or a steady load. Lowering the cars tells."""

import math
from dataclasses import dataclass

from controller.control.estimation.measurement import UNHEARD_STOP_S

_REVERSALS_OF_A_NOISY_METER = 8
_STRIKES_OF_A_FROZEN_METER = 2


@dataclass(slots=True)
class Jitter:
    """The small steps up and down that a live meter makes."""

    size: float = 0.0
    _last_step: float = 0.0
    _reversals: int = 0
    _unprompted: int = 0
    """Those of the reversals that no change of an offer explains."""

    @property
    def is_usual(self) -> bool:
        return self._reversals >= _REVERSALS_OF_A_NOISY_METER

    @property
    def never_stops(self) -> bool:
        return self._unprompted >= _REVERSALS_OF_A_NOISY_METER

    def take_step(self, step: float, largest: float, *, offers_are_steady: bool) -> None:
        self.size *= 0.99
        if step * self._last_step < 0 and max(abs(step), abs(self._last_step)) < largest:
            self._reversals += 1
            self._unprompted += offers_are_steady
            self.size = max(self.size, min(abs(step), abs(self._last_step)))
        self._last_step = step

    def take_repeat(self) -> None:
        self._reversals *= self.is_usual
        self._unprompted *= self.never_stops


@dataclass(slots=True)
class Standstill:
    """The evidence since a value last changed. Amounts are in its limit's unit; times are steady.

    A car's report alone proves nothing, since it may have drawn only between two readings.
    """

    since_s: float
    probed_s: float = math.inf
    probe_room: float = math.inf
    """While it is set, the cars are lowered to it, to see whether the meter follows."""
    _strikes: int = 0
    _floor: tuple[float, float] = (-math.inf, 0.0)
    """The cars' floor, and since when it has held."""
    _lasting_floor: float = 0.0
    """The highest one that held for too long to be a stale report."""
    _has_missed_a_fall: bool = False

    @property
    def is_frozen(self) -> bool:
        return self._has_missed_a_fall or self._strikes >= _STRIKES_OF_A_FROZEN_METER

    @property
    def is_probing(self) -> bool:
        return self.probed_s < math.inf

    def take_cars(self, floor: float, high: float, noticeable: float, at_s: float) -> None:
        if abs(floor - self._floor[0]) > noticeable / 2:
            self._floor = (floor, at_s)
        elif at_s - self._floor[1] > UNHEARD_STOP_S:
            self._lasting_floor = max(self._lasting_floor, floor)
        self._has_missed_a_fall |= self._lasting_floor > high + noticeable

    def begin_probe(self, room: float, at_s: float) -> None:
        self.probed_s, self.probe_room = at_s, max(room, 0.0)

    def end_probe(self, *, is_conclusive: bool) -> None:
        """The value has not moved. Where the cars may not have drawn at all, it takes two."""
        self._strikes += _STRIKES_OF_A_FROZEN_METER if is_conclusive else 1
        self.probed_s = self.probe_room = math.inf
