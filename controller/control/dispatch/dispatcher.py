"""The only source of setpoints. Decreases go out at once; increases wait until there is room."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.control.dispatch.allocation import PEAK, Budget, Share
from controller.control.dispatch.fallback import new_fallbacks_kw
from controller.control.dispatch.imbalance import allocate_in_balance, with_imbalance
from controller.control.dispatch.power_request import PowerRequest
from controller.control.dispatch.reach import within_reach
from controller.control.estimation.car_timeline import NO_LOAD
from controller.control.estimation.room import Room
from controller.control.stays.stay import Stay
from controller.model.commands import Reason, Setpoint
from controller.model.site import Transformer
from controller.model.time import Now
from controller.model.wiring import POWER_LIMIT, Wiring

_SMALLEST_RAISE_KW = 0.05
_REPEATS_PER_VALIDITY = 3


class Order(NamedTuple):
    """A setpoint to send, with its two rates before rounding."""

    stay: Stay
    setpoint: Setpoint
    offer_kw: float
    fallback_kw: float


@dataclass(frozen=True, slots=True)
class Decision:
    orders: list[Order] = field(default_factory=list)
    """Decreases first."""
    raises_pending: bool = False
    """Some car waits for room, which the next report from another may free."""
    ramp_ready_s: float = -math.inf
    allocated: list[float] | None = None
    """The load of the allocation on each constraint."""
    holds_cars_back: bool = True

    def still_fits(self, room: Room) -> bool:
        """True if the room calls for no decrease."""
        if self.allocated is None or self.allocated[POWER_LIMIT] > room.below_peak_kw:
            return False
        return all(load <= most for load, most in zip(self.allocated, room.to_keep, strict=True))


def dispatch(
    requests: list[PowerRequest], room: Room, wiring: Wiring, last: Decision, now: Now
) -> Decision:
    """Changes nothing that it is given. The caller adds each order to its stay."""
    site, now_s = wiring.transformer, now.steady_s
    fallbacks_kw = new_fallbacks_kw(requests, room.for_fallbacks, now_s)
    if len(wiring.constraints) > 1:
        requests = [within_reach(request, room) for request in requests]
    shares, budget = allocate_in_balance(requests, room, wiring, now_s)
    may_raise = now_s >= last.ramp_ready_s
    raises_kw = _raises_kw(shares, room, wiring, now_s) if may_raise else {}

    lowered: list[Order] = []
    others: list[Order] = []
    raised_kw, raises_pending = 0.0, False
    for share in shares:
        stay = share.request.stay
        offers = stay.offers
        is_lowered = share.offer_kw < offers.kw - 1e-6
        offer_kw = share.offer_kw if is_lowered else raises_kw.get(stay.id, offers.kw)
        raised_kw += max(offer_kw - offers.kw, 0.0)
        waits = share.offer_kw > offer_kw + _SMALLEST_RAISE_KW
        raises_pending |= waits and not share.car.is_offline
        why = (Reason.WAITING_FOR_ROOM, None) if waits else _explain(share, offer_kw, room, wiring)
        has_news = offer_kw != offers.kw or stay.id in fallbacks_kw
        if has_news or why != (stay.reason, stay.limited_by) or _is_repeat_due(stay, now_s):
            fallback_kw = fallbacks_kw.get(stay.id, offers.fallback_kw)
            order = Order(
                stay, _setpoint(stay, offer_kw, fallback_kw, why, now), offer_kw, fallback_kw
            )
            (lowered if is_lowered else others).append(order)

    ramp_kw_per_s, ramp_ready_s = site.rules.ramp_kw_per_s, last.ramp_ready_s
    if ramp_kw_per_s and raised_kw:
        ramp_ready_s = now_s + raised_kw / ramp_kw_per_s
    allocated = [budget.used(index) - 1e-6 for index in range(len(room.to_keep))]
    holds_back = raises_pending or any(share.stopped_by is not None for share in shares)
    return Decision(lowered + others, raises_pending, ramp_ready_s, allocated, holds_back)


def _raises_kw(shares: list[Share], room: Room, wiring: Wiring, now_s: float) -> dict[str, float]:
    """The higher offers that fit beside every car's ceiling, by charger."""
    rising = [each for each in shares if each.offer_kw > each.car.offers.kw + 1e-6]
    if not rising:
        return {}
    site, offers_kw = wiring.transformer, ((each.car, each.offer_kw) for each in shares)
    budget = Budget(with_imbalance(room.to_raise, offers_kw, room, wiring, now_s))
    ceilings = {
        each.car: budget.grow(each.car, NO_LOAD, each.car.ceiling(now_s)) for each in shares
    }
    is_crowded = any(each.stopped_by is not None for each in shares)
    ramp_kw = (site.rules.ramp_kw_per_s or math.inf) * site.reaction_s
    raises_kw, used_kw = {}, 0.0
    for share in rising:
        car, connection, offer_kw = share.car, share.car.connection, share.car.offers.kw
        # Do not raise a car that ignores its setpoint while others are limited.
        if car.is_offline or (is_crowded and car.stuck_since_s < math.inf):
            continue
        # A silent car's cut must run its course, or the room would pass back and forth.
        if car.offers.held_kw and car.is_silent(now_s):
            continue
        least_kw = 0.0 if offer_kw else min(share.request.least_kw, share.offer_kw)
        # The ramp must allow one legal step, or a car could never start.
        step_kw = max(connection.min_kw - offer_kw, connection.kw_per_a, least_kw) * (not used_kw)
        ramped_kw = offer_kw + max(ramp_kw - used_kw, step_kw)
        # What may be a late answer may also be an excess that is not known yet.
        fitting_kw = budget.highest_offer_kw(car, ceilings[car])[0] - car.over_kw
        new_kw = connection.round_down(min(share.offer_kw, fitting_kw, ramped_kw))
        reaches_request = new_kw == share.offer_kw and share.stopped_by is None
        is_raise = new_kw > offer_kw + (0.0 if reaches_request else _SMALLEST_RAISE_KW)
        if is_raise and new_kw >= least_kw - 1e-6:
            used_kw += new_kw - offer_kw
            budget.grow(car, ceilings[car], car.load(new_kw))
            raises_kw[share.request.stay.id] = new_kw
    return raises_kw


