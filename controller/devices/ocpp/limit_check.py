"""Whether the limits that a station accepts for one transaction have their effect."""

import math

from controller.devices.limit_reconciler import Limit
from controller.devices.ocpp.negotiation import Negotiation
from controller.devices.ocpp.profile_limit import ProfileLimit
from controller.model.site import Transformer
from controller.model.time import Now

LEAST_A = 5.9
"""No car charges on less than 6 A."""
TOLERANCE_A = 1.5

_DRAWING_A = 1.0
_EXCESS_SHARE = 0.15
_IDLE_PATIENCE_S = 30.0
_PROVEN_PATIENCE_S = 60.0
_SCHEDULE_AGAIN_S = 120.0


class LimitCheck:
    """All times are steady."""

    def __init__(self, site: Transformer, max_current_a: float, negotiation: Negotiation) -> None:
        self.drawn_a: float | None = None
        self.scheduled_a: float | None = None
        """What the station's composite schedule showed, if that was less than the limit."""
        self.is_station_wide = False
        """The schedule of the whole station shows the same."""
        self.is_exceeded = False
        self.is_withheld = False
        """The station has accepted a limit, and says that it offers the car nothing."""
        self._schedule_agreed = self._idles = False
        self._negotiation = negotiation
        self.max_current_a = max_current_a
        self._reaction_s = site.reaction_s
        self._follows = False
        self._excess: tuple[float, float] | None = None
        """Since when the car has drawn too much, and how much it drew then."""
        self._excess_lasted_s = 0.0
        self._idle_since_s = self._at_limit_since_s = math.inf
        self._schedule_s = -math.inf

    def take_reading(
        self,
        power_kw: float,
        current_a: tuple[float, ...] | None,
        reconciler: ProfileLimit,
        now: Now,
    ) -> None:
        limit, form, now_s = reconciler.accepted(now), self._negotiation.form, now.steady_s
        # A limit in watts is kept if the power is, on however few phases.
        in_watts = form is not None and form.unit == "W"
        phases = limit.phases if limit and in_watts else reconciler.wired_phases
        from_power_a = power_kw * 1000 / reconciler.volts / phases
        drawn_a = self.drawn_a = max(current_a) if current_a and not in_watts else from_power_a
        limit_a = reconciler.held_a if limit else None
        if self.scheduled_a is not None and drawn_a > self.scheduled_a + TOLERANCE_A:
            self.scheduled_a = None
        if limit_a is None or drawn_a <= limit_a * (1 + _EXCESS_SHARE) + TOLERANCE_A:
            self._excess, self._excess_lasted_s, self.is_exceeded = None, 0.0, False
        elif self._excess is None or drawn_a < self._excess[1] - TOLERANCE_A:
            self._excess, self._excess_lasted_s = (now_s, drawn_a), 0.0  # It may still be falling.
        else:
            self._excess_lasted_s = now_s - self._excess[0]
        is_telling = limit_a is not None and 0 < limit_a < self.max_current_a - 2 * TOLERANCE_A
        is_at_limit = is_telling and abs(drawn_a - (limit_a or 0)) <= TOLERANCE_A
        # A single reading may be from before this form took over.
        self._at_limit_since_s = min(self._at_limit_since_s, now_s) if is_at_limit else math.inf
        self._follows = now_s - self._at_limit_since_s >= self._reaction_s

    def review(self, limit: Limit | None, state: str | None, now_s: float) -> None:
        """`state` is the connector's, as the station names it."""
        is_drawing = state == "Charging" if self.drawn_a is None else self.drawn_a > _DRAWING_A
        is_idle = bool(limit and limit.current_a) and not is_drawing
        self._idle_since_s = min(self._idle_since_s, now_s) if is_idle else math.inf
        has_idled = now_s - self._idle_since_s >= max(_IDLE_PATIENCE_S, 3 * self._reaction_s)
        is_capped = self.scheduled_a is not None and self.scheduled_a < LEAST_A
        if has_idled or is_drawing:
            self.is_withheld = not is_drawing and (is_capped or state == "SuspendedEVSE")
        elif is_idle and state == "SuspendedEV" and not is_capped:
            self.is_withheld = False
        self._idles = has_idled and state != "SuspendedEV"

    def dismisses_form(self) -> bool:
        """Tells the negotiation what the measurements show. True if another form must be tried."""
        negotiation = self._negotiation
        patience_s = max(3 * self._reaction_s, _PROVEN_PATIENCE_S * negotiation.is_proven)
        exceeds = self._excess_lasted_s >= patience_s
        self.is_exceeded |= exceeds
        is_in_doubt = not (negotiation.is_proven or self._schedule_agreed)
        is_explained = self.scheduled_a is not None and not negotiation.heeds("schedule")
        if exceeds or (self._idles and is_in_doubt and not is_explained):
            if not negotiation.heeds("measurement"):
                return False
            negotiation.ineffective("measurement", gave_too_little=not exceeds)
            self.restart()
            return True
        if self._follows:
            negotiation.proved()
        return False

    def restart(self) -> None:
        """Another form is tried, so what was seen so far does not count against it."""
        self._excess, self._excess_lasted_s, self._idle_since_s = None, 0.0, math.inf
        self._follows = self._idles = self._schedule_agreed = False
        self._schedule_s, self._at_limit_since_s = -math.inf, math.inf

    def wants_schedule(self, now_s: float) -> bool:
        """Once for each transaction, and again now and then while its car gets too little."""
        is_in_doubt = now_s - self._idle_since_s >= _IDLE_PATIENCE_S or self.scheduled_a is not None
        is_due = now_s - self._schedule_s >= _SCHEDULE_AGAIN_S
        return self._schedule_s == -math.inf or (is_in_doubt and is_due)

    def take_schedule(self, scheduled_a: float | None, limit_a: int, now_s: float) -> None:
        """`scheduled_a` is None if the station gave none."""
        if limit_a:  # The default alone would show a pause, so that proves nothing.
            self._schedule_s = now_s
            shown_a = math.inf if scheduled_a is None else scheduled_a
            self._schedule_agreed = abs(shown_a - limit_a) <= TOLERANCE_A
            self.scheduled_a = shown_a if shown_a < limit_a - TOLERANCE_A else None
