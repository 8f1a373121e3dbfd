"""How far a car on unknown phases can be raised, so that it holds no room which it cannot get."""

import math
from dataclasses import replace

from controller.control.dispatch.power_request import PowerRequest
from controller.control.estimation.room import Room


def within_reach(request: PowerRequest, room: Room) -> PowerRequest:
    """A raise counts its present draw twice: as its own, and as base load on every phase.

    No cut of another car frees that part of the room.
    """
    car = request.stay.timeline
    connection, offer_kw = car.connection, car.offers.kw
    if connection.kw_per_a or connection.live_wires == 3 or not (offer_kw and connection.weights):
        return request
    own_a = car.load(offer_kw)[1]
    room_a, limit = min(
        (max(room.to_raise[limit] / weight, room.to_keep[limit] / weight - own_a), limit)
        for limit, weight in connection.weights
    )
    most_kw = max(car.highest_offer_kw(math.inf, room_a)[1], offer_kw)
    return request if most_kw >= connection.max_kw else replace(request, reach=(most_kw, limit))
