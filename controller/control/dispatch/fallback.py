"""What each car may draw once its setpoint has expired. Together these are safe without us."""

from controller.control.dispatch.allocation import Budget
from controller.control.dispatch.power_request import PowerRequest
from controller.control.estimation.car_timeline import NO_LOAD
from controller.model.commands import Reason
from controller.model.wiring import POWER_LIMIT

_SMALLEST_RAISE_SHARE = 0.05


def new_fallbacks_kw(
    requests: list[PowerRequest], room: list[float], now_s: float
) -> dict[str, float]:
    """Shares the room in order of arrival, and returns the shares that change, by charger.

    Like offers, one car's share rises only after another has confirmed that its own has fallen.
    """
    if not room[POWER_LIMIT]:
        return {each.stay.id: 0.0 for each in requests if each.stay.offers.fallback_kw}
    if any(request.reason is Reason.SHUTDOWN for request in requests):
        return {}
    done = (Reason.COMPLETE, Reason.COST_CAP)
    needy = [request.stay for request in requests if request.reason not in done]
    even_kw = room[POWER_LIMIT] / max(len(needy), 1)
    planned, targets_kw = Budget(room), {}
    for stay in needy:
        car, connection = stay.timeline, stay.connection
        fits_kw, _ = planned.highest_offer_kw(car, NO_LOAD)
        targets_kw[stay.id] = connection.round_down(min(max(even_kw, connection.min_kw), fits_kw))
        planned.grow(car, NO_LOAD, car.load(targets_kw[stay.id]))

    changes_kw, held, loads = {}, Budget(room), {}
    for stay in (request.stay for request in requests):
        car, offers = stay.timeline, stay.offers
        if targets_kw.get(stay.id, 0.0) < offers.fallback_kw - 1e-6:
            changes_kw[stay.id] = targets_kw.get(stay.id, 0.0)
        most_kw = max(offers.fallback_kw, offers.held_fallback_kw)
        loads[stay.id] = held.grow(car, NO_LOAD, car.load(most_kw))
    for stay in needy:
        car, target_kw = stay.timeline, targets_kw[stay.id]
        is_higher = target_kw > stay.offers.fallback_kw * (1 + _SMALLEST_RAISE_SHARE)
        # A silent car may be running on its fallback, so for it a higher one would be a raise.
        may_rise = is_higher and not car.is_silent(now_s)
        if may_rise and target_kw <= held.highest_offer_kw(car, loads[stay.id])[0] + 1e-6:
            held.grow(car, loads[stay.id], car.load(target_kw))
            changes_kw[stay.id] = target_kw
    return changes_kw
