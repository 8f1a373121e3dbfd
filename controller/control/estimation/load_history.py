"""The last minute of meter readings, each with what the cars may have added to it."""

import math
from collections import deque
from dataclasses import dataclass, field

from controller.control.estimation.car_timeline import HISTORY_S, CarTimeline
from controller.control.estimation.channel import CarNews, Sample
from controller.control.estimation.falls import Fall, new_fall, still_open
from controller.control.estimation.measurement import HIGHEST_VOLTAGE, LOWEST_VOLTAGE, STANDBY_KW
from controller.control.estimation.meter_check import MeterCheck
from controller.control.estimation.overload import Overload
from controller.control.estimation.readings import (
    CarSums,
    Reading,
    base_before_fall,
    highest_base,
    likely_base,
    signed_currents,
    unshown_rise,
)
from controller.control.estimation.sender_clock import SenderClock
from controller.control.estimation.spans import floor_since, next_review_s, span_of
from controller.model.errors import Refused
from controller.model.events import LoadReading
from controller.model.time import Now
from controller.model.wiring import POWER_LIMIT, Wiring

_UNNOTICED_LAG_S = 30.0
"""A meter may be this late without anyone knowing, and the estimate is not misled by it."""
_USUAL_OVER_S = 7200.0
_MOST_READINGS = 100
_READINGS_PER_TIMEOUT = 8
_ON_TIME_S = 0.5
_NOISE_SHARE = 0.005
_SURELY_NEGATIVE_A = 0.3


@dataclass
class Meter:
    """All that is known of one meter."""

    limits: list[int]
    """Those that it can measure: the power, if it is the main meter, and then L1, L2 and L3."""
    clock: SenderClock
    check: MeterCheck
    readings: deque[Reading] = field(default_factory=deque)
    latest: dict[int, Reading] = field(default_factory=dict)
    """By limit."""
    unchanged_since: dict[int, Reading] = field(default_factory=dict)
    """By limit: the first reading that had the latest value."""
    falls: dict[int, list[Fall]] = field(default_factory=dict)
    last_event: LoadReading | None = None
    gives_signs: bool = False
    """It has shown a negative current."""


