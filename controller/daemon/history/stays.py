"""What each car of one transformer was asked for, was offered and drew, over its stay."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from controller.daemon.history.load import LONGEST_HOLD_S
from controller.model.commands import Reason, Receipt
from controller.model.past import NOT_RECORDED, Asked, StayKey, Step, Trace
from controller.model.status import CarStatus, Status
from controller.model.time import HOUR_S

MOST_STEPS = 120
MOST_WISHES = 30
_SHORTEST_STEP_S = 300
_SAME_RATE_SHARE = 0.1
_SAME_RATE_KW = 0.3
_SAME_WISH_KWH = 0.5
_RECEIPT_COMES_WITHIN_S = HOUR_S


def key_of(stay: CarStatus | Receipt) -> StayKey:
    charger_id = stay.id if isinstance(stay, CarStatus) else stay.charger_id
    return StayKey(int(stay.arrival.timestamp()), charger_id, stay.session)


@dataclass(slots=True)
class _Open:
    trace: Trace
    drawn_kwh: float
    """The sum of the trace's steps."""
    car: CarStatus
    limited_by: str | None
    seen_s: float


class StayTracer:
    def __init__(self, stored: Mapping[StayKey, Trace] = {}) -> None:
        """`stored` has the traces that an earlier process has begun."""
        self._stored = dict(stored)
        self._open: dict[StayKey, _Open] = {}
        self._changed: dict[StayKey, Trace] = {}

    def add(self, status: Status, limited_by: Mapping[str, str]) -> None:
        """A car's offer and state hold until the next status."""
        now_s = status.time.timestamp()
        for car in status.cars:
            key, limit = key_of(car), limited_by.get(car.id)
            if car.reason is Reason.RESTING and status.health.meter == "silent":
                car = replace(car, reason=Reason.METER_SILENT)  # The cause of its pause.
            if (stay := self._open.get(key)) is None:
                trace = self._stored.pop(key, None) or Trace()
                drawn_kwh = sum(step.drawn_kwh for step in trace.steps)
                stay = self._open[key] = _Open(trace, drawn_kwh, car, limit, now_s)
            _advance(stay, int(now_s) - key.arrival_s, car.delivered_kwh, car)
            _note_wish(stay.trace.asked, car, int(now_s), key.arrival_s)
            stay.car, stay.limited_by, stay.seen_s = car, limit, now_s
            self._changed[key] = stay.trace
        if len(self._open) > len(status.cars):
            oldest_s = now_s - _RECEIPT_COMES_WITHIN_S
            self._open = {key: it for key, it in self._open.items() if it.seen_s > oldest_s}

    def close(self, receipt: Receipt) -> None:
        if (stay := self._open.pop(key := key_of(receipt), None)) is not None:
            steps, left_s = stay.trace.steps, int(receipt.departure.timestamp()) - key.arrival_s
            _advance(stay, max(left_s, 1), receipt.energy_kwh, stay.car)
            _correct(steps, receipt.energy_kwh - stay.drawn_kwh)
            self._changed[key] = stay.trace

    def unstored(self) -> dict[StayKey, Trace]:
        return {key: _rounded(trace) for key, trace in self._changed.items()}

    def mark_stored(self) -> None:
        self._changed = {}


def _advance(stay: _Open, end_s: int, delivered_kwh: float, latest: CarStatus) -> None:
    steps, car = stay.trace.steps, stay.car
    seconds = end_s - (steps[-1].end_s if steps else 0)
    if seconds <= 0:
        return
    drawn_kwh = max(delivered_kwh - stay.drawn_kwh, 0.0)
    stay.drawn_kwh += drawn_kwh
    if seconds > LONGEST_HOLD_S:
        step = Step(end_s, 0.0, drawn_kwh, NOT_RECORDED)
    else:
        # The wait for the first plan is over in a moment, and not worth a step.
        car = latest if car.reason == "awaiting-plan" else car
        state = _state(car, stay.limited_by)
        limit = stay.limited_by if state in ("limit", "meter-silent") else None
        step = Step(end_s, car.setpoint_kw * seconds / HOUR_S, drawn_kwh, state, limit)
    if steps and _continues(steps, step, seconds, car.power_kw):
        steps[-1] = _joined(steps[-1], step, step)
        return
    steps.append(step)
    if len(steps) > MOST_STEPS:
        _join_shortest(steps)


