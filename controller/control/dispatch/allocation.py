"""Sharing the room under every limit among the cars. Plain arithmetic."""

import math

from controller.control.dispatch.requests import PowerRequest
from controller.control.stays.stay import Stay

PEAK = -1
"""Stands for the peak charge where a limit's index would."""


class Budget:
    """What is left under each limit, as cars are counted against it."""

    def __init__(self, room: list[float], below_peak_kw: float = math.inf) -> None:
        self.left = list(room)
        self.below_peak_kw = below_peak_kw

    def take(self, stay: Stay, load_kw: float) -> None:
        if load_kw:
            self.below_peak_kw -= load_kw
            for limit, per_kw, _ in stay.connection.loadings:
                self.left[limit] -= load_kw * per_kw

    def fits_kw(self, stay: Stay) -> tuple[float, int]:
        """How much more the car may load (negative in an overload), and which limit says so."""
        fits_kw, tightest = math.inf, 0
        for limit, per_kw, _ in stay.connection.loadings:
            allowed_kw = self.left[limit] / per_kw
            if allowed_kw < fits_kw:
                fits_kw, tightest = allowed_kw, limit
        return fits_kw, tightest


class Share:
    """One car's part of an allocation."""

    __slots__ = ("load_kw", "offer_kw", "request", "stopped_by")

    def __init__(self, request: PowerRequest, load_kw: float) -> None:
        self.request = request
        self.offer_kw = 0.0
        self.load_kw = load_kw
        self.stopped_by: int | None = None
        """The limit that keeps the car below what it asks for."""

    def grow(self, wanted_kw: float, budget: Budget) -> None:
        if wanted_kw <= self.offer_kw:
            return
        stay = self.request.stay
        fits_kw, limit = budget.fits_kw(stay)
        if budget.below_peak_kw < fits_kw and not self.request.outranks_money:
            fits_kw, limit = budget.below_peak_kw, PEAK
        most_kw = self.load_kw + fits_kw - stay.draw.surplus_kw
        offer_kw = stay.connection.round_down(min(wanted_kw, most_kw + 1e-9))
        self.stopped_by = limit if most_kw + 1e-6 < wanted_kw else None
        if offer_kw > self.offer_kw:
            load_kw = max(self.load_kw, stay.draw.load_kw(offer_kw))
            budget.take(stay, load_kw - self.load_kw)
            self.offer_kw, self.load_kw = offer_kw, load_kw


def allocate(requests: list[PowerRequest], budget: Budget, now_s: float) -> list[Share]:
    """Offers out of `budget`, most urgent car first. So those with most slack are shed first."""
    shares = []
    for request in sorted(requests, key=lambda request: request.rank):
        stay = request.stay
        share = Share(request, max(stay.draw.beyond_control_kw(now_s), stay.uncontrolled_kw))
        budget.take(stay, share.load_kw)
        shares.append(share)
    due = [share for share in shares if share.request.due_kw]

    for share in due:
        if share.request.protected:
            share.grow(share.request.stay.connection.min_kw, budget)
    # Running cars keep their minimum before anyone gets more, so that only the excess is shed.
    # A waiting car that has become more urgent than one of them takes its turn here.
    running = [n for n, share in enumerate(due) if _is_running_at_whole_amperes(share.request.stay)]
    for share in due[: running[-1] + 1 if running else 0]:
        connection = share.request.stay.connection
        share.grow(
            connection.round_up(share.request.due_kw)
            if share.request.urgent
            else connection.min_kw,
            budget,
        )
    # Plans fit exactly, so nobody is rounded up until everybody has been served rounded down.
    for share in due:
        connection = share.request.stay.connection
        share.grow(max(connection.round_down(share.request.due_kw), connection.min_kw), budget)
    for share in due:
        if share.stopped_by is None and share.offer_kw < share.request.due_kw:
            share.grow(share.request.stay.connection.round_up(share.request.due_kw), budget)
    for share in shares:
        if share.request.spare_kw:
            share.grow(share.request.stay.connection.round_down(share.request.spare_kw), budget)
    return shares


def _is_running_at_whole_amperes(stay: Stay) -> bool:
    return stay.connection.min_kw > 0 and stay.draw.offer_kw > 0
