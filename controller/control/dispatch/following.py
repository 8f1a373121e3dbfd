"""Adjusting the cars' requests so that together they draw what the grid calls for."""

from dataclasses import replace

from controller.control.dispatch.power_request import PowerRequest
from controller.model.commands import Reason

_FLEXIBLE = (Reason.PLAN, Reason.WAITING, Reason.KEEP_AWAKE)


def following(requests: list[PowerRequest], target_kw: float) -> list[PowerRequest]:
    """More goes to the most urgent cars first, and less to those with the most slack.

    No charger with a lowest current is started or paused for it, and no urgent car is lowered.
    """
    rows = []
    for request in sorted(requests, key=lambda request: request.rank):
        connection = request.stay.connection
        due_kw = connection.round_up(request.due_kw)
        if request.urgent or request.spare_reason is not Reason.SPARE_ROOM:
            due_kw = max(due_kw, connection.round_down(request.spare_kw))
        # Room that nobody is due would otherwise be handed out on top of the target.
        adjusted = replace(request, due_kw=due_kw, spare_kw=0.0, unused_kw=0.0)
        rows.append((adjusted, _takes_at_most_kw(request)))
    missing_kw = target_kw - sum(min(request.due_kw, most_kw) for request, most_kw in rows)

    for request, most_kw in rows if missing_kw > 0 else reversed(rows):
        if abs(missing_kw) < 0.01:
            break
        stay, connection = request.stay, request.stay.connection
        running = request.due_kw > 0 and stay.offers.kw > 0
        if request.reason not in _FLEXIBLE or request.urgent or (connection.min_kw and not running):
            continue
        takes_kw = min(request.due_kw, most_kw)
        lowest_kw = min(max(connection.min_kw, stay.record.wish.min_kw), takes_kw)
        rate_kw = min(max(takes_kw + missing_kw, lowest_kw), most_kw)
        if abs(rate_kw - takes_kw) > 0.005:
            nearest_kw = connection.round_down(rate_kw + connection.kw_per_a / 2)
            request.due_kw, request.reason = max(nearest_kw, connection.min_kw), Reason.REGULATION
            missing_kw -= min(request.due_kw, most_kw) - takes_kw
    return [request for request, _ in rows]


def _takes_at_most_kw(request: PowerRequest) -> float:
    stay, timeline = request.stay, request.stay.timeline
    if timeline.has_had_time(timeline.heard_s) and timeline.reported_kw < stay.offers.kw - 0.05:
        return timeline.reported_kw
    return stay.usable_kw
