"""A meter reading with the cars' part in it, and the base load that a series of them shows."""

import itertools
import math
from collections.abc import Iterable, Iterator, Reversible, Sequence
from dataclasses import dataclass, field

from controller.control.estimation.car_timeline import CarTimeline
from controller.control.estimation.measurement import NO_DRAW, Draw, lowest
from controller.control.estimation.spans import Span
from controller.model.connection import ConnectionLimits
from controller.model.wiring import POWER_LIMIT

_NO_SPAN = Span(NO_DRAW, NO_DRAW, NO_DRAW, NO_DRAW)
_LOWEST_W_PER_VA = 0.8
_HIGHEST_W_PER_VA = 1.1
_SMALL_LOADS_A = 2.0
"""Small loads may have any power factor."""
_SHARE_OF_A_STALE_RAISE = (0.6, 1.15)


class CarSums:
    """The cars' spans, added up for each limit. Changing one car's span costs only that car."""

    __slots__ = ("_phasors", "_spans", "floor", "high", "high_if_stale", "sure_floor")

    def __init__(self, limits: int) -> None:
        self.floor, self.sure_floor, self.high, self.high_if_stale = (
            [0.0] * limits for _ in range(4)
        )
        self._phasors: dict[tuple[int, int], complex] = {}
        """By a span's field and a limit. Where there is one, that sum is its size."""
        self._spans: dict[CarTimeline, tuple[Span, ConnectionLimits]] = {}

    def copy(self) -> "CarSums":
        sums = CarSums(0)
        sums.floor, sums.sure_floor = self.floor.copy(), self.sure_floor.copy()
        sums.high, sums.high_if_stale = self.high.copy(), self.high_if_stale.copy()
        sums._spans, sums._phasors = self._spans.copy(), self._phasors.copy()
        return sums

    def phasor(self, field: str, limit: int) -> complex:
        return self._phasors.get((Span._fields.index(field), limit), 0j)

    def put(self, car: CarTimeline, span: Span) -> None:
        connection, entry = car.connection, self._spans.get(car)
        if entry is not None and entry[1] is not connection:
            self.remove(car)
            entry = None
        if entry is None or entry[0] != span:
            self._spans[car] = (span, connection)
            self._change(_NO_SPAN if entry is None else entry[0], span, connection)

    def correct(self, car: CarTimeline, later_floor: Draw, confirmed: Span | None) -> None:
        """Takes what a report after the reading shows."""
        if (entry := self._spans.get(car)) is not None:
            floor, (_, sure_floor, high, high_if_stale) = entry[0].floor, confirmed or entry[0]
            self.put(car, Span(lowest(floor, later_floor), sure_floor, high, high_if_stale))

    def on_limit(self, limit: int) -> Iterator[tuple[CarTimeline, Span, int]]:
        """Each car on the limit, with its span and the part of a draw that loads the limit."""
        for car, (span, connection) in self._spans.items():
            for each, part in ((POWER_LIMIT, 0), *connection.terminals):
                if each == limit:
                    yield car, span, part

    def remove(self, car: CarTimeline) -> None:
        if (entry := self._spans.pop(car, None)) is not None:
            self._change(entry[0], _NO_SPAN, entry[1])

    def _change(self, before: Span, after: Span, connection: ConnectionLimits) -> None:
        all_sums = (self.floor, self.sure_floor, self.high, self.high_if_stale)
        for part, (sums, old, new) in enumerate(zip(all_sums, before, after)):  # noqa: B905
            if old == new:
                continue
            sums[POWER_LIMIT] += new[0] - old[0]
            for limit, terminal in connection.terminals:
                if connection.directions:
                    more = connection.phasor(new, terminal) - connection.phasor(old, terminal)
                    total = self._phasors[part, limit] = self._phasors.get((part, limit), 0j) + more
                    sums[limit] = abs(total)
                else:
                    sums[limit] += new[terminal] - old[terminal]


@dataclass(slots=True)
class Reading:
    """Its times are steady. It was taken between the last two, or at worst since the first."""

    if_late_s: float
    earliest_s: float
    latest_s: float
    values: dict[int, tuple[float, float]]
    """By limit: the lowest and the highest that it can mean. They differ if its sign is unknown."""
    cars: CarSums
    cars_in_overload: dict[int, float] = field(default_factory=dict)
    """For each limit that it exceeds, the draw that cuts are counted from."""
    highest_bases: dict[int, float] = field(default_factory=dict)
    """By limit: `highest_base` as it was when this reading came."""


