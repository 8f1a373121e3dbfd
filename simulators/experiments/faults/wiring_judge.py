"""The first aim: no overload that the controller caused, and none that it left for too long."""

import math
from collections import deque

from controller.model.commands import Setpoint
from simulators.experiments.faults import allowances
from simulators.experiments.faults.night import START_S, Night
from simulators.experiments.faults.schedule import BREAKS_THE_LOOP, Kind
from simulators.plant.feeder import Conductor, signed_a
from simulators.plant.plant import Message


class _Watch:
    """One limit. A grid operator's limit is watched as a second one on the transformer."""

    def __init__(self, name: str, conductor: Conductor, recovery_s: float, late_s: float) -> None:
        self.name = name
        self.conductor = conductor
        self.limit = conductor.limit
        self.recovery_s = recovery_s
        self.late_s = late_s
        self.overloaded_s = -math.inf
        """When it was last above its limit, with all that the cars take."""
        self.since_s: float | None = None
        """When the present overload began, or the base load last rose during it."""
        self._bases: deque[tuple[float, float]] = deque()

    def carry(self, start_s: float, end_s: float) -> None:
        base, bases = self.conductor.base, self._bases
        has_risen = bool(bases) and base > bases[-1][1] + 1e-3
        while bases and bases[-1][1] >= base:
            bases.pop()
        bases.append((end_s, base))
        if base + self.conductor.cars > self.limit:
            self.overloaded_s = end_s
        if not self.is_exceeded(base, self.conductor.cars):
            self.since_s = None
        elif self.since_s is None or has_risen:
            self.since_s = start_s

    def is_exceeded(self, base: float, cars: float) -> bool:
        return min(cars, base + cars - self.limit) > allowances.LIMIT_SHARE * self.limit

    def lowest_base(self, since_s: float) -> float:
        return next((base for until_s, base in self._bases if until_s > since_s), 0.0)


