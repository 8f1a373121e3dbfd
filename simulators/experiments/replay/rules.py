"""The rivals that ignore prices: each car in turn takes all the room that it can use."""

from collections.abc import Callable

import numpy as np

from controller.model.time import HOUR_S
from simulators.experiments.replay.setpoint_sender import SetpointSender
from simulators.plant.car import Car
from simulators.plant.plant import Plant

Rank = Callable[[Car], tuple[float, ...]]
"""Lower is served first."""

_RERANK_S = 300.0


def first_come(car: Car) -> tuple[float, ...]:
    return (car.visit.arrival_s,)


def least_laxity(car: Car) -> tuple[float, ...]:
    """By the latest possible start, going by what the controller is told too.

    Cars with nothing stated, or past their stated energy, queue last.
    """
    visit = car.visit
    wanted_kwh = visit.energy_kwh if visit.stated_energy_kwh is None else visit.stated_energy_kwh
    if visit.states_nothing or car.energy_kwh >= wanted_kwh:
        return 1, visit.arrival_s
    departure_s = visit.stated_departure_s or visit.departure_s
    return 0, departure_s - (wanted_kwh - car.energy_kwh) / visit.max_kw * HOUR_S


def play_rule(plant: Plant, rank: Rank) -> None:
    """Shares the room anew when cars or base load change, and every five minutes if it is short."""
    sender = SetpointSender(plant.feeder.site)
    shared_for: object = None
    crowded = False
    plant.advance(plant.now_s)
    while not plant.is_finished:
        plant.take_comings_and_goings()
        hungry = [car for car in plant.cars.values() if not car.is_full]
        base_kw = sum(plant.feeder.base_load.phases_kw(plant.now_s))
        round_number = plant.now_s // _RERANK_S
        if (state := (hungry, base_kw, round_number if crowded else None)) != shared_for:
            crowded = _share(sender, sorted(hungry, key=rank), base_kw, plant.now_s)
            shared_for = (*state[:2], round_number if crowded else None)
        next_s = plant.next_change_s()
        plant.advance(min(next_s, (round_number + 1) * _RERANK_S) if crowded else next_s)


def _share(sender: SetpointSender, cars: list[Car], base_kw: float, now_s: float) -> bool:
    """True if some car gets less than it could take."""
    room = sender.room(np.array([base_kw]))[:, 0].tolist()
    crowded = False
    for car in cars:
        connection = sender.connection(car.visit)
        fits_kw = min(room[loading.limit] / loading.per_kw for loading in connection.loadings)
        power_kw = connection.round_down(fits_kw)
        for loading in connection.loadings:
            room[loading.limit] -= power_kw * loading.per_kw
        sender.offer(car, power_kw, now_s)
        crowded |= power_kw < connection.max_kw - 1e-6
    return crowded
