"""What one car asks of the dispatcher."""

from dataclasses import dataclass

from controller.control.stays.stay import Stay
from controller.model.commands import Reason


@dataclass(slots=True)
class PowerRequest:
    """Rates are offers, before rounding to whole amperes. The three are served in this order."""

    stay: Stay
    due_kw: float
    reason: Reason
    spare_kw: float = 0.0
    """A higher rate to take from room that nobody is due."""
    spare_reason: Reason = Reason.SPARE_ROOM
    unused_kw: float = 0.0
    """A rate that the car has not been taking, to offer from room that nobody can use."""
    planned_kw: float | None = None
    """What its plan gives it now, where that is the basis of `due_kw`."""
    least_kw: float = 0.0
    """Less than this is not worth a start."""
    reach: tuple[float, int] | None = None
    """The highest offer that it could be raised to, and the constraint that says so."""
    rank: tuple[float, ...] = ()
    """Lower is served first."""
    urgent: bool = False
    out_of_time: bool = False
    """Any further wait takes energy that its driver has asked for."""
    on_plan: bool = False
    """Its plan still gives it all that it needs, so it need not raise the month's peak."""
    proves_rate: bool = False
    """Its plan counts on a rate that it has not shown, and must soon."""
    shows_phases: bool = False
    """It needs a start, to show whether the limit between phases applies to it."""
    protected: bool = False
    """The pause rules forbid stopping it."""

    def outranks_money(self, offer_kw: float) -> bool:
        """True if the car is to have this offer even where it raises the month's peak."""
        if (self.urgent and not self.on_plan) or self.spare_reason is Reason.OVERSTAY:
            return True
        unplanned = self.reason in (Reason.NO_PLAN, Reason.KEEP_AWAKE, Reason.REGULATION)
        return unplanned and offer_kw <= self.stay.connection.round_up(self.due_kw)
