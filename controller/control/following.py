"""Bending the cars' wants so that together they draw what the grid calls for."""

from controller.control.wants import Want
from controller.model.commands import Reason

_FLEXIBLE = (Reason.PLAN, Reason.WAITING, Reason.KEEP_AWAKE, Reason.CAR_LIMIT)


def follow(wants: list[Want], target_kw: float) -> None:
    """More goes to the most urgent cars first, and less to those with the most slack.

    No charger with a lowest current is started or paused for it, and no urgent car is lowered.
    """
    rows = []
    for want in sorted(wants, key=lambda want: want.rank):
        want.due_kw = want.stay.hookup.round_up(want.due_kw)
        if want.urgent or want.spare_reason is not Reason.SPARE_ROOM:
            want.due_kw = max(want.due_kw, want.stay.hookup.round_down(want.spare_kw))
        # Room that nobody is due would otherwise be handed out on top of the target.
        want.spare_kw = 0.0
        rows.append((want, _takes_at_most_kw(want)))
    missing_kw = target_kw - sum(min(want.due_kw, most_kw) for want, most_kw in rows)

    for want, most_kw in rows if missing_kw > 0 else reversed(rows):
        if abs(missing_kw) < 0.01:
            break
        stay, hookup = want.stay, want.stay.hookup
        running = want.due_kw > 0 and stay.draw.offer_kw > 0
        if want.reason not in _FLEXIBLE or want.urgent or (hookup.min_kw and not running):
            continue
        takes_kw = min(want.due_kw, most_kw)
        lowest_kw = min(max(hookup.min_kw, stay.record.wish.min_kw), takes_kw)
        rate_kw = min(max(takes_kw + missing_kw, lowest_kw), most_kw)
        if abs(rate_kw - takes_kw) > 0.005:
            want.due_kw = max(hookup.round_down(rate_kw + hookup.kw_per_a / 2), hookup.min_kw)
            want.reason = Reason.REGULATION
            missing_kw -= min(want.due_kw, most_kw) - takes_kw


def _takes_at_most_kw(want: Want) -> float:
    stay, draw = want.stay, want.stay.draw
    settled = draw.low_kw == draw.high_kw
    if settled and draw.reported_kw < draw.offer_kw - 0.05:
        return draw.reported_kw
    return stay.usable_kw
