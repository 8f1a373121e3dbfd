"""The order of an exercise. It does no I/O: each `yield` waits for the devices' next reports."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence

from controller.config.transformer import ChargerConfig
from controller.devices.exercise.recording import DRAWING_A, CarReport, Recording
from controller.devices.exercise.results import ExerciseResult, Remarks, result_of
from controller.devices.exercise.room import Room, room_for
from controller.devices.exercise.steps import READINGS_PER_LEVEL, Level, Step
from controller.model.time import Clock

_MORE_A, _LEAST_MORE_A = 4, 2
_CAR_IS_SHOWN_S = 45.0
"""An idle OpenEVSE, and a station that shows its car only in a status, both need over 30 s."""
_CAR_STARTS_S = 120.0
_CAR_FOLLOWS_S = 45.0
_STEADY_A, _STEADY_S = 0.5, 3.0
_OVERLOAD_A = 0.5


class _Stopped(Exception):
    """The exercise of a charger cannot go on. The text says why."""


class Procedure:
    def __init__(
        self,
        recording: Recording,
        limits_a: dict[str, int],
        clock: Clock,
        base_load_kw: float,
        say: Callable[[str], None],
    ) -> None:
        """It writes each charger's limit to `limits_a`, and tells its progress to `say`."""
        self.results: list[ExerciseResult] = []
        self._recording = recording
        self._site = recording.site
        self._limits_a = limits_a
        self._clock = clock
        self._base_load_kw = base_load_kw
        self._say = say
        self._follows_s = _CAR_FOLLOWS_S + 3 * self._site.reaction_s

    def run(self, chargers: Sequence[ChargerConfig], timeout_s: float) -> Iterator[None]:
        """`timeout_s` is how long the chargers may take to connect."""
        recording, began_s = self._recording, self._now_s
        self._say(f"Pausing the chargers of {self._site.id}, and waiting for a steady load.")
        yield from self._wait(lambda: all(recording.is_online(c.id) for c in chargers), timeout_s)
        online = [each.id for each in chargers if recording.is_online(each.id)]
        yield from self._wait(lambda: all(map(recording.latest, online)), _CAR_IS_SHOWN_S)
        yield from self.pause_all(self._follows_s)
        if any(map(recording.latest, online)):
            yield from self._wait_for_late_meters(began_s)
        for charger in chargers:
            steps: list[Step] = []
            remarks = Remarks()
            try:
                yield from self._exercise(charger, steps, remarks)
            except _Stopped as stopped:
                remarks.gaps.append(str(stopped))
            if self._limits_a.get(charger.id):
                yield from self._pause_after_stop(charger, steps)
            self.results.append(result_of(charger, steps, remarks, recording))

    def pause_all(self, timeout_s: float) -> Generator[None, None, bool]:
        """True once every charger with a car has confirmed its pause."""
        was_raised = any(self._limits_a.values())
        self._limits_a.clear()
        # The last report may be from before the raise.
        yield from self._wait(lambda: not was_raised, self._site.reaction_s)
        return (yield from self._wait(lambda: not self.unpaused(), timeout_s))

    def unpaused(self) -> list[str]:
        reports = {name: self._recording.latest(name) for name in self._recording.stays}
        return [name for name, report in reports.items() if report and not _is_paused(report)]

    def _exercise(
        self, charger: ChargerConfig, steps: list[Step], remarks: Remarks
    ) -> Iterator[None]:
        self._check_ready(charger)
        if charger.id in self.unpaused():
            steps.append(self._begin(charger, 0))
            return
        room, lowest_a = self._room(charger), charger.min_current_a
        if room.current_a < lowest_a:
            raise _Stopped(
                f"{room.limit} has room for {max(room.current_a, 0):.1f} A, and the lowest current "
                f"is {lowest_a} A; switch off other loads, and try again"
            )
        yield from self._step(charger, lowest_a, room, steps)
        room = min(room, self._room(charger))
        more_a = min(lowest_a + _MORE_A, charger.max_current_a, math.floor(room.current_a))
        if more_a >= lowest_a + _LEAST_MORE_A:
            yield from self._step(charger, more_a, room, steps)
        else:
            remarks.notes.append(f"more than {lowest_a} A was not tried, for lack of room")
        yield from self._step(charger, 0, room, steps)

    def _step(
        self, charger: ChargerConfig, limit_a: int, room: Room, steps: list[Step]
    ) -> Iterator[None]:
        steps.append(step := self._begin(charger, limit_a))
        is_start = limit_a and step.before.current_a < DRAWING_A
        patience_s = _CAR_STARTS_S if is_start else self._follows_s

        def car_is_done() -> bool:
            if self._recording.latest(charger.id) is None:
                steps.pop()
                raise _Stopped("the car was unplugged before the end")
            self._update(charger, step)
            if limit_a:
                self._check_safe(charger, step, room)
            return _has_settled(step)

        def meters_are_done() -> bool:
            car_is_done()
            meters = self._recording.meters_above(charger.id)
            return not step.has_moved or all(_has_shown(step, each) for each in meters)

        yield from self._wait(car_is_done, patience_s)
        yield from self._wait(meters_are_done, self._site.meter_timeout_s)
        step.is_complete = True
        if step.overdraws or (limit_a and (step.last.limit_a or 0) > limit_a + 0.5):
            raise _Stopped("it was stopped, because the charger does not keep to its limit")

    def _pause_after_stop(self, charger: ChargerConfig, steps: list[Step]) -> Iterator[None]:
        self._limits_a[charger.id] = 0
        if self._recording.latest(charger.id) is None:
            return
        steps.append(step := self._begin(charger, 0))
        yield from self._wait(lambda: False, self._site.reaction_s)
        yield from self.pause_all(self._follows_s)
        self._update(charger, step)
        if self._recording.latest(charger.id) is None:
            steps.pop()
        # The next charger's exercise must not see this car's end on a late meter.
        yield from self._wait_for_late_meters(self._now_s)

    def _begin(self, charger: ChargerConfig, limit_a: int) -> Step:
        self._say(f"{charger.id}: {f'{limit_a} A' if limit_a else 'pause'}")
        self._limits_a[charger.id] = limit_a
        readings = self._recording.readings
        return Step(
            limit_a,
            began_s=self._now_s,
            before=self._recording.reports[charger.id][-1],
            levels_before={each: Level.of(readings[each]) for each in readings},
            first_report=len(self._recording.reports[charger.id]),
            reports=[],
            readings={each: [] for each in readings},
        )

    def _update(self, charger: ChargerConfig, step: Step) -> None:
        recording = self._recording
        if reports := recording.reports[charger.id]:
            step.reports = reports[step.first_report :]
        for circuit_id, readings in recording.readings.items():
            step.readings[circuit_id] = [each for each in readings if each.at_s > step.began_s]

    def _check_ready(self, charger: ChargerConfig) -> None:
        recording = self._recording
        if not recording.is_online(charger.id):
            raise _Stopped("it is not connected; check its power and network, or raise --timeout-s")
        if recording.latest(charger.id) is None:
            raise _Stopped("it reports no car; plug in one that is not full, and show any tag")
        for circuit_id in recording.meters_above(charger.id):
            if recording.fresh_reading(circuit_id, self._now_s) is None:
                causes = "".join(f". {each}" for each in recording.problems.values())
                name = recording.meter_name(circuit_id)
                raise _Stopped(f"{name} is silent, so the room is unknown{causes}")

    def _check_safe(self, charger: ChargerConfig, step: Step, room_at_start: Room) -> None:
        self._check_ready(charger)
        if (condition := self._recording.conditions[charger.id]).blocked:
            raise _Stopped(condition.problem)
        room = min(room_at_start, self._room(charger))
        if step.last.current_a > room.current_a + _OVERLOAD_A:
            raise _Stopped(f"it was stopped, because {room.limit} ran out of room")

    def _room(self, charger: ChargerConfig) -> Room:
        return room_for(charger, self._recording, self._base_load_kw, self._now_s)

    def _wait_for_late_meters(self, since_s: float) -> Iterator[None]:
        """Until even the latest meter that the daemon would accept shows the cars as paused."""
        recording = self._recording
        stopped = recording.reports.keys() - set(self.unpaused())
        reports = (each for name in stopped for each in recording.reports[name])
        since_s = max([since_s, *(each.at_s for each in reports if not _is_paused(each))])
        wait_s = max(self._site.reaction_s, self._site.meter_timeout_s * bool(recording.readings))
        yield from self._wait(lambda: False, since_s + wait_s - self._now_s)

    def _wait(self, is_done: Callable[[], bool], timeout_s: float) -> Generator[None, None, bool]:
        deadline_s = self._now_s + timeout_s
        while not is_done():
            if self._now_s >= deadline_s:
                return False
            yield
        return True

    @property
    def _now_s(self) -> float:
        return self._clock.now().steady_s


def _is_paused(report: CarReport) -> bool:
    return report.current_a < DRAWING_A and not report.limit_a


def _has_settled(step: Step) -> bool:
    last = step.last
    if not step.limit_a:
        return bool(step.reports) and _is_paused(last)
    if not step.has_moved or (step.is_accepted is False and not step.overdraws):
        return False
    steady_since_s = last.at_s
    for report in reversed(step.reports):
        if abs(report.current_a - last.current_a) > _STEADY_A:
            break
        steady_since_s = report.at_s
    return last.at_s - steady_since_s >= _STEADY_S


def _has_shown(step: Step, circuit_id: str | None) -> bool:
    if (crossing := step.meter_crossing(circuit_id)) is None:
        return False
    since = [r for r in step.readings[circuit_id] if r.at_s - step.began_s >= crossing.by_s]
    return len(since) >= READINGS_PER_LEVEL
