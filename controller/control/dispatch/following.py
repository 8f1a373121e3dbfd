"""Adjusting the cars' requests so that together they draw what the grid calls for.

The cars that can spare the time form one pool, which sets their own plans aside.
"""

from dataclasses import replace

from controller.control.dispatch.allocation import Budget
from controller.control.dispatch.car_rules import may_start
from controller.control.dispatch.imbalance import room_beside_offers
from controller.control.dispatch.power_request import PowerRequest
from controller.control.estimation.car_timeline import NO_LOAD
from controller.control.estimation.room import Room
from controller.control.grid.regulation import Call, sells_until_s
from controller.control.stays.stay import Stay
from controller.model.commands import Reason
from controller.model.time import Now
from controller.model.wiring import Wiring

_FLEXIBLE = (Reason.PLAN, Reason.WAITING, Reason.KEEP_AWAKE)
_NEGLIGIBLE_KW = 0.01


def following(
    requests: list[PowerRequest], call: Call, room: Room, wiring: Wiring, now: Now
) -> list[PowerRequest]:
    """The power goes to the most urgent cars of the pool first."""
    budget = Budget(room_beside_offers(requests, room, wiring, now.steady_s))
    pool, others, others_kw = [], [], 0.0
    for request in sorted(requests, key=lambda request: request.rank):
        if _is_in_pool(request, now):
            pool.append(request)
            continue
        stay, due_kw = request.stay, _own_offer_kw(request)
        others.append(_with_only(request, due_kw))
        others_kw += _takes_kw(stay, due_kw)
        budget.grow(stay.timeline, NO_LOAD, stay.timeline.load(due_kw))
    lowest_kw = _lowest_offers_kw(
        pool, call.lowest_kw - others_kw, call.highest_kw - others_kw, now
    )
    offers_kw = _offers_kw(pool, lowest_kw, call.target_kw - others_kw, budget)
    return others + [_with_offer(each, offers_kw.get(each.stay, 0.0)) for each in pool]


def _is_in_pool(request: PowerRequest, now: Now) -> bool:
    stay = request.stay
    if request.reason not in _FLEXIBLE or request.urgent or request.proves_rate:
        return False
    if stay.record.plan is None or stay.record.plan.shortfall_kwh or stay.acceptance.is_idle:
        return False
    return now.utc_s < sells_until_s(stay) and not stay.timeline.is_silent(now.steady_s)


def _own_offer_kw(request: PowerRequest) -> float:
    connection = request.stay.connection
    due_kw = connection.round_up(request.due_kw)
    if request.urgent or request.spare_reason is not Reason.SPARE_ROOM:
        return max(due_kw, connection.round_down(request.spare_kw))
    return due_kw


def _lowest_offers_kw(
    pool: list[PowerRequest], lowest_kw: float, highest_kw: float, now: Now
) -> dict[Stay, float]:
    """The cars that take part, each with the offer that no call takes it below.

    No call starts or pauses a charger with a lowest current. So just enough of them run to reach
    `highest_kw`, and few enough to come down to `lowest_kw`.
    """
    floors_kw = {
        stay: _lowest_offer_kw(stay, now)
        for stay in (each.stay for each in pool)
        if not stay.connection.min_kw or stay.offers.kw or stay.never_pause
    }
    lacking_kw = highest_kw - sum(stay.usable_kw for stay in floors_kw)
    excess_kw = sum(floors_kw.values()) - lowest_kw
    for request in reversed(pool) if excess_kw > 0 else ():
        stay = request.stay
        if stay in floors_kw and stay.connection.min_kw and not request.protected:
            is_spare = excess_kw > 0 and lacking_kw + stay.usable_kw <= 0
            if is_spare or excess_kw > floors_kw[stay]:
                lacking_kw, excess_kw = lacking_kw + stay.usable_kw, excess_kw - floors_kw.pop(stay)
    for stay in (each.stay for each in pool):
        if lacking_kw <= 0:
            break
        if stay not in floors_kw and not stay.offers.kw and may_start(stay, now):
            floor_kw = _lowest_offer_kw(stay, now)
            if excess_kw + floor_kw / 2 <= 0:
                floors_kw[stay] = floor_kw
                lacking_kw, excess_kw = lacking_kw - stay.usable_kw, excess_kw + floor_kw
    return floors_kw


def _lowest_offer_kw(stay: Stay, now: Now) -> float:
    connection, lowest_kw = stay.connection, stay.record.wish.min_kw
    if connection.min_kw:
        start_kw = stay.acceptance.lowest_useful_kw(connection, now.steady_s)
        lowest_kw = max(lowest_kw, connection.min_kw, start_kw)
    return connection.round_up(lowest_kw) if lowest_kw else 0.0


def _offers_kw(
    pool: list[PowerRequest], lowest_kw: dict[Stay, float], target_kw: float, budget: Budget
) -> dict[Stay, float]:
    offers_kw, loads, missing_kw = dict(lowest_kw), {}, target_kw
    for stay, offer_kw in lowest_kw.items():
        if offer_kw:
            loads[stay] = budget.grow(stay.timeline, NO_LOAD, stay.timeline.load(offer_kw))
            missing_kw -= _takes_kw(stay, offer_kw)
    for stay in (each.stay for each in pool if each.stay in lowest_kw):
        if missing_kw < _NEGLIGIBLE_KW:
            break
        car, connection, load = stay.timeline, stay.connection, loads.get(stay, NO_LOAD)
        takes_kw = _takes_kw(stay, offers_kw[stay])
        most_kw = min(connection.max_kw, stay.acceptance.useful_offer_kw)
        if takes_kw + missing_kw < _takes_kw(stay, most_kw):
            most_kw = (takes_kw + missing_kw) / stay.acceptance.share + connection.kw_per_a / 2
        offer_kw = connection.round_down(min(most_kw, budget.highest_offer_kw(car, load)[0]))
        if offer_kw > offers_kw[stay]:
            offers_kw[stay] = offer_kw
            budget.grow(car, load, car.load(offer_kw))
            missing_kw -= _takes_kw(stay, offer_kw) - takes_kw
    return offers_kw


def _takes_kw(stay: Stay, offer_kw: float) -> float:
    """A car that has answered its present offer says best what it takes of it."""
    car, offers = stay.timeline, stay.offers
    if offer_kw and offer_kw == offers.kw and car.has_had_time(car.heard_s):
        return car.reported_kw
    return min(offer_kw * stay.acceptance.share, stay.usable_kw)


def _with_offer(request: PowerRequest, offer_kw: float) -> PowerRequest:
    if not (offer_kw or request.due_kw or request.spare_kw or request.unused_kw):
        return request
    return replace(_with_only(request, offer_kw), reason=Reason.REGULATION)


def _with_only(request: PowerRequest, due_kw: float) -> PowerRequest:
    """Room that nobody is due would otherwise be handed out on top of the call."""
    return replace(request, due_kw=due_kw, planned_kw=None, spare_kw=0.0, unused_kw=0.0)
