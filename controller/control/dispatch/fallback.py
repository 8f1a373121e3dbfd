"""What each car may draw once its setpoint has expired. Together these are safe without us."""

from controller.control.dispatch.allocation import Budget
from controller.control.dispatch.requests import PowerRequest
from controller.model.commands import Reason
from controller.model.wiring import POWER_LIMIT


def assign_fallbacks(
    requests: list[PowerRequest], blind_room: list[float], now_s: float
) -> set[str]:
    """Shares the blind limit in order of arrival, and returns the chargers whose share changed.

    Like offers, one car's share rises only after another has confirmed that its own has fallen.
    """
    changed: set[str] = set()
    if not blind_room[POWER_LIMIT] or any(
        request.reason is Reason.SHUTDOWN for request in requests
    ):
        return changed
    done = (Reason.COMPLETE, Reason.COST_CAP)
    needy = [request.stay for request in requests if request.reason not in done]
    even_kw = blind_room[POWER_LIMIT] / max(len(needy), 1)
    planned, targets_kw = Budget(blind_room), {}
    for stay in needy:
        fits_kw = planned.fits_kw(stay)[0] - stay.draw.surplus_kw
        target_kw = stay.connection.round_down(
            min(max(even_kw, stay.connection.min_kw), fits_kw + 1e-9)
        )
        planned.take(stay, target_kw + stay.draw.surplus_kw if target_kw else 0.0)
        targets_kw[stay.id] = target_kw

    held = Budget(blind_room)
    for request in requests:
        stay, draw = request.stay, request.stay.draw
        if targets_kw.get(stay.id, 0.0) < draw.fallback_kw - 1e-9:
            draw.set_fallback(targets_kw.get(stay.id, 0.0), now_s)
            changed.add(stay.id)
        held.take(stay, max(draw.fallback_kw, draw.held_fallback_kw))
    for stay in needy:
        draw, target_kw = stay.draw, targets_kw[stay.id]
        more_kw = max(target_kw - max(draw.fallback_kw, draw.held_fallback_kw), 0.0)
        # A silent car may be running on its fallback, so for it a higher one would be a raise.
        may_rise = target_kw > draw.fallback_kw + 1e-9 and draw.is_in_touch(now_s)
        if may_rise and more_kw <= held.fits_kw(stay)[0] + 1e-9:
            held.take(stay, more_kw)
            draw.set_fallback(target_kw, now_s)
            changed.add(stay.id)
    return changed