def _state(car: CarStatus, limited_by: str | None) -> str:
    if car.silent:
        return "charger-silent"
    # A plan that has too little room is followed, and the limit is still the reason.
    is_held = limited_by and car.shortfall_kwh and car.setpoint_kw < 0.9 * car.max_kw
    return "limit" if is_held and car.reason in ("plan", "waiting", "urgent") else car.reason.value


def _continues(steps: list[Step], step: Step, seconds: int, power_kw: float) -> bool:
    last = steps[-1]
    if (last.state, last.limited_by) != (step.state, step.limited_by):
        return False
    length_s = _length_s(steps, len(steps) - 1)
    rates_kw = [
        (last.offered_kwh / length_s * HOUR_S, step.offered_kwh / seconds * HOUR_S),
        (last.drawn_kwh / length_s * HOUR_S, power_kw),
    ]
    return length_s < _SHORTEST_STEP_S or all(
        math.isclose(*pair, rel_tol=_SAME_RATE_SHARE, abs_tol=_SAME_RATE_KW) for pair in rates_kw
    )


def _length_s(steps: list[Step], index: int) -> int:
    return steps[index].end_s - (steps[index - 1].end_s if index else 0)


def _joined(first: Step, second: Step, named_after: Step) -> Step:
    return Step(
        second.end_s,
        first.offered_kwh + second.offered_kwh,
        first.drawn_kwh + second.drawn_kwh,
        named_after.state,
        named_after.limited_by,
    )


def _join_shortest(steps: list[Step]) -> None:
    """The two neighbours that are shortest together. The last step is still growing."""
    lengths_s = [_length_s(steps, index) for index in range(len(steps) - 1)]
    index = min(range(len(lengths_s) - 1), key=lambda n: lengths_s[n] + lengths_s[n + 1])
    longer = steps[index + (lengths_s[index + 1] > lengths_s[index])]
    steps[index : index + 2] = [_joined(steps[index], steps[index + 1], longer)]


def _correct(steps: list[Step], more_kwh: float) -> None:
    """The final count can differ from the estimates, and the steps must add up to the receipt."""
    for index, step in reversed(list(enumerate(steps))):
        change_kwh = max(more_kwh, -step.drawn_kwh)
        steps[index] = step._replace(drawn_kwh=step.drawn_kwh + change_kwh)
        more_kwh -= change_kwh


def _note_wish(asked: list[Asked], car: CarStatus, now_s: int, arrival_s: int) -> None:
    wish = Asked(
        max(now_s - arrival_s, 0) if asked else 0,
        int(car.departure.timestamp()) - arrival_s,
        car.wanted_kwh,
        car.departure_guessed,
        car.energy_guessed,
        car.charge_now,
    )
    if asked:
        # Guesses change with every plan, and only the first one is kept.
        last = asked[-1]
        is_same_kwh = wish.energy_guessed or abs(wish.wanted_kwh - last.wanted_kwh) < _SAME_WISH_KWH
        same = wish._replace(since_s=last.since_s, wanted_kwh=last.wanted_kwh)
        if wish.departure_guessed:
            same = same._replace(departure_s=last.departure_s)
        if is_same_kwh and same == last:
            return
    asked.append(wish)
    if len(asked) > MOST_WISHES:
        del asked[MOST_WISHES // 2]


def _rounded(trace: Trace) -> Trace:
    steps = [
        Step(end_s, round(offered_kwh, 4), round(drawn_kwh, 4), state, limited_by)
        for end_s, offered_kwh, drawn_kwh, state, limited_by in trace.steps
    ]
    return Trace(trace.asked, steps)
