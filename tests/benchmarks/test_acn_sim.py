"""A short, overbooked morning in ACN-Sim, which judges the wiring by its own constraints."""

from datetime import datetime
from random import Random

import pytest

from benchmarks.acn import referee
from benchmarks.acn.algorithm import Ampherd
from benchmarks.acn.sites import MAX_KW, configured, network_of
from controller.control.aggregator import Setup
from controller.inputs.sessions import ChargeRecord
from simulators.experiments.replay.garage import build_garage

START = datetime(2019, 7, 8, tzinfo=referee.TIMEZONE)
CAPACITY_KW = 30


@pytest.mark.filterwarnings("ignore:.*pkg_resources")
@pytest.mark.parametrize("name", ["caltech", "jpl"])
def test_it_keeps_every_limit_and_beats_least_laxity_first(name):
    ours, theirs = (network_of(name, CAPACITY_KW, continuous=False) for _ in range(2))
    random, records = Random(1), []
    for station in random.sample(ours.station_ids, 14):
        arrival_s = START.timestamp() + 60 * random.randrange(3)
        departure_s = arrival_s + 60 * random.randrange(45, 90, 15)
        records.append(
            ChargeRecord(station, station, None, arrival_s, departure_s, 4.0, None, None)
        )
    setup = Setup(configured(ours, CAPACITY_KW), referee.tariff_prices(START, 1), referee.TIMEZONE)
    garage = build_garage(setup, records, START.timestamp(), MAX_KW)

    outcome = referee.simulate(ours, garage.visits, START, Ampherd(garage))
    rival = referee.simulate(theirs, garage.visits, START, referee.least_laxity_first())
    most_kwh = referee.hindsight_kwh(ours, garage.visits)
    assert most_kwh < 0.8 * outcome.wanted_kwh
    assert outcome.overloaded_minutes == 0
    assert rival.delivered_kwh < outcome.delivered_kwh <= most_kwh
    assert outcome.delivered_kwh >= 0.97 * most_kwh
    whole_kwh = referee.hindsight_kwh(ours, garage.visits, whole_amperes=True)
    assert outcome.delivered_kwh <= whole_kwh + 1e-3 < most_kwh