def _explain(
    share: Share, offer_kw: float, room: Room, wiring: Wiring
) -> tuple[Reason, str | None]:
    request, connection = share.request, share.car.connection
    if request.unused_kw and share.stopped_by is None and offer_kw < request.unused_kw - 1e-3:
        return Reason.CAR_LIMIT if request.reason is not Reason.COMPLETE else request.reason, None
    if offer_kw > request.due_kw + 1e-6 and offer_kw > connection.round_up(request.due_kw) + 1e-6:
        is_spare = request.spare_kw > request.due_kw or request.reason is Reason.COMPLETE
        return request.spare_reason if is_spare else request.reason, None
    if share.stopped_by is None:
        return request.reason, None
    short = offer_kw < connection.round_down(request.due_kw) - 1e-3 or not offer_kw
    if short and (request.due_kw or request.reason is Reason.LIMIT):
        if share.stopped_by == PEAK:
            return Reason.PEAK, None
        constraint = wiring.constraints[share.stopped_by]
        is_blind = any(room.base[limit] is None for limit, _ in constraint.base)
        return Reason.METER_SILENT if is_blind else Reason.LIMIT, constraint.name
    return request.reason, None


def _is_repeat_due(stay: Stay, now_s: float) -> bool:
    site, offers = stay.site, stay.offers
    repeat_s = site.setpoint_valid_s / _REPEATS_PER_VALIDITY
    # A car draws more than it is given if a cut is lost, or if it rises to its fallback.
    if not stay.timeline.is_silent(now_s):
        if offers.held_kw or offers.held_fallback_kw:
            repeat_s = site.reaction_s
        elif offers.expires and offers.fallback_kw > offers.kw:
            repeat_s /= 2
    return offers.told_s == math.inf or now_s - offers.sent_s >= repeat_s


def _setpoint(
    stay: Stay, offer_kw: float, fallback_kw: float, why: tuple[Reason, str | None], now: Now
) -> Setpoint:
    return Setpoint(
        charger_id=stay.id,
        session=stay.record.session,
        power_kw=_to_watts(offer_kw),
        valid_for_s=_valid_for_s(stay.site, rises_on_expiry=fallback_kw > offer_kw),
        fallback_kw=_to_watts(fallback_kw),
        reason=why[0],
        # It follows the clock, so that it also rises across a restart.
        sequence=max(stay.offers.sequence + 1, int(now.utc_s * 1000)),
        current_a=stay.connection.current_a(offer_kw),
        fallback_a=stay.connection.current_a(fallback_kw),
        limited_by=why[1],
    )


def _valid_for_s(site: Transformer, *, rises_on_expiry: bool) -> float:
    """A car rises to its fallback only after the others have fallen to theirs, or, if it alone
    is cut off, after its silence has been noticed and the others have made room.
    """
    valid_s = site.setpoint_valid_s
    if not rises_on_expiry:
        return valid_s
    noticed_s = site.charger_timeout_s + 2 * valid_s / _REPEATS_PER_VALIDITY + 3 * site.reaction_s
    return max(1.5 * valid_s + site.reaction_s, noticed_s)


def _to_watts(power_kw: float) -> float:
    """Rounds down, so that rounding cannot add up to an overload."""
    return math.floor(power_kw * 1000 + 1e-4) / 1000
