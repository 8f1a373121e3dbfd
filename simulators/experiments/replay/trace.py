"""What a report draws, at a resolution that keeps its size the same however long the replay."""

import math
from collections import Counter

import numpy as np

from controller.model.time import DAY_S, Floats
from simulators.experiments.replay.garage import Garage
from simulators.plant.car import Car
from simulators.plant.plant import Plant

MOST_STEPS = 1500
MOST_CHARGERS = 80
_STEPS_S = (60, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)


class Trace:
    def __init__(self, garage: Garage) -> None:
        length_s = garage.end_s - garage.start_s
        least_s = length_s / MOST_STEPS
        self.step_s = next(
            (s for s in _STEPS_S if s >= least_s), math.ceil(least_s / DAY_S) * DAY_S
        )
        steps = max(math.ceil(length_s / self.step_s), 1)
        self.edges_s: Floats = garage.start_s + np.arange(steps + 1.0) * self.step_s
        visits = Counter(visit.charger_id for visit in garage.visits)
        self.all_chargers = len(visits)
        self.chargers = sorted(name for name, _ in visits.most_common(MOST_CHARGERS))
        self.cars_kw = np.zeros(steps)
        """The mean of each step."""
        self.peak_kw = np.full(steps, np.nan)
        """The highest load on the transformer in each step, base load included."""
        self.charger_kw = np.zeros((len(self.chargers), steps), np.float32)
        self.plugged_in = np.zeros(self.charger_kw.shape, bool)
        self.sessions = np.zeros((len(garage.visits), 3))
        """For each visit: kWh delivered, cost and pauses."""

    def follow(self, plant: Plant, garage: Garage) -> None:
        rows = {name: row for row, name in enumerate(self.chargers)}
        numbers = {visit.session: number for number, visit in enumerate(garage.visits)}

        def note_span(start_s: float, end_s: float) -> None:
            cars_kw = plant.cars_kw
            load_kw = cars_kw + sum(plant.feeder.base_load.phases_kw(start_s))
            drawing = [
                (rows[n], c.power_kw) for n, c in plant.cars.items() if c.power_kw and n in rows
            ]
            for step in range(*self._steps(start_s, end_s)):
                from_s = garage.start_s + step * self.step_s
                share = (min(end_s, from_s + self.step_s) - max(start_s, from_s)) / self.step_s
                self.cars_kw[step] += cars_kw * share
                self.peak_kw[step] = max(load_kw, self.peak_kw[step])
                for row, power_kw in drawing:
                    self.charger_kw[row, step] += power_kw * share

        def note_stay(car: Car) -> None:
            visit = car.visit
            self.sessions[numbers[visit.session]] = car.energy_kwh, car.cost, car.pauses
            if visit.charger_id in rows:
                first, end = self._steps(visit.arrival_s, visit.departure_s)
                self.plugged_in[rows[visit.charger_id], first:end] = True

        plant.observers.append(note_span)
        plant.when_leaving.append(note_stay)

    def _steps(self, start_s: float, end_s: float) -> tuple[int, int]:
        first = math.floor((start_s - self.edges_s[0]) / self.step_s)
        return first, min(math.ceil((end_s - self.edges_s[0]) / self.step_s), len(self.cars_kw))
