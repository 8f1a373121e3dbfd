"""A fall of the meter may be a car that has stopped, or lost its setpoint, and not said so yet."""

import math
from typing import NamedTuple

from controller.control.estimation.car_timeline import CarTimeline
from controller.control.estimation.measurement import UNHEARD_STOP_S
from controller.control.estimation.readings import Reading

_SMALLEST_SHARE_SHOWN = 0.85
_MOST_FALLS = 4


class Fall(NamedTuple):
    at_s: float
    base_before: float
    cars: list[tuple[CarTimeline, float]]
    """Those that may have caused it and have not shown a draw since, each with its floor."""


def new_fall(reading: Reading, limit: int, size: float, base_before: float) -> Fall:
    most = size / _SMALLEST_SHARE_SHOWN
    floors = reading.cars.floors(limit)
    cars = [(car, floor) for car, floor in floors if 0 < floor * _share_at_risk(car) <= most]
    return Fall(reading.latest_s, base_before, cars)


def still_open(falls: list[Fall], reading: Reading) -> list[Fall]:
    """Only a reading ends a doubt, since the car may have come back before it reported."""
    recent = (
        fall._replace(cars=[each for each in fall.cars if each[0].proven_s < fall.at_s])
        for fall in falls
        if reading.latest_s - fall.at_s < UNHEARD_STOP_S
    )
    return [fall for fall in recent if fall.cars][-_MOST_FALLS:]


def base_if_cars_fell(falls: list[Fall], latest: Reading, limit: int) -> float:
    base, shown = -math.inf, latest.values[limit][1] - latest.cars.floor[limit]
    for fall in falls:
        base = max(base, min(fall.base_before, shown + sum(floor for _, floor in fall.cars)))
    return base


def _share_at_risk(car: CarTimeline) -> float:
    """The smallest part of its draw that it may give up unasked."""
    offers = car.offers
    return 1 - offers.fallback_kw / offers.kw if offers.kw > offers.fallback_kw else 1.0
