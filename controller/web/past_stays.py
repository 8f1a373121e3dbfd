"""A past stay as the history shows it: what was asked, offered and drawn, and why it was short."""

from dataclasses import dataclass
from datetime import datetime

from controller.model.commands import Receipt, ShortfallReason
from controller.model.past import NOT_RECORDED, Trace
from controller.model.time import HOUR_S, to_datetime

_BECAUSE: dict[ShortfallReason, str] = {
    "left-early": "it left before its departure time, while charging was still planned",
    "too-little-time": "it cannot charge that much in the time that it had",
    "limit": "there was too little room under {limit}",
    "peak": "it was held back to keep the month's peak charge low",
    "cost-cap": "its driver's cost cap was reached",
    "meter-silent": "a meter was silent or not believed, so charging was held back",
    "charger": "its charger had a fault, or could not be reached",
    "car": "it took less than it was offered; it may have been full, asleep, or on its own timer",
    "daemon-stopped": "the daemon was not running",
}


@dataclass(frozen=True, slots=True)
class StayWish:
    since: datetime
    departure: datetime
    wanted_kwh: float
    departure_guessed: bool
    energy_guessed: bool
    charge_now: bool


@dataclass(frozen=True, slots=True)
class StayStep:
    start: datetime
    end: datetime
    offered_kw: float | None
    """Both powers are means. None while the daemon was not recording."""
    drawn_kw: float
    delivered_kwh: float
    """Since plug-in, at the step's end."""
    state: str
    """A setpoint's reason, `charger-silent`, or `not-recorded`."""
    limited_by: str | None


def wishes(trace: Trace, arrival_s: int) -> list[StayWish]:
    return [
        StayWish(to_datetime(arrival_s + each[0]), to_datetime(arrival_s + each[1]), *each[2:])
        for each in trace.asked
    ]


def steps(trace: Trace, arrival_s: int) -> list[StayStep]:
    found, start_s, delivered_kwh = [], 0, 0.0
    for step in trace.steps:
        hours = max(step.end_s - start_s, 1) / HOUR_S
        delivered_kwh += step.drawn_kwh
        found.append(
            StayStep(
                to_datetime(arrival_s + start_s),
                to_datetime(arrival_s + step.end_s),
                None if step.state == NOT_RECORDED else round(step.offered_kwh / hours, 2),
                round(step.drawn_kwh / hours, 2),
                round(delivered_kwh, 3),
                step.state,
                step.limited_by,
            )
        )
        start_s = step.end_s
    return found


def explanation(receipt: Receipt, recorded: list[StayStep], is_guessed: bool = False) -> str:
    if not receipt.shortfall_kwh:
        verdict = "Nobody had said how much it needed" if is_guessed else "It was not short"
        return f"The car drew {receipt.energy_kwh:.1f} kWh. {verdict}."
    held_s: dict[str, float] = {}
    for step in recorded:
        if step.state == "limit" and step.limited_by:
            seconds = (step.end - step.start).total_seconds()
            held_s[step.limited_by] = held_s.get(step.limited_by, 0.0) + seconds
    name = max(held_s, key=held_s.__getitem__, default=None)
    what = "assumed for it" if is_guessed else "asked for"
    text = f"The car left {receipt.shortfall_kwh:.1f} kWh short of the "
    text += f"{receipt.wanted_kwh:.1f} kWh {what}"
    if receipt.shortfall_reason is None or receipt.shortfall_reason not in _BECAUSE:
        return f"{text}. The reason was not recorded."
    limit = f"the limit of {name}" if name else "the site's limits"
    return f"{text}, because {_BECAUSE[receipt.shortfall_reason].format(limit=limit)}."
