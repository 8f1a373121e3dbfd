"""A fall of the meter may be a car that has stopped, or lost its setpoint, and not said so yet."""

import math
from typing import NamedTuple

from controller.control.estimation.car_timeline import CarTimeline
from controller.control.estimation.measurement import UNHEARD_STOP_S
from controller.control.estimation.readings import Reading
from controller.model.wiring import POWER_LIMIT

_SMALLEST_SHARE_SHOWN = 0.85
_SHOWN_AT_60_DEGREES = 0.5
_MOST_FALLS = 4


class _Suspect(NamedTuple):
    car: CarTimeline
    floor: float
    may_explain_all: bool
    """Then a report that may be stale does not clear it."""

    def is_cleared(self, at_s: float) -> bool:
        return (self.car.proven_s if self.may_explain_all else self.car.heard_s) >= at_s


class Fall(NamedTuple):
    at_s: float
    base_before: float
    suspects: list[_Suspect]
    """The cars that may have caused it, and have not shown a draw since."""


def new_fall(reading: Reading, limit: int, size: float, base_before: float) -> Fall:
    suspects = [
        _Suspect(car, span.floor[part], span.high[part] >= size * _SMALLEST_SHARE_SHOWN)
        for car, span, part in reading.cars.on_limit(limit)
        if 0 < span.floor[part] * _share_at_risk(car) * _share_shown(car, limit) <= size
    ]
    return Fall(reading.latest_s, base_before, suspects)


def still_open(falls: list[Fall], reading: Reading) -> list[Fall]:
    """Only a reading ends a doubt, since the car may have come back before it reported."""
    recent = (
        fall._replace(suspects=[each for each in fall.suspects if not each.is_cleared(fall.at_s)])
        for fall in falls
        if reading.latest_s - fall.at_s < UNHEARD_STOP_S
    )
    return [fall for fall in recent if fall.suspects][-_MOST_FALLS:]


def base_if_cars_fell(falls: list[Fall], latest: Reading, limit: int) -> float:
    base, shown = -math.inf, latest.values[limit][1] - latest.cars.floor[limit]
    for fall in falls:
        unproven = sum(each.floor for each in fall.suspects)
        base = max(base, min(fall.base_before, shown + unproven))
    return base


def _share_shown(car: CarTimeline, limit: int) -> float:
    """The smallest part of a car's fall that the meter shows."""
    may_be_at_an_angle = bool(car.connection.directions) and limit != POWER_LIMIT
    return _SMALLEST_SHARE_SHOWN * (_SHOWN_AT_60_DEGREES if may_be_at_an_angle else 1.0)


def _share_at_risk(car: CarTimeline) -> float:
    """The smallest part of its draw that it may give up unasked."""
    offers = car.offers
    return 1 - offers.fallback_kw / offers.kw if offers.kw > offers.fallback_kw else 1.0