class LoadHistory:
    def __init__(self, wiring: Wiring, *, may_export: bool) -> None:
        self.wiring = wiring
        self.site = site = wiring.transformer
        self.meters: dict[str | None, Meter] = {}
        """By circuit; None is the transformer's."""
        for index, limit in enumerate(wiring.limits):
            circuit_id = limit.circuit.id if limit.circuit else None
            if circuit_id not in self.meters:
                clock = SenderClock(site.meter_timeout_s, trusts_first=False)
                check = MeterCheck(site, may_export=may_export and circuit_id is None)
                self.meters[circuit_id] = Meter([], clock, check)
            self.meters[circuit_id].limits.append(index)
        count = len(wiring.limits)
        self.usual_base = [0.0] * count
        """The mean over the last hours; zero for a limit that is not measured."""
        self._base_before: list[float | None] = [None] * count
        self._readings_taken = [0] * count
        self._overloads: dict[int, Overload] = {}
        self._cars: dict[CarTimeline, tuple[float, float]] = {}
        """Each with the time and the power of its last report that the sums include."""
        self._changed: dict[CarTimeline, None] = {}
        self._departed: deque[CarTimeline] = deque()
        self._present = CarSums(count)
        """What the cars add to a reading that is taken now. So a reading costs no sum."""
        self._reviews_s: dict[CarTimeline, float] = {}
        self._unnoticed_lag_s = min(_UNNOTICED_LAG_S, site.meter_timeout_s)
        self._lags_s = (site.meter_lag_s, max(self._unnoticed_lag_s, 1.5 * site.meter_lag_s))
        self._voltage_ratio = 1.0
        self._rose_s = self._offered_s = -math.inf

    def base(self, meter: Meter, limit: int) -> float:
        return likely_base(meter.readings, limit, self._base_before[limit]) or 0.0

    def car_changed(self, car: CarTimeline) -> None:
        self._cars.setdefault(car, (-math.inf, 0.0))
        self._changed[car] = None

    def car_left(self, car: CarTimeline) -> None:
        self.car_changed(car)
        self._departed.append(car)

    def update(self, now_s: float) -> None:
        """Corrects the readings by what the cars have said or were offered since the last call."""
        for car in self._cars:
            car.pass_time(self._voltage_ratio, now_s)
        self._correct_readings(now_s)
        while self._departed and self._departed[0].heard_s < now_s - HISTORY_S:
            car = self._departed.popleft()
            self._present.remove(car)
            del self._cars[car], self._reviews_s[car]

    def _correct_readings(self, now_s: float) -> None:
        for car in self._changed:
            known_s, known_kw = self._cars[car]
            self._review(car, now_s)
            self._offered_s = max(self._offered_s, car.offers.history[-1].sent_s)
            if car.heard_s < known_s or (car.heard_s == known_s and car.reported_kw == known_kw):
                continue
            if car.reported_kw > 1.05 * known_kw + 0.1:
                self._rose_s = max(self._rose_s, car.heard_s)
            self._cars[car] = (car.heard_s, car.reported_kw)
            for meter in self.meters.values():
                if meter.readings:
                    _confirm(meter, car, known_s)
        self._changed.clear()

    def _review(self, car: CarTimeline, now_s: float) -> None:
        """Sets what the car adds to every reading from now on."""
        lag_s, if_late_s = self._lags_s
        self._present.put(car, span_of(car, now_s - if_late_s, now_s - lag_s, now_s + 1e-6))
        self._reviews_s[car] = next_review_s(car, lag_s, if_late_s, now_s)

    def is_exceeded_by(self, event: LoadReading) -> bool:
        """Reads nothing that changes, so any thread may ask."""
        try:
            values = self._values_by_limit(event)
        except Refused:
            return False
        return any(value > self.wiring.limits[limit].maximum for limit, value in values.items())

    def take_reading(self, event: LoadReading, grid_limit_kw: float, now: Now) -> None:
        """Raises `Refused` if the reading is incomplete or too old."""
        shown = self._values_by_limit(event)
        meter = self.meters[event.circuit_id]
        age_s = meter.clock.age_s(event.time_s, now)
        if age_s is None or (event.time_s is not None and event == meter.last_event):
            return  # An earlier moment says nothing about what the cars have done since.
        meter.last_event = event
        self._correct_readings(now.steady_s)
        values, latest_s = self._with_signs(event, shown, meter), now.steady_s - age_s
        limits = self.wiring.limits
        excesses = {limit: value - limits[limit].maximum for limit, (_, value) in values.items()}
        if POWER_LIMIT in values:
            excesses[POWER_LIMIT] = max(excesses[POWER_LIMIT], shown[POWER_LIMIT] - grid_limit_kw)
        reading = self._new_reading(values, latest_s, max(excesses.values()) > 0, now.steady_s)
        for limit, excess in excesses.items():
            if excess <= 1e-6:
                self._overloads.pop(limit, None)
                continue
            overload = self._overloads.setdefault(limit, Overload(limit, self.site, now.steady_s))
            reading.cars_in_overload[limit] = overload.cars_draw(
                reading, meter.check.lag_s, excess, self._cars, now.steady_s
            )
        self._keep(meter, reading)
        proven_s = self._all_proven_s(latest_s) if meter.check.is_probing else -math.inf
        news = CarNews(self._rose_s, self._offered_s, proven_s)
        for limit in values:
            sample = self._sample(meter, reading, limit)
            meter.check.take(
                limit, limits[limit], sample, news, may_be_queued=meter.clock.is_far_off
            )

    def _all_proven_s(self, at_s: float) -> float:
        drawing = (car for car in self._cars if car.reported_kw > STANDBY_KW)
        return min((car.proven_s for car in drawing if not car.is_silent(at_s)), default=at_s)

    def _new_reading(
        self, values: dict[int, tuple[float, float]], latest_s: float, is_urgent: bool, now_s: float
    ) -> Reading:
        lag_s = max(meter.check.lag_s for meter in self.meters.values())
        if_late_s = max(self._unnoticed_lag_s, 1.5 * lag_s)
        is_later, self._lags_s = lag_s > self._lags_s[0], (lag_s, if_late_s)
        # A review mostly tightens a span, which a cut need not wait for.
        for car, due_s in self._reviews_s.items():
            if is_later or (due_s <= now_s and (not is_urgent or car.is_silent(now_s))):
                self._review(car, now_s)
        cars = self._present.copy()
        reading = Reading(latest_s - if_late_s, latest_s - lag_s, latest_s, values, cars)
        is_delayed = now_s - latest_s > _ON_TIME_S
        for car in self._cars:
            if car.heard_s >= latest_s or (is_delayed and car.changed_s >= reading.if_late_s):
                cars.put(car, span_of(car, reading.if_late_s, reading.earliest_s, latest_s))
        return reading

    def _values_by_limit(self, event: LoadReading) -> dict[int, float]:
        meter, current_a = self.meters.get(event.circuit_id), event.current_a
        if meter is None:
            raise Refused(f"circuit: there is no {event.circuit_id!r} in the configuration")
        if event.circuit_id is not None:
            if current_a is None:
                raise Refused("current_a: is required for a circuit's load, for L1, L2 and L3")
            return dict(zip(meter.limits, current_a, strict=True))
        if event.power_kw is None:
            raise Refused("power_kw: is required for a transformer's load")
        return dict(zip(meter.limits, (event.power_kw, *(current_a or ())), strict=False))

    def _with_signs(
        self, event: LoadReading, shown: dict[int, float], meter: Meter
    ) -> dict[int, tuple[float, float]]:
        values = {limit: (value, value) for limit, value in shown.items()}
        power_kw, current_a, volts = event.power_kw, event.current_a, self.site.phase_voltage
        if power_kw is None or current_a is None:
            return values
        meter.gives_signs |= min(current_a) < -_SURELY_NEGATIVE_A
        ratio = power_kw * 1000 / volts / max(sum(current_a), 1e-9)
        is_clear = sum(current_a) > 10 and LOWEST_VOLTAGE - 0.02 < ratio < HIGHEST_VOLTAGE + 0.02
        if is_clear and abs(ratio - self._voltage_ratio) > 0.01:
            ratio = min(max(ratio, LOWEST_VOLTAGE), HIGHEST_VOLTAGE)
            self._voltage_ratio = ratio if abs(ratio - 1) > 0.01 else 1.0
        may_export = meter.check.may_export or power_kw < 0
        if len(meter.limits) >= 3 and may_export and not meter.gives_signs and min(current_a) >= 0:
            twice_a = sum(
                car.ceiling(car.heard_s)[1] or car.reported_kw * car.connection.a_per_kw
                for car in self._cars
                if self.wiring.has_line_to_line and car.connection.is_line_to_line
            )
            signed = signed_currents(current_a, power_kw, volts, twice_a)
            values.update(zip(meter.limits[-3:], signed, strict=True))
        return values

    def _keep(self, meter: Meter, reading: Reading) -> None:
        """Of readings in quick succession, only a few that show a change are worth their cost."""
        readings, apart_s = meter.readings, self.site.charger_timeout_s / _READINGS_PER_TIMEOUT
        if len(readings) > 1 and readings[-1].latest_s - readings[-2].latest_s < apart_s:
            before, last = readings[-2].values, readings[-1]
            has_changed = any(
                limit not in before or abs(value - before[limit][1]) > self._noise(limit)
                for limit, (_, value) in last.values.items()
            )
            if has_changed and len(readings) >= 2 * _READINGS_PER_TIMEOUT:
                # A dip may be the only proof that the base load has fallen.
                has_changed = any(
                    limit in reading.values and value < reading.values[limit][1]
                    for limit, (_, value) in last.values.items()
                    if limit not in before or value < before[limit][1] - self._noise(limit)
                )
            is_replaced = reading.values.keys() >= last.values.keys()
            if is_replaced and not (has_changed or last.cars_in_overload):
                readings.pop()
        readings.append(reading)
        # By now every car that is in touch has reported since.
        settled_s = reading.latest_s - self.site.charger_timeout_s - self.site.reaction_s
        needed_s = min(settled_s, reading.if_late_s)
        while len(readings) > _MOST_READINGS or (
            len(readings) > 1 and readings[1].latest_s < needed_s
        ):
            oldest = readings.popleft()
            for limit in oldest.values:
                self._base_before[limit] = likely_base([oldest], limit, self._base_before[limit])

    def _noise(self, limit: int) -> float:
        return _NOISE_SHARE * self.wiring.limits[limit].maximum

    def _sample(self, meter: Meter, reading: Reading, limit: int) -> Sample:
        """Makes the reading this limit's latest, and notes whether its value has fallen."""
        base, last = self.base(meter, limit), meter.latest.get(limit, reading)
        meter.latest[limit] = reading
        reading.highest_bases[limit] = highest_base(meter.readings, reading, limit)
        self._readings_taken[limit] += 1
        share = min((reading.latest_s - last.latest_s) / _USUAL_OVER_S, 1.0)
        weight = max(1 / self._readings_taken[limit], share)
        self.usual_base[limit] += (base - self.usual_base[limit]) * weight
        (lowest, value), cars, before = reading.values[limit], reading.cars, -math.inf
        falls, size = meter.falls.get(limit, []), last.values[limit][1] - value
        if size > 2 * self._noise(limit):
            believed = meter.check.channels[limit].believed_base
            before = max(base, believed, base_before_fall(meter.readings, last, limit))
            falls.append(new_fall(reading, limit, size, before))
        if falls:
            meter.falls[limit] = still_open(falls, reading)
        if abs(size) >= 1e-9 or last is reading:
            meter.unchanged_since[limit] = reading
        unshown = unshown_rise(meter.unchanged_since[limit], reading, limit)
        floor, high = cars.floor[limit], cars.high_if_stale[limit]
        return Sample(reading.latest_s, value, lowest, floor, high, before, unshown)


def _confirm(meter: Meter, car: CarTimeline, known_s: float) -> None:
    """Corrects the readings since the car's report at `known_s` by its newer ones."""
    floor = floor_since(car, known_s)
    between = [each for each in meter.readings if known_s < each.latest_s <= car.heard_s]
    # Two spans serve them all: one for those that may be older than the earlier report.
    is_steady = bool(between) and car.changed_s < between[0].if_late_s
    early = [each for each in between if is_steady or each.if_late_s < known_s]
    for group in filter(None, (early, between[len(early) :])):
        span = span_of(car, group[0].if_late_s, car.heard_s, group[-1].latest_s)
        for reading in group:
            reading.cars.correct(car, floor, span)
    # A car that says that it draws less may have done so before the latest reading too.
    latest = meter.readings[-1]
    if not between or latest is not between[-1]:
        latest.cars.correct(car, floor_since(car, car.heard_s), None)
