"""Who comes when: visits, and the paper's fleet."""

from dataclasses import dataclass

import numpy as np

from controller.model.time import HOUR_S
from simulators.plant.behaviour import IDEAL, Behaviour


@dataclass(frozen=True, slots=True)
class Battery:
    capacity_kwh: float
    soc: float
    target_soc: float
    efficiency: float
    taper_from_soc: float = 0.85
    """Above this the highest rate falls in a straight line, to a tenth when full."""


@dataclass(frozen=True, slots=True)
class Visit:
    """What a car really does, and where it differs, what its driver states."""

    charger_id: str
    session: str
    arrival_s: float
    departure_s: float
    energy_kwh: float
    """From the grid. The car stops by itself once it has this."""
    max_kw: float
    battery: Battery | None = None
    stated_departure_s: float | None = None
    stated_energy_kwh: float | None = None
    states_nothing: bool = False
    driver: str | None = None
    phases: int = 1
    reaction_s: float = 2.0
    charges_at_once: bool = False
    behaviour: Behaviour = IDEAL

    @property
    def possible_kwh(self) -> float:
        """What the car could get with a connection to itself."""
        return min(self.energy_kwh, self.max_kw * (self.departure_s - self.arrival_s) / HOUR_S)


def paper_fleet(cars: int, seed: int, noon_s: float, max_kw: float = 4.4) -> list[Visit]:
    """The fleet of the paper's section VI, for the 24 hours from `noon_s`, in order of arrival.

    Arrivals are normal about 18:00 and departures about 07:00, both with a deviation of two hours.
    The state of charge is uniform from 0.3 to 0.9. A draw that leaves the 24 hours, or too little
    time for the car to charge even alone, is drawn again.
    """
    random = np.random.default_rng(seed)
    drawn: list[tuple[int, int, float, float]] = []
    while len(drawn) < cars:
        arrival_min, departure_min = (round(random.normal(hour, 2) * 60) for hour in (6, 19))
        soc = round(random.uniform(0.3, 0.9), 3)
        charging_min = (0.9 - soc) * 16 / 0.9 / max_kw * 60
        if 0 <= arrival_min < departure_min - charging_min - 30 and departure_min <= 24 * 60:
            drawn.append((arrival_min, departure_min, soc, random.uniform(1, 4)))
    return [
        Visit(
            charger_id=f"ev{number}",
            session=f"{seed}-{int(noon_s)}-{number}",
            arrival_s=noon_s + arrival_min * 60,
            departure_s=noon_s + departure_min * 60,
            energy_kwh=(0.9 - soc) * 16 / 0.9,
            max_kw=max_kw,
            battery=Battery(capacity_kwh=16, soc=soc, target_soc=0.9, efficiency=0.9),
            reaction_s=reaction_s,
        )
        for number, (arrival_min, departure_min, soc, reaction_s) in enumerate(sorted(drawn), 1)
    ]