def likely_base(readings: Iterable[Reading], limit: int, before: float | None) -> float | None:
    """The estimate stays where it was, until a reading proves it too low or too high.

    So it does not matter whether the meter or a car tells of a change first.
    """
    likely = -math.inf if before is None else before
    for reading in readings:
        if limit not in reading.values:
            continue
        (low, high), cars = reading.values[limit], reading.cars
        least, most = low - cars.high[limit], high - cars.sure_floor[limit]
        if limit in reading.cars_in_overload:
            least = max(least, high - reading.cars_in_overload[limit])
        elif least > likely:
            unreported = cars.high_if_stale[limit] - cars.high[limit]
            from_share, to_share = _SHARE_OF_A_STALE_RAISE
            if from_share * unreported <= least - likely <= to_share * unreported:
                continue  # The reading rose by just what a car with a stale report was offered.
        if most < likely:
            likely = most
        if least > likely:
            likely = least
    return None if likely == -math.inf else likely


def highest_base(readings: Reversible[Reading], latest: Reading, limit: int) -> float:
    """The latest reading, less the least that the cars can have added to it.

    If they have just risen, a late meter may not show it yet. So the bound falls below that of
    the readings since they drew least only as far as the reading itself has fallen. The first of
    those keeps its own bound, since it may have missed a still earlier rise.
    """
    lowest_floor, earlier, since_lowest = math.inf, -math.inf, -math.inf
    for reading in reversed(readings):
        if limit in reading.values:
            floor = reading.cars.floor[limit]
            if (bound := reading.values[limit][1] - floor) > earlier:
                earlier = bound
            if floor < lowest_floor - 1e-6:
                lowest_floor = floor
                since_lowest = max(earlier, reading.highest_bases.get(limit, earlier))
            if reading.earliest_s <= latest.if_late_s:
                return min(latest.values[limit][1] - lowest_floor, since_lowest)
    return latest.values[limit][1]


def base_before_fall(readings: Iterable[Reading], last: Reading, limit: int) -> float:
    """The highest base load at `last`, which is the reading before the fall.

    Each earlier reading bounds it. Any rise of the meter since then counts as base load, unless
    the cars were free to add it.
    """
    value, high = last.values[limit][1], last.cars.high[limit]
    base = value - last.cars.floor[limit]
    for each in readings:
        if limit in each.values and each.latest_s < last.latest_s:
            then, cars = each.values[limit][1], each.cars
            rise = value - then - max(high - cars.high[limit], 0.0)
            base = min(base, then - cars.floor[limit] + max(rise, 0.0))
    return base


def unshown_rise(first: Reading, latest: Reading, limit: int) -> float:
    """What cars have added since `first`, where the meter has only repeated that reading's value.

    It goes car by car, so that one car's unused offer cannot hide another's start.
    """
    net_rise = latest.cars.floor[limit] - first.cars.floor[limit]
    # Without a sign, the same value may have turned from export to import.
    if net_rise <= 1e-6 or first.values[limit][0] < latest.values[limit][1] - 1e-6:
        return 0.0
    highs = {car: span.high_if_stale[part] for car, span, part in first.cars.on_limit(limit)}
    floors = ((car, span.floor[part]) for car, span, part in latest.cars.on_limit(limit))
    return min(sum(max(floor - highs.get(car, 0.0), 0.0) for car, floor in floors), net_rise)


def signed_currents(
    current_a: Sequence[float], power_kw: float, volts: float, line_to_line_a: float
) -> list[tuple[float, float]]:
    """The lowest and highest value of each current, where a meter gives them without a sign.

    A phase counts as exporting only if no other choice of signs explains the power.
    """
    total_a, possible = power_kw * 1000 / volts, []
    for signs in itertools.product((1, -1), repeat=len(current_a)):
        import_a = sum(each for each, sign in zip(current_a, signs, strict=True) if sign > 0)
        export_a = sum(current_a) - import_a
        # A load between two phases shows its current on both.
        least_a = _LOWEST_W_PER_VA * import_a - _HIGHEST_W_PER_VA * (export_a + line_to_line_a)
        most_a = _HIGHEST_W_PER_VA * import_a - _LOWEST_W_PER_VA * export_a
        if least_a - _SMALL_LOADS_A <= total_a <= most_a + _SMALL_LOADS_A:
            possible.append(signs)
    by_phase = zip(current_a, zip(*possible or [(1, 1, 1)], strict=True), strict=True)
    return [(each * min(signs), each * max(signs)) for each, signs in by_phase]
