from dataclasses import replace

import pytest
from pytest import approx

from controller.model.commands import Setpoint
from controller.model.errors import InputError
from simulators.experiments.replay import rules
from simulators.experiments.replay.play import Run, controlled_site, play
from simulators.experiments.replay.policy import Heard, Policy
from tests.simulators.experiments.replay.garages import (
    START_S,
    by_hour,
    commuters,
    figures,
    garage,
    record,
)

LONG_THEN_SHORT = [record("a", 0, 6, 20), record("b", 0.5, 1.6, 10)]


def test_unregulated_charging_starts_at_once_and_makes_newcomers_wait():
    result = figures(garage(LONG_THEN_SHORT), Policy.BASELINE)
    assert (result.sessions, result.sessions_served) == (2, 1)
    assert result.delivered_kwh == approx(20)
    assert result.cost == approx(20 * 0.3, abs=0.01)


def test_least_laxity_lets_the_short_stay_in():
    result = figures(garage(LONG_THEN_SHORT), Policy.LEAST_LAXITY)
    assert result.sessions_served == 2
    assert result.cost == approx(20 * 0.3 + 10 * 0.1, abs=0.02)
    assert result.pauses_per_stay == 0.5


@pytest.mark.parametrize("policy", [Policy.CONTROLLER, Policy.HINDSIGHT])
def test_planning_moves_the_long_stay_into_the_cheap_hours(policy):
    result = figures(garage(LONG_THEN_SHORT, capacity_kw=100), policy)
    assert result.sessions_served == 2
    assert result.cost == approx(10 * 0.3 + 20 * 0.1, rel=0.02)


@pytest.mark.parametrize("policy", list(Policy))
def test_every_policy_keeps_to_circuits_and_base_load(policy):
    site = {
        "circuit": [{"id": "row", "max_current_a": 20, "base_current_a": 4, "metered": True}],
        "charger": [{"id": name, "circuit": "row", "phases": ["L1"]} for name in "ab"],
    }
    records = [record(name, 0, 3, 20) for name in "abc"]
    played = garage(records, 12, 7.36, site=site, base_kw=by_hour({0: 1, 1: 6, 2: 2}))
    outcome = play(Run(played, policy))
    assert outcome.refused_messages == 0
    assert outcome.figures.caused_overload_kwh == outcome.figures.phase_overload_ah == 0
    # The base load leaves 27 kWh.
    assert 24 < outcome.figures.delivered_kwh <= 27.01


def test_a_charge_beyond_the_charger_is_counted_apart():
    played = garage([record("a", 0, 2, 26), record("b", 3, 5, 5)])
    assert (played.impossible_sessions, played.impossible_kwh) == (1, approx(6, abs=0.01))
    result = figures(played, Policy.CONTROLLER)
    assert (result.sessions_served, result.wanted_kwh) == (2, approx(25, abs=0.01))


@pytest.mark.parametrize("policy", [Policy.CONTROLLER, Policy.BASELINE, Policy.HINDSIGHT])
def test_overlapping_records_of_one_charger_and_session_are_played_to_their_ends(policy):
    records = [replace(record("a/#", at_h, 3, 15), session="same") for at_h in (0, 0.25)]
    result = figures(garage(records, capacity_kw=20, whole_amperes=True), policy)
    assert (result.sessions_served, result.delivered_kwh) == (2, approx(30, abs=0.1))


def test_the_controller_hears_what_was_stated_while_the_car_does_what_it_did():
    leaves_early = [record("a", 0, 1.5, 10, stated_h=6, stated_kwh=10)]
    asks_too_little = [record("a", 0, 6, 10, stated_h=6, stated_kwh=4)]

    def delivered_kwh(records, heard, policy=Policy.CONTROLLER, site=None):
        played = garage(records, capacity_kw=100, heard=heard, site=site)
        options = played.setup.options.model_copy(update={"anticipate": False})
        played = replace(played, setup=replace(played.setup, options=options))
        return figures(played, policy).delivered_kwh

    assert delivered_kwh(leaves_early, Heard.TRUTH) == approx(10, abs=0.1)
    assert delivered_kwh(leaves_early, Heard.STATED_DEPARTURE) == 0
    assert delivered_kwh(leaves_early, Heard.STATED, Policy.HINDSIGHT) == approx(10)
    # A car that is not full charges with what is offered for heating its cabin.
    assert delivered_kwh(asks_too_little, Heard.STATED) == approx(4 + 5, abs=0.1)
    no_heating = {"rules": {"preconditioning_kwh": 0}}
    assert delivered_kwh(asks_too_little, Heard.STATED, site=no_heating) == approx(4, abs=0.1)
    assert delivered_kwh(asks_too_little, Heard.STATED_DEPARTURE) == approx(10, abs=0.1)


def test_a_driver_who_stated_nothing_gives_nothing_away():
    (visit,) = garage([record("a", 0, 2, 5)], heard=Heard.STATED).visits
    assert visit.states_nothing


@pytest.mark.parametrize("policy", [Policy.CONTROLLER, Policy.BASELINE, Policy.LEAST_LAXITY])
def test_whole_amperes_are_zero_or_from_six(policy):
    played = garage([record(name, 0, 5, 12) for name in "abc"], 9, 7.36, whole_amperes=True)
    plant, amperes = played.new_plant(), set()
    plant.observers.append(
        lambda *_: amperes.update(round(car.power_kw / 0.23, 6) for car in plant.cars.values())
    )
    if policy is Policy.CONTROLLER:
        controlled_site(plant, played).run()
    else:
        rules.play_rule(
            plant, rules.first_come if policy is Policy.BASELINE else rules.least_laxity
        )
    assert len(amperes) > 2
    assert amperes <= {0, *range(6, 33)}


def test_whole_amperes_need_a_charger_of_six():
    with pytest.raises(InputError, match="less than 6 A at 230 V"):
        garage([record("a", 0, 1, 1)], max_kw=1, whole_amperes=True)


def setpoints_before(until_h, records):
    played = garage(records, 5, 7.36)
    plant, heard = played.new_plant(), []
    site = controlled_site(plant, played)
    site.listeners.append(lambda command: heard.append((plant.now_s, command)))
    until_s = START_S + until_h * 3600
    site.run(until_s)
    return [(at_s, each) for at_s, each in heard if isinstance(each, Setpoint) and at_s < until_s]


def test_changing_later_records_changes_no_earlier_setpoint():
    past = commuters(days=14, first_day=-14)
    ended = [each for each in past if each.departure_s <= START_S]
    still_there = [each for each in past if each not in ended]
    assert still_there
    first = [record("a", 12, 31, 4), record("b", 13, 32, 5)]  # Alone, both fit the cheap hours.
    one_future = [*still_there, record("c", 18, 28, 30)]
    another = [replace(each, energy_kwh=70) for each in still_there]
    another += [record(name, 18, 29, 60) for name in "defa"]

    setpoints = setpoints_before(18, ended + first + one_future)
    assert setpoints == setpoints_before(18, ended + first + another)
    # The past does count, so the same check would have seen the future if it had got in.
    assert setpoints != setpoints_before(18, first + one_future)
