"""A depot's night on three connections, for `ampherd plan` and for the daemon."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller import Scenario, Task
from controller.control.aggregator import Aggregator, Setup
from controller.model import events
from controller.model.curves import Series
from controller.model.demand import Demand
from controller.model.history import PastStay
from controller.model.prices import Prices
from controller.model.site import PHASES, Charger, Transformer
from controller.model.time import DAY_S, HOUR_S, Now
from controller.planning.live import PlanRequest

KW_PER_CAR = {"roomy": 5.0, "crowded": 1.5, "overbooked": 0.75}
_START = datetime(2026, 1, 14, 18, tzinfo=UTC)
_SLOTS = 96
_MAX_KW = 6.66
_VOLTS = 230
_PAST_DAYS = 28


def night(cars: int, crowding: str, seed: int) -> Scenario:
    """All cars are there at the start, stay 8 to 24 hours, and want 8 to 30 kWh."""
    random = np.random.default_rng(seed)
    daily = 0.04 * np.cos(np.arange(_SLOTS) / _SLOTS * 2 * np.pi)
    return Scenario(
        start=_START,
        slot_minutes=15,
        capacity_kw=cars * KW_PER_CAR[crowding],
        energy_price_per_kwh=(0.1 + daily + random.uniform(0, 0.02, _SLOTS)).tolist(),
        tasks=[
            Task(
                id=f"car-{number}",
                arrival=_START,
                departure=_START + timedelta(minutes=int(random.integers(8 * 60, 24 * 60))),
                energy_kwh=random.uniform(8, 30),
                max_kw=_MAX_KW,
            )
            for number in range(cars)
        ],
    )


def daemon_at(scenario: Scenario) -> tuple[Aggregator, Now]:
    """The same cars at listed chargers, with the default settings and four weeks of history.

    A third of the cars draw on three phases, and the others on one. Each phase has its own limit.
    """
    start_s, tasks = scenario.start.timestamp(), scenario.tasks
    edges_s = start_s + np.arange(2 * _SLOTS + 1) * 900.0
    prices = Series(edges_s[:-1], edges_s[1:], np.tile(scenario.energy_price_per_kwh, 2))
    site = Transformer(
        id="depot",
        capacity_kw=scenario.capacity_kw,
        max_current_a=scenario.capacity_kw * 1000 / 3 / _VOLTS,
        charger=[
            Charger(id=task.id, phases=(PHASES * 2)[number % 3 :][:3])
            for number, task in enumerate(tasks)
        ],
    )
    aggregator, now = Aggregator(Setup(site, Prices(prices), ZoneInfo("UTC"))), Now(start_s, 0.0)
    random = np.random.default_rng(0)
    for day in range(_PAST_DAYS, 0, -1):
        for after_h in np.sort(random.uniform(0, 12, len(tasks) // 10)):
            arrival_s = start_s - day * DAY_S + after_h * HOUR_S
            departure_s = arrival_s + random.uniform(4, 12) * HOUR_S
            aggregator.learn(PastStay(arrival_s, departure_s, random.uniform(8, 30), _MAX_KW, ""))
    aggregator.apply(events.LoadReading(0.0, (0.0, 0.0, 0.0)), now)
    for number, task in enumerate(tasks):
        demand, phases = Demand(energy_kwh=task.energy_kwh), 1 if number // 3 % 3 else 3
        departure_s = task.departure.timestamp()
        connected = events.Connected(task.id, "s", departure_s, demand, _MAX_KW, phases=phases)
        aggregator.apply(connected, now)
    return aggregator, now


def plan_request(aggregator: Aggregator, now: Now) -> PlanRequest:
    """Has all cars planned again, as the start of a slot does."""
    aggregator.replanner.update()
    later = Now(now.utc_s, now.steady_s + aggregator.setup.options.gather_s)
    request = aggregator.plan_request(now) or aggregator.plan_request(later)
    assert request is not None
    return request
