"""Keeping the control thread quick to cut, however many cars the daemon has."""

import gc
import sys
from dataclasses import dataclass
from typing import Self

STATUS_S = 2.0
CARS_AT_FULL_RATE = 4_000
_MOST_STRETCH = 2.5


@dataclass(frozen=True, slots=True)
class ReportIntervals:
    """How often the work that can wait is done."""

    status_s: float = STATUS_S
    rest_s: float = 0.0
    """How long a transformer whose offers still fit may go without sharing its room anew."""

    @classmethod
    def for_cars(cls, cars: int) -> Self:
        stretch = min(cars / CARS_AT_FULL_RATE, _MOST_STRETCH)
        return cls(STATUS_S * stretch, stretch) if stretch > 1 else cls()


def tune_interpreter() -> None:
    """For a process that is the daemon and nothing else, once it has loaded its modules."""
    # A network thread waits this long for its turn after each socket call. The default is 5 ms.
    sys.setswitchinterval(0.001)
    # A full collection stops every thread for tenths of a second. With these settings it skips
    # the modules, and comes only after two million objects more were made than freed.
    gc.collect()
    gc.freeze()
    gc.set_threshold(2_000, 10, 100)
