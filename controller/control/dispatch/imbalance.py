"""The limit between phases: cars on one phase may draw that much more than is surely on the others.

So the phases rise in turns, each on the others' reports, and fall together.
"""

from collections.abc import Iterable

from controller.control.dispatch.allocation import Budget, Share, allocate
from controller.control.dispatch.power_request import PowerRequest
from controller.control.estimation.car_timeline import CarTimeline, capped
from controller.control.estimation.measurement import STANDBY_KW
from controller.control.estimation.room import Room
from controller.model.wiring import PHASE_PAIRS, Wiring

_MOST_ROUNDS = 4


def allocate_in_balance(
    requests: list[PowerRequest], room: Room, wiring: Wiring, now_s: float
) -> tuple[list[Share], Budget]:
    """A lower offer on one phase takes room from the others, so it may take several rounds."""
    left = room_beside_offers(requests, room, wiring, now_s)
    for round_number in range(1, _MOST_ROUNDS + 1):
        budget = Budget(left, room.below_peak_kw)
        shares = allocate(requests, budget, now_s)
        if not wiring.imbalance:
            break
        # The last round gets room that counts on no other phase, so its allocation always holds.
        counted = shares if round_number < _MOST_ROUNDS - 1 else []
        offers_kw = ((each.car, each.offer_kw) for each in counted)
        borne = with_imbalance(room.to_keep, offers_kw, room, wiring, now_s)
        if all(budget.used(index) <= borne[index] + 1e-6 for index in wiring.imbalance):
            break
        left = list(map(min, left, borne))
    return shares, budget


def room_beside_offers(
    requests: list[PowerRequest], room: Room, wiring: Wiring, now_s: float
) -> list[float]:
    """By constraint, while the cars on the other phases keep their present offers."""
    offers_kw = ((each.stay.timeline, each.stay.offers.kw) for each in requests)
    return with_imbalance(room.to_keep, offers_kw, room, wiring, now_s)


def with_imbalance(
    left: list[float],
    offers_kw: Iterable[tuple[CarTimeline, float]],
    room: Room,
    wiring: Wiring,
    now_s: float,
) -> list[float]:
    """`left`, with the room that these offers and the cars' last reports leave on each phase."""
    if not wiring.imbalance:
        return left
    first, sure_a, untaken_a = wiring.imbalance[0], [0.0] * 3, [0.0] * 3
    for car, offer_kw in offers_kw:
        is_known = not car.is_silent(now_s) and car.lost_track_s < car.heard_s
        if not (car.is_uneven and is_known and offer_kw and car.reported_kw > STANDBY_KW):
            continue
        report = car.reports[-1]
        draw = capped(report, min(offer_kw, car.offers.lowest_kw(car.heard_s, now_s)))
        for index, terminal in car.connection.imbalance:
            sure_a[index - first] += draw[terminal]
            # A car counts with its offer on its own phase, so what it never takes is given back.
            if draw[terminal] and offer_kw <= car.offers.kw and not car.is_starting(now_s):
                untaken_a[index - first] += report.deficit_kw * car.connection.a_per_kw
    above_a: list[list[float]] = [[], [], []]
    for (high, low), allowed_a in zip(PHASE_PAIRS, room.imbalance_a, strict=True):
        above_a[high].append(allowed_a + sure_a[low])
    return left[:first] + [max(min(above_a[n]) + untaken_a[n], 0.0) for n in range(3)]
