"""Small sites and records whose right answers can be worked out on paper."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.control.aggregator import Setup
from controller.inputs.sessions import ChargeRecord
from controller.model.curves import Constant, DailyProfile
from controller.model.prices import Prices
from controller.model.site import Transformer
from simulators.experiments.replay.garage import build_garage
from simulators.experiments.replay.play import Run, play

UTC = ZoneInfo("UTC")
START_S = datetime(2026, 1, 5, tzinfo=UTC).timestamp()
NO_LOAD = Constant(0.0)


def by_hour(values):
    """A daily profile from {hour: value}."""
    return DailyProfile(tuple(hour * 3600.0 for hour in values), tuple(values.values()), UTC)


CHEAP_FROM_2_TO_4 = by_hour({0: 0.3, 2: 0.1, 4: 0.3})


def record(charger, arrival_h, departure_h, kwh, stated_h=None, stated_kwh=None):
    stated_s = None if stated_h is None else START_S + stated_h * 3600
    times_s = START_S + arrival_h * 3600, START_S + departure_h * 3600
    return ChargeRecord(
        f"{charger}@{arrival_h}", charger, None, *times_s, kwh, stated_s, stated_kwh
    )


def garage(
    records, capacity_kw=10, max_kw=10, *, site=None, prices=None, base_kw=NO_LOAD, **options
):
    setup = Setup(
        Transformer(id="garage", capacity_kw=capacity_kw, **(site or {})),
        Prices(**{"energy_per_kwh": CHEAP_FROM_2_TO_4, **(prices or {})}),
        UTC,
        base_load_kw=base_kw,
    )
    return build_garage(setup, records, START_S, max_kw, **options)


def figures(garage, policy):
    return play(Run(garage, policy)).figures


def commuters(days, cars=6, seed=1, first_day=0):
    """Overnight stays, some of which last several days."""
    random = np.random.default_rng(seed)
    arrivals_h = [
        (car, 24 * day + random.uniform(14, 22))
        for day in range(first_day, first_day + days)
        for car in range(cars)
    ]
    return [
        record(f"bay-{car}", at_h, at_h + random.choice([4, 12, 15, 60]), random.uniform(4, 25))
        for car, at_h in arrivals_h
    ]
