"""What the exercise of one charger has shown. Field names are those of `--json`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median_low

from controller.config.transformer import ChargerConfig
from controller.devices.exercise.recording import DRAWING_A, Recording
from controller.devices.exercise.steps import Step
from controller.devices.exercise.wiring_check import response_of, wiring_faults
from controller.devices.survey.listener import Verdict
from controller.model.site import PHASES

_FOLLOWED = 0.9
_HALF = 0.5


@dataclass(frozen=True)
class MeterResult:
    meter: str
    """The transformer or circuit that it measures."""
    shown_s: float | None
    change_kw: float | None
    change_a: dict[str, float] | None


@dataclass(frozen=True)
class StepResult:
    """Times count from the command to the first report that showed the change."""

    limit_a: int
    accepted: bool | None
    drawn_a: float
    drawn_kw: float
    car_s: float | None
    meters: list[MeterResult]


@dataclass(frozen=True)
class ExerciseResult:
    transformer: str
    charger: str
    verdict: Verdict
    steps: list[StepResult]
    causes: list[str]
    notes: list[str]


@dataclass
class Remarks:
    faults: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    """Why the exercise proves nothing, or less than it should."""
    notes: list[str] = field(default_factory=list)


def result_of(
    charger: ChargerConfig, steps: Sequence[Step], remarks: Remarks, recording: Recording
) -> ExerciseResult:
    meters = recording.meters_above(charger.id)
    moved = [step for step in steps if step.is_complete and step.has_moved]
    if recording.is_online(charger.id):
        remarks.faults += _limit_faults(steps)
    elif steps and (steps[-1].limit_a or steps[-1].last.current_a >= DRAWING_A):
        remarks.faults.append("it went silent before it confirmed a pause, and may still charge")
    if moved:
        _judge_meters(charger, moved, remarks, recording)
        remarks.faults += _timing_faults(moved, meters, recording)
    elif not (remarks.faults or remarks.gaps):
        remarks.gaps.append("the car drew nothing; it may be full, asleep or on a timer")
    problems = list(filter(None, [recording.problem(charger.id)]))
    verdict: Verdict = "warning" if problems else "ok"
    if remarks.faults or remarks.gaps:
        verdict = "failed" if remarks.faults else "unknown"
    return ExerciseResult(
        recording.site.id,
        charger.id,
        verdict,
        [_step_result(step, meters, recording.site.id) for step in steps],
        [*remarks.faults, *remarks.gaps, *problems],
        remarks.notes,
    )


def _limit_faults(steps: Sequence[Step]) -> Iterator[str]:
    for step in steps:
        last = step.last
        if not step.limit_a and last.current_a >= DRAWING_A:
            yield (
                f"it ignores its limit: told to pause, the car still draws {last.current_a:.1f} A; "
                "unplug the car"
            )
        elif step.overdraws:
            yield f"it ignores its limit: at {step.limit_a} A the car drew {last.current_a:.1f} A"
        elif step.is_accepted is False and (step.is_complete or not step.limit_a):
            yield f"it ignores its limit: sent {step.limit_a} A, it reads back {last.limit_a:g} A"


def _judge_meters(
    charger: ChargerConfig, moved: Sequence[Step], remarks: Remarks, recording: Recording
) -> None:
    above = recording.meters_above(charger.id)
    if not above:
        remarks.notes.append("no meter is above it, so its phases were not checked")
    for circuit_id in recording.readings:
        response, name = response_of(moved, circuit_id), recording.meter_name(circuit_id)
        if circuit_id not in above:
            if response.is_consistent and response.shows_car:
                remarks.faults.append(f"{name} showed the car too; correct the charger's `circuit`")
        elif not response.is_consistent:
            if len(moved) > 1:
                remarks.gaps.append(f"other loads on {name} changed too much; try again")
        elif faults := wiring_faults(charger, moved, response, name):
            remarks.faults += faults
        elif response.by_phase is None:
            remarks.notes.append(f"{name} gives no currents, so the phases were not checked on it")
        elif len(response.phases) == 3:
            remarks.notes.append(
                f"the car loads all three phases of {name}, which hides their order; "
                "a one-phase car shows it"
            )


def _timing_faults(
    moved: Sequence[Step], meters: Sequence[str | None], recording: Recording
) -> Iterator[str]:
    """Reports come only so often, so each delay is the least that they prove.

    Only a pause is held to `reaction_s`, since a car that starts slowly overloads nothing.
    """
    site = recording.site
    pause = next((step for step in moved if not step.limit_a), None)
    shown = {each: pause.meter_crossing(each) for each in meters} if pause else {}
    car = pause.car_crossing(_FOLLOWED) if pause and pause.last.is_measured else None
    # A meter that has shown the pause proves any later report of a draw to be stale.
    car_s = min([car.after_s, *(each.by_s for each in shown.values() if each)]) if car else 0.0
    if car and car_s > site.reaction_s:
        yield (
            f"the car took at least {car_s:.1f} s to pause, but reaction_s is {site.reaction_s:g}; "
            f"raise it to {math.ceil(car.by_s)}"
        )
    for circuit_id in meters:
        name, crossing = recording.meter_name(circuit_id), shown.get(circuit_id)
        least_s, most_s = _lag_s(moved, circuit_id)
        if least_s > site.meter_lag_s:
            yield (
                f"{name} is at least {least_s:.1f} s late, but meter_lag_s is "
                f"{site.meter_lag_s:g}; speed the meter up, or raise it to {math.ceil(most_s)}"
            )
        elif crossing and car_s <= site.reaction_s < crossing.after_s - site.meter_lag_s:
            yield (
                f"{name} still showed the car {crossing.after_s:.1f} s after the pause, which is "
                "later than reaction_s and meter_lag_s allow together; the charger reports too "
                "seldom to tell which is too short, so raise both"
            )


def _lag_s(moved: Sequence[Step], circuit_id: str | None) -> tuple[float, float]:
    """The least and the most by which a meter follows the charger's own report."""
    spans_s = [
        (meter.after_s - car.by_s, meter.by_s - car.after_s)
        for step in moved
        if step.last.is_measured
        and (car := step.car_crossing(_HALF))
        and (meter := step.meter_crossing(circuit_id))
    ]
    if not spans_s:
        return 0.0, 0.0
    return median_low(least for least, _ in spans_s), median_low(most for _, most in spans_s)


def _step_result(step: Step, meters: Sequence[str | None], transformer_id: str) -> StepResult:
    def of_meter(circuit_id: str | None) -> MeterResult:
        crossing, change = step.meter_crossing(circuit_id), step.meter_change(circuit_id)
        by_phase = zip(PHASES, change.current_a or (), strict=False)
        return MeterResult(
            circuit_id or transformer_id,
            round(crossing.by_s, 1) if crossing else None,
            None if change.power_kw is None else round(change.power_kw, 2),
            {phase: round(amperes, 1) for phase, amperes in by_phase} or None,
        )

    car = step.car_crossing(_FOLLOWED)
    return StepResult(
        step.limit_a,
        step.is_accepted,
        round(step.last.current_a, 1),
        round(step.last.power_kw, 2),
        round(car.by_s, 1) if car else None,
        [of_meter(each) for each in meters],
    )
