"""What a car may have added to a meter reading, going by its timeline. Nothing is changed here."""

import math
from typing import NamedTuple

from controller.control.estimation.car_timeline import CarTimeline, Report, as_draw, capped, larger
from controller.control.estimation.measurement import NO_DRAW, Draw, highest, lowest


class Span(NamedTuple):
    """What a car may have added to one meter reading."""

    floor: Draw
    """The least since the reading was taken, if the car goes on as it last reported."""
    sure_floor: Draw
    """The least, however late the meter is. Zero until a later report has confirmed it."""
    high: Draw
    """The most, however late the meter is."""
    high_if_stale: Draw


def _is_steady(car: CarTimeline, since_s: float, now_s: float) -> bool:
    """True if its last report tells all that there is to know about that time."""
    return car.changed_s < since_s and car.changed_s <= car.heard_s and not car.is_silent(now_s)


def span_of(car: CarTimeline, if_late_s: float, earliest_s: float, latest_s: float) -> Span:
    """For a reading that was taken between the last two times, or at worst since the first."""
    if car.reports and _is_steady(car, if_late_s, latest_s):
        return _steady_span(car, latest_s)
    around, is_confirmed = [], False
    high = if_stale = NO_DRAW
    for each in _since(car, if_late_s):
        around.append(each)
        high = highest(high, each.high)
        if each.if_stale is not each.high:
            if_stale = highest(if_stale, each.if_stale)
        if is_confirmed := each.at_s >= latest_s:
            break
    begins_s = around[0].at_s if around and around[0].at_s <= if_late_s else -math.inf
    if not is_confirmed or car.offers.history[-1].sent_s > begins_s - car.reaction_s:
        high = highest(high, car.draw(car.offers.highest_kw(if_late_s, latest_s)))
    if not is_confirmed:
        high = highest(high, as_draw(car.ceiling(latest_s)))
    sure = _floor(car, around, if_late_s, latest_s) if is_confirmed else NO_DRAW
    if not car.is_silent(latest_s):
        return Span(floor_since(car, earliest_s), sure, high, highest(if_stale, high))
    # Its setpoint may have run out, and start it again later. So only a rise of the reading that
    # matches its offer is put down to it.
    may_be_stopped = car.offers.expires and not car.uncontrolled_kw
    return Span(NO_DRAW, sure, NO_DRAW if may_be_stopped else high, highest(if_stale, high))


def _steady_span(car: CarTimeline, latest_s: float) -> Span:
    last, before = car.reports[-1], car.reports[-2:][0]
    if last.at_s < latest_s:
        high = highest(last.high, as_draw(car.ceiling(latest_s)))
        return Span(last.floor, NO_DRAW, high, high)
    floor, high = lowest(before.floor, last.floor), highest(before.high, last.high)
    return Span(floor, floor, high, high)


def floor_since(car: CarTimeline, from_s: float) -> Draw:
    """The least that it has drawn, if it goes on as it last reported."""
    if car.lost_track_s >= car.heard_s:
        return NO_DRAW
    return _floor(car, _since(car, from_s), from_s, math.inf)


def next_review_s(car: CarTimeline, lag_s: float, if_late_s: float, now_s: float) -> float:
    """When the span of a new reading can next be tightened, or must be widened."""
    for after_s in (lag_s, if_late_s):
        if car.changed_s + after_s >= now_s:
            return min(car.changed_s + after_s, car.heard_s + car.silent_after_s)
    return max(car.heard_s + car.silent_after_s, now_s + lag_s)


def expected_draw(
    car: CarTimeline, earliest_s: float, latest_s: float, overloaded_s: float
) -> Draw:
    """What the car most likely adds to a reading in an overload that began at the last time.

    Zero if it is silent. One that is starting counts at its offer until it says otherwise.
    """
    offers, draw = car.offers, NO_DRAW
    if car.is_silent(latest_s):
        return draw
    is_settled = offers.history[-1].sent_s + car.reaction_s <= earliest_s
    # A car that fell unasked may have done so long before it said so.
    for each in car.reports[-1:] if is_settled else _since(car, earliest_s):
        draw = highest(draw, each.high)
    if is_settled:
        most = larger(car.load(max(offers.kw, car.uncontrolled_kw)), car.stuck)
        draw = lowest(draw, as_draw(most))
    if (car.is_starting(latest_s) and car.heard_s <= overloaded_s) or not car.reports:
        draw = highest(draw, car.draw(max(offers.kw, offers.held_kw, car.read_back_kw)))
    return draw


def _since(car: CarTimeline, from_s: float) -> list[Report]:
    """The reports after that time, and the last one before it."""
    reports, first = car.reports, len(car.reports) - 1
    while first > 0 and reports[first].at_s > from_s:
        first -= 1
    return reports[max(first, 0) :]


def _floor(car: CarTimeline, reports: list[Report], from_s: float, until_s: float) -> Draw:
    """The lower of the reports on either side, and of the offers between them."""
    if not reports or reports[0].at_s > from_s:
        return NO_DRAW
    first = reports[0]
    floor = first.floor
    for each in reports[1:]:
        if each.follows_gap or not each.floor[0]:
            return NO_DRAW
        floor = lowest(floor, each.floor)
    lowest_kw = car.offers.lowest_kw(first.at_s, until_s)
    return floor if lowest_kw == math.inf else lowest(floor, capped(first, lowest_kw))