class WiringJudge:
    def __init__(self, night: Night) -> None:
        self.breaches: dict[str, str] = {}
        self.overloads = 0
        self._night = night
        self._disturbed_s = -math.inf
        """Until when a lost or late cut keeps an overload from ending."""
        self._offers_kw: dict[str, float] = {}
        self._grid_heard_s = math.inf
        feeder = night.plant.feeder
        self._power = self._watch(feeder.transformer.name, feeder.transformer, None)
        self._grid = self._watch("the grid operator's limit", feeder.transformer, None)
        self._phases = {
            place: self._watch(each.name, each, place[0]) for place, each in feeder.phases.items()
        }
        night.plant.observers.append(self._observe)
        night.when_sent.append(self._judge_setpoint)
        night.when_heard.append(self._hear)

    @property
    def overloaded_s(self) -> float:
        return max(each.overloaded_s for each in (self._power, *self._phases.values()))

    def _watch(self, name: str, conductor: Conductor, circuit_id: str | None) -> _Watch:
        meter = self._night.plant.meters.get(circuit_id)
        if meter is None:
            return _Watch(name, conductor, allowances.UNMETERED_OVERDRAW_S, 0.0)
        behaviour, lag_s = meter.behaviour, self._night.site.meter_lag_s
        recovery_s = allowances.recovery_s(behaviour.period_s, max(behaviour.lag_s, lag_s))
        return _Watch(
            name, conductor, recovery_s, allowances.UNLEARNED_LAG_S * (behaviour.lag_s > lag_s)
        )

    def _hear(self, message: Message) -> None:
        if message[0] == "limit":
            self._grid_heard_s = min(self._grid_heard_s, self._night.now_s)

    def _unseen_since_s(self, now_s: float, *, is_grid: bool) -> float | None:
        """None while the loop works. Otherwise, since when a rise may have gone unanswered.

        The blind limit is safe on any base load, so that is not long ago. A wrong meter need not
        be noticed, though, and nobody has promised that the blind limit fits a grid limit.
        """
        since_s = None
        for fault in self._night.faults:
            is_recent = fault.start_s <= now_s <= fault.end_s + allowances.OUTAGE_S
            if is_recent and fault.kind in BREAKS_THE_LOOP:
                lasting = is_grid or fault.kind is Kind.METER_WRONG
                from_s = fault.start_s if lasting else now_s - allowances.OUTAGE_S
                since_s = min(since_s or math.inf, from_s)
        return since_s

    def _follow_grid_limit(self, now_s: float) -> bool:
        """True while it is to be judged. A daemon with a wrong clock cannot know its hours."""
        night = self._night
        fault = night.active.get(Kind.GRID_LIMIT)
        if fault is None or now_s < self._grid_heard_s:
            return False
        clocks = (each for each in night.faults if each.kind is Kind.CLOCK_WRONG)
        if any(each.start_s <= now_s and each.end_s >= fault.start_s for each in clocks):
            return False
        self._grid.limit = fault.share * night.site.capacity_kw
        return True

    def _observe(self, start_s: float, end_s: float) -> None:
        late_s = (car.late_until_s for car in self._night.plant.cars.values())
        self._disturbed_s = max(self._disturbed_s, *late_s, -math.inf)
        has_grid_limit = self._follow_grid_limit(start_s)
        for watch in (self._power, self._grid, *self._phases.values()):
            was_overloaded = watch.since_s is not None
            watch.carry(start_s, end_s)
            if watch is self._grid and not has_grid_limit:
                watch.since_s = None
            elif watch.since_s is not None:
                self.overloads += not was_overloaded
                self._judge_overload(watch, watch.since_s, end_s)

    def _judge_overload(self, watch: _Watch, since_s: float, now_s: float) -> None:
        is_grid = watch is self._grid
        unseen_s = self._unseen_since_s(now_s, is_grid=is_grid)
        if unseen_s is None and now_s - max(since_s, self._disturbed_s) > watch.recovery_s:
            self._breach(watch, f"stayed overloaded for {now_s - since_s:.0f} s", now_s)
        hidden_s = (unseen_s or now_s) - allowances.HIDDEN_RISE_S
        if is_grid and hidden_s < self._grid_heard_s:
            return
        if watch.is_exceeded(watch.lowest_base(hidden_s), watch.conductor.cars):
            self._breach(watch, "was overloaded with no rise of the base load", now_s)

    def _judge_setpoint(self, setpoint: Setpoint, has_arrived: bool) -> None:
        """A raise must fit beside what the other cars draw, on a base load that could be known."""
        night, now_s = self._night, self._night.now_s
        car = night.plant.cars.get(setpoint.charger_id)
        if car is None or car.visit.session != setpoint.session:
            return
        offer_kw = (setpoint.current_a or 0) * car.kw_per_a if car.kw_per_a else setpoint.power_kw
        last_kw = self._offers_kw.get(setpoint.session, 0.0)
        self._offers_kw[setpoint.session] = offer_kw
        if not has_arrived and offer_kw < car.limit_kw:
            self._disturbed_s = max(self._disturbed_s, now_s + night.site.reaction_s)
        if offer_kw <= max(last_kw, car.limit_kw) + 1e-6:
            return
        night.advance_plant()
        others = [each for each in night.plant.cars.values() if each is not car]
        loads = {self._power: offer_kw + sum(min(c.power_kw, c.limit_kw) for c in others)}
        feeder = night.plant.feeder
        bases_a = feeder.base_a(now_s)
        for place, direction in feeder.path(car.visit.charger_id, car.visit.phases).items():
            cars_a = offer_kw / car.nominal_kw_per_a * direction + sum(
                min(each.current_a, each.limit_kw / each.nominal_kw_per_a)
                * feeder.path(each.visit.charger_id, each.phases_in_use).get(place, 0.0)
                for each in others
            )
            loads[self._phases[place]] = signed_a(bases_a[place] + cars_a) - signed_a(
                bases_a[place]
            )
        known_s = self._unseen_since_s(now_s, is_grid=False) or now_s
        for watch, cars in loads.items():
            base = watch.lowest_base(known_s - watch.recovery_s - watch.late_s)
            if watch.is_exceeded(base, cars):
                self._breach(watch, f"had no room for a raise of {setpoint.charger_id}", now_s)

    def _breach(self, watch: _Watch, what: str, now_s: float) -> None:
        self.breaches.setdefault(watch.name, f"{watch.name} {what} at {now_s - START_S:.1f} s")
