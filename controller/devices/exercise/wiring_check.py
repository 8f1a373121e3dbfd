"""Whether a meter showed a car as the configuration says it should.

Other loads come and go during an exercise, so each figure is the median over its steps.
"""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from controller.config.transformer import ChargerConfig
from controller.devices.exercise.steps import NOTICEABLE_A, Step
from controller.model.site import PHASES, Phase

_SHOWN = 0.5
_RIGHT_SHARE = (0.7, 1.35)
_AGREEMENT = 0.4


class Response(NamedTuple):
    """A meter's change as a share of the car's. It is 1 where the meter sees the car rightly."""

    power: float | None
    by_phase: dict[Phase, float] | None
    is_consistent: bool
    """At least two steps agree on it."""

    @property
    def phases(self) -> list[Phase]:
        return [phase for phase, share in (self.by_phase or {}).items() if abs(share) >= _SHOWN]

    @property
    def shows_car(self) -> bool:
        return bool(self.phases) if self.by_phase else abs(self.power or 0.0) >= _SHOWN / 2


def response_of(steps: Sequence[Step], circuit_id: str | None) -> Response:
    """`steps` are those in which the car's draw changed."""
    changes = [(step, step.meter_change(circuit_id)) for step in steps]
    powers = [
        [change.power_kw / step.change_kw]
        for step, change in changes
        if change.power_kw is not None and step.change_kw
    ]
    currents = [
        [amperes / step.change_a for amperes in change.current_a]
        for step, change in changes
        if change.current_a is not None
    ]
    samples = currents or powers
    medians = [median(column) for column in zip(*samples, strict=True)]
    agreeing = [
        sample
        for sample in samples
        if all(
            abs(a - b) <= _AGREEMENT * max(abs(b), 1) for a, b in zip(sample, medians, strict=True)
        )
    ]
    return Response(
        median(each[0] for each in powers) if powers else None,
        dict(zip(PHASES, medians, strict=True)) if currents else None,
        is_consistent=len(agreeing) >= 2,
    )


def expected_phases(charger: ChargerConfig, steps: Sequence[Step], shown: int) -> list[Phase]:
    """In the order of the terminals. Unless those are measured, a car uses the first `shown`."""
    terminals_a = max((step.last for step in steps), key=lambda each: each.current_a).terminals_a
    if len(charger.phases) < 3:
        return list(charger.phases)
    if terminals_a is None:
        return list(charger.phases[: max(shown, 1)])
    least_a = max(max(terminals_a) / 2, NOTICEABLE_A)
    return [p for p, amperes in zip(charger.phases, terminals_a, strict=True) if amperes >= least_a]


def wiring_faults(
    charger: ChargerConfig, steps: Sequence[Step], response: Response, meter: str
) -> list[str]:
    """For a meter above the charger, which `meter` names."""
    if not response.shows_car:
        return [
            f"{meter} did not show the car; check that it measures this charger, that its clamps "
            "are closed, and that it is not later than meter_timeout_s"
        ]
    faults, shown = [], response.phases
    expected = expected_phases(charger, steps, len(shown))
    if response.by_phase and set(shown) != set(expected):
        advice = "correct the phase order in the charger's `phases`, or in the meter's"
        if set(shown) < set(expected):
            advice = "check the clamps of the missing phases"
        faults.append(
            f"the car should load {_listed(expected)}, but {meter} showed it on {_listed(shown)}; "
            f"{advice}"
        )
    return faults + _sign_and_scale_faults(steps, response, meter)


def _sign_and_scale_faults(steps: Sequence[Step], response: Response, meter: str) -> list[str]:
    least, most = _RIGHT_SHARE
    shares = {phase: (response.by_phase or {})[phase] for phase in response.phases}
    falling = [phase for phase, share in shares.items() if share < 0]
    power = response.power
    is_power_right = power is not None and least <= power <= most
    if falling and is_power_right:
        return [
            f"the current on {_listed(falling)} of {meter} fell as the car drew more, while its "
            "power rose; it gives no sign for export, so try again when nothing generates"
        ]
    if falling:
        return [
            f"{meter} fell on {_listed(falling)} as the car drew more: a clamp is reversed, or is "
            "paired with another phase's voltage; correct it, because it hides load"
        ]
    # Without the charger's own currents, the car's phases and so its amperes are not known.
    has_currents = shares and all(step.last.terminals_a for step in steps)
    wrong = [share for share in shares.values() if has_currents and not least <= share <= most]
    if power is not None and not is_power_right and not wrong:
        # A charger that measures one of three phases takes every car to use all three.
        if shares and not has_currents and least <= power * 3 / len(shares) <= most:
            return []
        if power < least:
            return [
                f"the power of {meter} changed by {power:.0%} of the car's: a clamp is reversed, "
                "or is paired with another phase's voltage, or its scale is wrong"
            ]
        wrong = [power]
    if wrong:
        return [
            f"{meter} changed by {wrong[0]:.0%} of what the charger reports; check the meter's "
            "scale or transformer ratio, and that the charger keeps to its limit"
        ]
    return []


def _listed(phases: Sequence[Phase]) -> str:
    return " and ".join(sorted(phases))
