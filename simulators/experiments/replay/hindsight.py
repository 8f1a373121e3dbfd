"""The hindsight optimum, solved in overlapping windows and played on the plant."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from controller.model.peaks import month_end_s
from controller.model.time import DAY_S, Floats
from simulators.experiments.replay.garage import REACTION_S, Garage
from simulators.experiments.replay.setpoint_sender import SetpointSender
from simulators.experiments.replay.timeline import Timeline
from simulators.experiments.replay.window import best_rates_kw
from simulators.plant.plant import Plant
from simulators.plant.visits import Visit

WINDOW_S = 3 * DAY_S
"""How much of each solve is kept. With a peak charge it is the month, which shares one peak."""
OVERLAP_S = 3 * DAY_S
"""How far past that it knows who arrives. Every car that it knows is planned to its departure."""

Change = tuple[float, Visit, float]
"""From this moment, this car draws this many kW."""


def play_hindsight(plant: Plant, garage: Garage, window_s: float = WINDOW_S) -> None:
    """Setpoints go out early by the cars' reaction time, so they take effect as planned."""
    sender = SetpointSender(plant.feeder.site)
    for at_s, visit, power_kw in _changes(garage, window_s):
        plant.advance(at_s - REACTION_S)
        plant.take_comings_and_goings()
        sender.offer(plant.cars[visit.charger_id], power_kw, plant.now_s)
    plant.advance(garage.end_s)


def _changes(garage: Garage, window_s: float) -> Iterator[Change]:
    setup, start_s, end_s = garage.setup, garage.start_s, garage.end_s
    to_come = (replace(each, arrival_s=each.arrival_s + REACTION_S) for each in garage.visits)
    coming = next(to_come, None)
    known: list[Visit] = []
    while known or coming:
        by_month = setup.prices.peak_per_kw > 0
        until_s = month_end_s(start_s, setup.timezone) if by_month else start_s + window_s
        while coming and coming.arrival_s < until_s + OVERLAP_S:
            if coming.energy_kwh > 0 and coming.departure_s > coming.arrival_s:
                known.append(coming)
            coming = next(to_come, None)
        if coming is None:
            until_s = end_s
        if known:
            timeline = Timeline(setup, known, start_s, until_s)
            power_kw = best_rates_kw(setup, known, timeline)
            yield from _steps(timeline, known, power_kw, until_s)
            known = _what_is_left(timeline, known, power_kw, until_s)
        start_s = until_s


def _steps(timeline: Timeline, visits: list[Visit], kw: Floats, until_s: float) -> list[Change]:
    """Each car's first cell, and every cell in which its rate differs from the one before."""
    differs = (np.diff(timeline.car, prepend=-1) != 0) | (np.diff(kw, prepend=0.0) != 0)
    cells = np.flatnonzero(differs & (timeline.starts_s < until_s))
    steps = [(float(timeline.starts_s[n]), visits[timeline.car[n]], float(kw[n])) for n in cells]
    return sorted(steps, key=lambda step: step[0])


def _what_is_left(
    timeline: Timeline, visits: list[Visit], kw: Floats, until_s: float
) -> list[Visit]:
    drawn_kwh = np.bincount(timeline.car, kw * timeline.hours * (timeline.starts_s < until_s))
    return [
        replace(
            visit,
            arrival_s=max(visit.arrival_s, until_s),
            energy_kwh=max(visit.energy_kwh - kwh, 0.0),
        )
        for visit, kwh in zip(visits, drawn_kwh.tolist(), strict=True)
        if visit.departure_s > until_s
    ]
