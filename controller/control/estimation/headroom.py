"""The room under each limit, from meter readings that include the cars themselves.

A reading and the cars' reports never describe the same instant, so a reading only brackets the
base load. Cars are lowered on the likely value and raised on the worst recent one. That is what
keeps a raise which the meter sees first from being taken for base load and undone.
"""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from controller.control.grid.limits import GridLimits
from controller.control.stays.stay import Stay
from controller.model.curves import Curve, means_or_estimates
from controller.model.errors import Refused
from controller.model.events import LoadReading
from controller.model.site import PHASES
from controller.model.status import MeterState
from controller.model.time import Now
from controller.model.wiring import POWER_LIMIT, Loading, Wiring

_USUAL_OVER_S = 7200.0
# An overload beyond this is never put down to a raise that no car has reported.
_MORE_THAN_NOISE = 1.01


@dataclass(slots=True)
class BaseLoadEstimator:
    """The base load under one limit, in that limit's unit."""

    read_s: float = -math.inf
    measured: float = 0.0
    likely: float | None = None
    usual: float = 0.0
    readings: int = 0
    worst_cases: deque[list[float]] = field(default_factory=deque)
    """Pairs of a steady time and the highest base load that the reading then allowed."""

    def take(self, least: float, most: float, at_s: float, unconfirmed_since_s: float) -> None:
        if self.likely is None:
            self.likely = most
        elif least > self.likely:
            # The base load has surely risen, and the bigger the surprise the less we assume.
            self.likely = min(most, 2 * least - self.likely)
        else:
            self.likely = min(self.likely, most)
        self.readings += 1
        weight = max(1 / self.readings, min((at_s - self.read_s) / _USUAL_OVER_S, 1.0))
        self.usual += (self.likely - self.usual) * weight
        self.read_s = at_s
        self.worst_cases.append([at_s, most])
        # A fall in the reading may be a car that has stopped and not yet said so.
        while len(self.worst_cases) > 1 and self.worst_cases[1][0] <= unconfirmed_since_s:
            self.worst_cases.popleft()

    @property
    def worst(self) -> float:
        return max(base for _, base in self.worst_cases)


@dataclass(frozen=True, slots=True)
class Room:
    """What the cars may load each limit with, in its unit."""

    to_keep: list[float]
    to_raise: list[float]
    blind: list[bool]
    below_peak_kw: float = math.inf
    """What the cars may draw without raising the month's peak charge."""


