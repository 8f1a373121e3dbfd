"""With many cars, routine work is done less often, so that cuts stay quick."""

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
    """How long a transformer whose offers still fit its limits may go without a dispatch."""

    @classmethod
    def for_cars(cls, cars: int) -> Self:
        stretch = min(cars / CARS_AT_FULL_RATE, _MOST_STRETCH)
        return cls(STATUS_S * stretch, stretch) if stretch > 1 else cls()
