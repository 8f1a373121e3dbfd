"""The only source of setpoints. Decreases go out at once; increases wait until there is room."""

import math
from dataclasses import dataclass

from controller.control.dispatch.allocation import PEAK, Budget, Share, allocate
from controller.control.dispatch.fallback import assign_fallbacks
from controller.control.dispatch.requests import PowerRequest
from controller.control.estimation.car_timeline import REPEATS_PER_VALIDITY
from controller.control.estimation.headroom import Room
from controller.control.stays.stay import Stay
from controller.model.commands import Reason, Setpoint
from controller.model.time import Now
from controller.model.wiring import POWER_LIMIT, Wiring

_SMALLEST_RAISE_KW = 0.05


@dataclass(slots=True)
class Dispatcher:
    wiring: Wiring
    blind_room: list[float]
    raises_pending: bool = False
    """Some car waits for room, which the next report from another may free."""
    _ramp_ready_s: float = -math.inf
    _allocated: list[float] | None = None
    """The load of the last allocation on each limit."""

    def still_fits(self, room: Room) -> bool:
        """True if the room calls for no decrease."""
        if self._allocated is None or self._allocated[POWER_LIMIT] > room.below_peak_kw:
            return False
        return all(load <= most for load, most in zip(self._allocated, room.to_keep, strict=True))

    def dispatch(self, requests: list[PowerRequest], room: Room, now: Now) -> list[Setpoint]:
        """The setpoints to send, decreases first."""
        now_s = now.steady_s
        new_fallback = assign_fallbacks(requests, self.blind_room, now_s)
        budget = Budget(room.to_keep, room.below_peak_kw)
        shares = allocate(requests, budget, now_s)
        self._allocated = [
            most - left - 1e-6 for most, left in zip(room.to_keep, budget.left, strict=True)
        ]
        lowered, others = [], []
        for share in shares:
            stay = share.request.stay
            if share.offer_kw < stay.draw.offer_kw - 1e-6:
                self._offer(stay, share.offer_kw, now)
                lowered.append(share)
            else:
                others.append(share)
        raised = self._raise(shares, room, now)

        setpoints = []
        for share in lowered + others:
            stay = share.request.stay
            explained = self._explain(share, room)
            changed = stay.id in raised or stay.draw.changed_s == now_s or stay.id in new_fallback
            if changed or explained != (stay.reason, stay.limited_by) or self._is_due(stay, now_s):
                stay.reason, stay.limited_by = explained
                setpoints.append(self._setpoint(stay, now))
        return setpoints

    def _raise(self, shares: list[Share], room: Room, now: Now) -> set[str]:
        now_s = now.steady_s
        rising = [s for s in shares if s.offer_kw > s.request.stay.draw.offer_kw + 1e-6]
        raised: set[str] = set()
        self.raises_pending = False
        if not rising:
            return raised
        budget = Budget(room.to_raise)
        for share in shares:
            budget.take(share.request.stay, _committed_kw(share.request.stay, now_s))
        ramp_kw_per_s = self.wiring.transformer.rules.ramp_kw_per_s
        ramp_kw = (ramp_kw_per_s or math.inf) * self.wiring.transformer.reaction_s
        used_kw = 0.0

        for share in rising:
            stay = share.request.stay
            draw, connection, committed_kw = stay.draw, stay.connection, _committed_kw(stay, now_s)
            if draw.stuck_kw and any(each.stopped_by is not None for each in shares):
                continue  # It takes what others need, so its offer stays low in case it listens.
            fits_kw = budget.fits_kw(stay)[0]
            if fits_kw > 0 and draw.is_silent(now_s):
                fits_kw /= 2  # What it draws will also be counted as base load.
            # The ramp must allow one legal step, or a car could never start.
            step_kw = (
                max(connection.min_kw - draw.offer_kw, connection.kw_per_a) if not used_kw else 0.0
            )
            ramped_kw = draw.offer_kw + max(ramp_kw - used_kw, step_kw)
            fitting_kw = committed_kw + fits_kw - draw.surplus_kw
            offer_kw = connection.round_down(min(share.offer_kw, fitting_kw + 1e-9, ramped_kw))
            worthwhile = offer_kw > draw.offer_kw + _SMALLEST_RAISE_KW or (
                offer_kw > draw.offer_kw and share.stopped_by is None and offer_kw == share.offer_kw
            )
            if worthwhile and now_s >= self._ramp_ready_s and not draw.offline:
                used_kw += offer_kw - draw.offer_kw
                self._offer(stay, offer_kw, now)
                budget.take(stay, _committed_kw(stay, now_s) - committed_kw)
                raised.add(stay.id)
            waits = share.offer_kw > draw.offer_kw + _SMALLEST_RAISE_KW
            self.raises_pending |= waits and not draw.offline
        if ramp_kw_per_s and used_kw:
            self._ramp_ready_s = now_s + used_kw / ramp_kw_per_s
        return raised

    @staticmethod
    def _offer(stay: Stay, offer_kw: float, now: Now) -> None:
        if bool(offer_kw) != bool(stay.draw.offer_kw):
            stay.switch(bool(offer_kw), now)
        stay.draw.offer(offer_kw, _next_sequence(stay, now), now.steady_s)

    def _explain(self, share: Share, room: Room) -> tuple[Reason, str | None]:
        request = share.request
        offer_kw = request.stay.draw.offer_kw
        if share.offer_kw > offer_kw + _SMALLEST_RAISE_KW:
            return Reason.WAITING_FOR_ROOM, None
        if offer_kw > request.stay.connection.round_up(request.due_kw) + 1e-6:
            return request.spare_reason, None
        if share.stopped_by is None:
            return request.reason, None
        short = offer_kw < request.stay.connection.round_down(request.due_kw) - 1e-3 or not offer_kw
        if short and (request.due_kw or request.reason is Reason.LIMIT):
            if share.stopped_by == PEAK:
                return Reason.PEAK, None
            reason = Reason.METER_SILENT if room.blind[share.stopped_by] else Reason.LIMIT
            return reason, self.wiring.limits[share.stopped_by].name
        return request.reason, None

    def _is_due(self, stay: Stay, now_s: float) -> bool:
        site, draw = self.wiring.transformer, stay.draw
        # A decrease is repeated sooner until the car confirms it, in case it was lost.
        unconfirmed = draw.held_kw > 0 and not draw.is_silent(now_s)
        repeat_s = site.reaction_s if unconfirmed else site.setpoint_valid_s / REPEATS_PER_VALIDITY
        return draw.must_resend or now_s - draw.sent_s >= repeat_s

    def _setpoint(self, stay: Stay, now: Now) -> Setpoint:
        draw = stay.draw
        draw.sent_s, draw.must_resend = now.steady_s, False
        stay.record.sequence = _next_sequence(stay, now)
        return Setpoint(
            charger_id=stay.id,
            session=stay.record.session,
            power_kw=_to_watts(draw.offer_kw),
            valid_for_s=draw.valid_for_s,
            fallback_kw=_to_watts(draw.fallback_kw),
            reason=stay.reason,
            sequence=stay.record.sequence,
            current_a=stay.connection.current_a(draw.offer_kw),
            fallback_a=stay.connection.current_a(draw.fallback_kw),
            limited_by=stay.limited_by,
        )


def _committed_kw(stay: Stay, now_s: float) -> float:
    return max(stay.draw.committed_kw(now_s), stay.uncontrolled_kw)


def _next_sequence(stay: Stay, now: Now) -> int:
    """Follows the clock, so that it also rises across a restart."""
    return max(stay.record.sequence + 1, int(now.utc_s * 1000))


def _to_watts(power_kw: float) -> float:
    """Rounds down, so that rounding cannot add up to an overload."""
    return math.floor(power_kw * 1000 + 1e-4) / 1000
