"""Sharing the room under every limit among the cars. Plain arithmetic."""

import math

from controller.control.dispatch.power_request import PowerRequest
from controller.control.estimation.car_timeline import NO_LOAD, CarTimeline, Load
from controller.model.connection import PhaseGroup
from controller.model.wiring import POWER_LIMIT

PEAK = -1
"""Stands for the peak charge where a limit's index would."""


class Budget:
    """What is left under each constraint, as cars are counted against it."""

    def __init__(self, room: list[float], below_peak_kw: float = math.inf) -> None:
        self.room, self.left = room, list(room)
        self.below_peak_kw = below_peak_kw

    def used(self, index: int) -> float:
        return self.room[index] - self.left[index]

    def grow(self, car: CarTimeline, counted: Load, load: Load) -> Load:
        """Counts the car at `load` wherever that is more than before. Returns the new count."""
        more_kw, more_a = max(load[0] - counted[0], 0.0), max(load[1] - counted[1], 0.0)
        self.left[POWER_LIMIT] -= more_kw
        self.below_peak_kw -= more_kw
        for limit, weight in car.weights:
            self.left[limit] -= more_a * weight
        return counted[0] + more_kw, counted[1] + more_a

    def highest_offer_kw(
        self, car: CarTimeline, counted: Load, *, minds_peak: bool = False
    ) -> tuple[float, int]:
        """The offer that fills what is left, and the limit that says so."""
        left, tightest, left_a = self.left, POWER_LIMIT, math.inf
        for limit, weight in car.weights:
            if left[limit] < left_a * weight:
                tightest, left_a = limit, left[limit] / weight
        left_kw, power_limit = left[POWER_LIMIT], POWER_LIMIT
        if minds_peak and self.below_peak_kw < left_kw:
            left_kw, power_limit = self.below_peak_kw, PEAK
        by_power_kw, by_current_kw = car.highest_offer_kw(counted[0] + left_kw, counted[1] + left_a)
        if by_current_kw < by_power_kw:
            return by_current_kw + 1e-9, tightest
        return by_power_kw + 1e-9, power_limit


class Share:
    """One car's part of an allocation."""

    __slots__ = ("car", "load", "offer_kw", "request", "stopped_by")

    def __init__(self, request: PowerRequest) -> None:
        self.request = request
        self.car = request.stay.timeline
        self.offer_kw = 0.0
        self.load = NO_LOAD
        self.stopped_by: int | None = None
        """The limit that keeps the car below what it asks for."""

    def grow(self, wanted_kw: float, budget: Budget, *, at_any_peak: bool = False) -> None:
        if wanted_kw <= self.offer_kw:
            return
        car, minds_peak = self.car, budget.below_peak_kw < math.inf
        minds_peak = minds_peak and not (at_any_peak or self.request.outranks_money(wanted_kw))
        most_kw, limit = budget.highest_offer_kw(car, self.load, minds_peak=minds_peak)
        if (reach := self.request.reach) is not None and reach[0] < most_kw:
            most_kw, limit = reach
        offer_kw = car.connection.round_down(min(wanted_kw, most_kw))
        self.stopped_by = limit if most_kw + 1e-6 < wanted_kw else None
        if car.stuck_since_s < math.inf and car.overdraws() and self._is_over(budget):
            offer_kw = 0.0  # It does not obey a lower offer, but may obey a stop.
        if offer_kw > self.offer_kw and most_kw >= self.request.least_kw:
            self.offer_kw, self.load = offer_kw, budget.grow(car, self.load, car.load(offer_kw))

    def _is_over(self, budget: Budget) -> bool:
        limits = (POWER_LIMIT, *(limit for limit, _ in self.car.weights))
        return any(budget.left[limit] < -1e-6 for limit in limits)


def allocate(requests: list[PowerRequest], budget: Budget, now_s: float) -> list[Share]:
    """Offers out of `budget`, most urgent car first. So those with most slack are shed first."""
    shares = [Share(request) for request in sorted(requests, key=lambda request: request.rank)]
    for share in shares:
        if (fixed := share.car.beyond_control(now_s))[0]:
            share.load = budget.grow(share.car, NO_LOAD, fixed)
    due = [share for share in shares if share.request.due_kw]

    is_pressed = False
    for share in due:
        request = share.request
        is_pressed |= request.out_of_time
        # The pause rules give way to a car that would otherwise be short.
        gives_way = is_pressed and not (request.urgent or request.stay.never_pause)
        if request.shows_phases or (request.protected and not gives_way):
            share.grow(share.car.connection.min_kw, budget, at_any_peak=True)
    if groups_kw := _left_by_group_kw(shares):
        _start_small_groups(due, budget, groups_kw)
        _serve(shares, due, budget, groups_kw)
    _serve(shares, due, budget, {})
    for share in shares:
        if share.request.unused_kw and share.stopped_by is None:
            share.grow(share.car.connection.round_down(share.request.unused_kw), budget)
            share.stopped_by = None
    return shares


def _serve(
    shares: list[Share], due: list[Share], budget: Budget, groups_kw: dict[PhaseGroup, float]
) -> None:
    """What is due, and then spare room. No group gets more than it has left in `groups_kw`."""

    def grow(share: Share, wanted_kw: float) -> None:
        before_kw, group = share.offer_kw, share.car.connection.group
        if groups_kw and group is not None:
            share.grow(min(wanted_kw, before_kw + groups_kw[group]), budget)
            groups_kw[group] -= share.offer_kw - before_kw
        else:
            share.grow(wanted_kw, budget)

    # Running cars keep their minimum before anyone gets more, so that only the excess is shed.
    # A waiting car that has become more urgent than one of them takes its turn here.
    running = [n for n, s in enumerate(due) if s.car.connection.min_kw and s.car.offers.kw]
    for share in due[: running[-1] + 1 if running else 0]:
        connection, request = share.car.connection, share.request
        grow(share, connection.round_up(request.due_kw) if request.urgent else connection.min_kw)
    # Plans fit exactly, so nobody is rounded up until everybody has been served rounded down.
    for share in due:
        connection = share.car.connection
        grow(share, max(connection.round_down(share.request.due_kw), connection.min_kw))
    for share in due:
        if share.stopped_by is None and share.offer_kw < share.request.due_kw:
            grow(share, share.car.connection.round_up(share.request.due_kw))
    for share in shares:
        if share.request.spare_kw:
            grow(share, share.car.connection.round_down(share.request.spare_kw))


def _start_small_groups(
    due: list[Share], budget: Budget, groups_kw: dict[PhaseGroup, float]
) -> None:
    """A group whose plans add up to less than a lowest current gets that current first.

    It costs a busy pair of phases little, while that pair's rounding would leave it nothing.
    """
    running = {share.car.connection.group for share in due if share.offer_kw}
    for share in due:
        group, min_kw = share.car.connection.group, share.car.connection.min_kw
        if group is not None and group not in running and 0 < groups_kw[group] < min_kw:
            share.grow(min_kw, budget)
            groups_kw[group] -= share.offer_kw


def _left_by_group_kw(shares: list[Share]) -> dict[PhaseGroup, float]:
    """What the plans give each group of phases, less its offers so far.

    Where currents add as phasors, an ampere too many on one pair costs the others up to two. So
    pauses, lowest currents and rounding are made up within the group first.
    """
    left_kw: dict[PhaseGroup, float] = {}
    for share in shares:
        if (group := share.car.connection.group) is not None:
            request = share.request
            planned_kw = request.due_kw if request.planned_kw is None else request.planned_kw
            left_kw[group] = left_kw.get(group, 1e-6) + planned_kw - share.offer_kw
    return left_kw