class Headroom:
    def __init__(self, wiring: Wiring, expected_base_kw: Curve, grid_limits: GridLimits) -> None:
        self.grid_limits = grid_limits
        self.wiring = wiring
        self.site = wiring.transformer
        self.expected_base_kw = expected_base_kw
        self._gauges = [BaseLoadEstimator() for _ in wiring.limits]
        self._departed: deque[tuple[float, float, tuple[Loading, ...]]] = deque()
        self._expected: tuple[float, float, float] = (math.nan, 0.0, 0.0)
        self.blind_room = [self._blind_room(index) for index in range(len(wiring.limits))]

    def take_reading(self, event: LoadReading, at_s: float, stays: Collection[Stay]) -> None:
        values = self._values_by_limit(event)
        count = len(self._gauges)
        least_cars, most_cars, maybe_cars = [0.0] * count, [0.0] * count, [0.0] * count
        rising_cars = [0.0] * count
        unconfirmed_since_s, lag_s = at_s, self.site.meter_lag_s if event.time_s is None else 0.0
        for stay in stays:
            low_kw, high_kw = stay.draw.span_kw(at_s, lag_s)
            if not high_kw:
                continue
            if low_kw:
                unconfirmed_since_s = min(unconfirmed_since_s, stay.draw.heard_s)
            for limit, per_kw, certain in stay.connection.loadings:
                if certain:
                    least_cars[limit] += low_kw * per_kw
                    most_cars[limit] += high_kw * per_kw
                    rising_cars[limit] += min(stay.draw.unseen_raise_kw, high_kw - low_kw) * per_kw
                else:
                    maybe_cars[limit] += max(high_kw, stay.draw.offer_kw) * per_kw
        while self._departed and self._departed[0][0] < at_s - self.site.reaction_s:
            self._departed.popleft()
        for _, high_kw, loadings in self._departed:
            for limit, per_kw, _ in loadings:
                maybe_cars[limit] += high_kw * per_kw

        for limit, value in values.items():
            gauge = self._gauges[limit]
            if at_s - gauge.read_s > self.site.meter_timeout_s:
                gauge.likely = None
                # Cars may have stopped unheard meanwhile, so none is raised until they report.
                gauge.worst_cases = deque([[at_s, value]])
            # In an overload, only cars that surely are on this limit can explain it.
            overloaded = value > self.wiring.limits[limit].maximum + 1e-6
            explained = most_cars[limit] + (0.0 if overloaded else maybe_cars[limit])
            if value > self.wiring.limits[limit].maximum * _MORE_THAN_NOISE:
                explained -= rising_cars[limit]
            gauge.measured = value
            gauge.take(value - explained, value - least_cars[limit], at_s, unconfirmed_since_s)

    def car_drew_less(self, stay: Stay, less_kw: float) -> None:
        """It may have done so before the last reading, which then held more base load."""
        for limit, per_kw, certain in stay.connection.loadings:
            worst_cases = self._gauges[limit].worst_cases
            if certain and worst_cases:
                worst_cases[-1][1] += less_kw * per_kw

    def car_left(self, stay: Stay, now: Now) -> None:
        low_kw, high_kw = stay.draw.span_kw(now.steady_s)
        self.car_drew_less(stay, low_kw)
        self._departed.append((now.steady_s, high_kw, stay.connection.loadings))
        while self._departed[0][0] < now.steady_s - self.site.meter_timeout_s:
            self._departed.popleft()

    def room(self, now: Now) -> Room:
        room = Room([], [], [])
        for index, limit in enumerate(self.wiring.limits):
            base = self.base(index, now)
            room.blind.append(base is None)
            maximum = limit.maximum if limit.phase else min(limit.maximum, self.grid_limit_kw(now))
            if base is None:
                room.to_keep.append(min(self.blind_room[index], maximum))
                room.to_raise.append(room.to_keep[-1])
                continue
            # Cars come down before an expected rise, not after it.
            rise = self._expected_kw(now)[1] if limit.circuit is None else 0.0
            if limit.phase:
                rise *= 1000 / self.site.voltage * self.site.base_phase_share
            # Export earns no extra room: a cloud takes it away faster than cars can follow.
            likely, worst = (max(maximum - max(each + rise, 0.0), 0.0) for each in base)
            room.to_keep.append(likely)
            room.to_raise.append(min(likely, worst))
        return room

    def grid_limit_kw(self, now: Now) -> float:
        """It applies a little early, so that the cars are down when it starts."""
        return self.grid_limits.lowest_kw(now.utc_s, now.utc_s + 2 * self.site.reaction_s)

    def base(self, index: int, now: Now) -> tuple[float, float] | None:
        """The likely and the worst base load under a limit; None while its meter is silent."""
        limit, gauge = self.wiring.limits[index], self._gauges[index]
        if gauge.likely is not None and self._is_fresh(gauge, now):
            return gauge.likely, gauge.worst
        if limit.circuit is not None:
            assumed_a = limit.circuit.base_current_a
            return None if limit.circuit.has_meter else (assumed_a, assumed_a)
        if limit.phase is None:
            return None if self.site.metered else (self._expected_kw(now)[0],) * 2
        base_kw = self.base(POWER_LIMIT, now)
        if base_kw is None:
            return None
        a_per_kw = 1000 / self.site.voltage * self.site.base_phase_share
        return base_kw[0] * a_per_kw, base_kw[1] * a_per_kw

    def usual_base(self, index: int) -> float:
        """The mean over the last hours; zero for a limit that is not measured."""
        return self._gauges[index].usual

    def measured(self, index: int, now: Now) -> float | None:
        gauge = self._gauges[index]
        return gauge.measured if self._is_fresh(gauge, now) else None

    def is_overloaded(self, now: Now) -> bool:
        limits = enumerate(self.wiring.limits)
        return any((self.measured(index, now) or 0.0) > limit.maximum for index, limit in limits)

    def is_exceeded_by(self, event: LoadReading) -> bool:
        try:
            values = self._values_by_limit(event)
        except Refused:
            return False
        return any(value > self.wiring.limits[limit].maximum for limit, value in values.items())

    def meter_state(self, now: Now) -> MeterState:
        if self._is_fresh(self._gauges[POWER_LIMIT], now):
            return "ok"
        return "silent" if self.site.metered else "none"

    def _is_fresh(self, gauge: BaseLoadEstimator, now: Now) -> bool:
        return now.steady_s - gauge.read_s <= self.site.meter_timeout_s

    def _expected_kw(self, now: Now) -> tuple[float, float]:
        """The configured base load in this minute, and how much it rises in the next."""
        minute = now.utc_s // 60
        if self._expected[0] != minute:
            edges_s = (minute + np.arange(3.0)) * 60
            this_kw, next_kw = means_or_estimates(self.expected_base_kw, edges_s).tolist()
            self._expected = (minute, this_kw, max(next_kw - this_kw, 0.0))
        return self._expected[1:]

    def _blind_room(self, index: int) -> float:
        limit = self.wiring.limits[index]
        if limit.circuit is None:
            return limit.maximum if limit.phase else self.site.blind_limit_kw
        if limit.circuit.has_meter:
            return min(limit.circuit.blind_current_a, limit.maximum)
        return max(limit.maximum - limit.circuit.base_current_a, 0.0)

    def _values_by_limit(self, event: LoadReading) -> dict[int, float]:
        values: dict[int, float] = {}
        current_a = event.current_a
        if event.circuit_id is None:
            if event.power_kw is None:
                raise Refused("power_kw: is required for a transformer's load")
            values[POWER_LIMIT] = event.power_kw
        elif all(circuit.id != event.circuit_id for circuit in self.site.circuit):
            raise Refused(f"circuit: there is no {event.circuit_id!r} in the configuration")
        elif current_a is None:
            raise Refused("current_a: is required for a circuit's load, for L1, L2 and L3")
        if current_a is not None:
            for index, limit in enumerate(self.wiring.limits):
                circuit_id = limit.circuit.id if limit.circuit else None
                if limit.phase and circuit_id == event.circuit_id:
                    values[index] = current_a[PHASES.index(limit.phase)]
        return values
