"""The draw from which cuts are counted, while one limit is exceeded."""

import math
from collections.abc import Collection

from controller.control.estimation.car_timeline import CarTimeline
from controller.control.estimation.measurement import Draw
from controller.control.estimation.readings import Reading
from controller.control.estimation.spans import expected_draw, floor_since
from controller.model.site import Transformer
from controller.model.wiring import POWER_LIMIT

_NOISE_SHARE = 0.005
_CARS_DOUBTED_AT_FIRST = 3


class Overload:
    """The first cut is just the excess. If it does not help, it may have landed on cars that
    have stopped, so those that have not answered it count as drawing nothing.
    """

    def __init__(self, limit: int, site: Transformer, began_s: float) -> None:
        self._limit = limit
        self._reaction_s = site.reaction_s
        self._began_s = began_s
        self._cut_s = math.inf
        self._failed_cuts = 0

    def cars_draw(
        self,
        reading: Reading,
        lag_s: float,
        excess: float,
        cars: Collection[CarTimeline],
        now_s: float,
    ) -> float:
        """Takes each reading that is over the limit.

        `lag_s` is this meter's own, so that a later meter elsewhere delays no cut.
        """
        earliest_s = reading.latest_s - lag_s
        limit, parts = self._limit, [(car, 0) for car in cars]
        if limit != POWER_LIMIT:
            wires = ((car, each) for car in cars for each in car.connection.terminals)
            parts = [(car, terminal) for car, (each, terminal) in wires if each == limit]
        times_s = (earliest_s, reading.latest_s, self._began_s + self._reaction_s)
        draws = [_part(car, expected_draw(car, *times_s), part) for car, part in parts]
        expected = abs(sum(draws))
        if excess <= _NOISE_SHARE * (reading.values[limit][1] - excess):
            self._cut_s, self._failed_cuts = math.inf, 0
            return expected
        self._cut_s = min(self._cut_s, now_s)
        if earliest_s < self._cut_s + self._reaction_s:
            return expected
        answered = sum(
            _part(car, floor_since(car, earliest_s), part)
            for car, part in parts
            if car.heard_s > self._cut_s and car.stuck_since_s == math.inf
        )
        self._cut_s, self._failed_cuts = now_s, self._failed_cuts + 1
        # In a large fleet, one late car must not bring all the others down.
        doubted = _CARS_DOUBTED_AT_FIRST * max(map(abs, draws), default=0.0) + 2 * excess
        return min(expected, max(abs(answered), expected - doubted)) * (self._failed_cuts == 1)


def _part(car: CarTimeline, draw: Draw, part: int) -> complex:
    """The power, or a terminal's current."""
    return car.connection.phasor(draw, part) if part else draw[0]
