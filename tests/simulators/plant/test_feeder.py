import pytest

from controller.model.curves import Constant
from controller.model.prices import Prices
from controller.model.site import Charger, Transformer
from simulators.plant.behaviour import Behaviour
from simulators.plant.car import Car
from simulators.plant.feeder import BaseLoad, Conductor, Feeder
from simulators.plant.plant import Plant
from simulators.plant.visits import Visit


def test_a_conductor_excuses_a_rise_of_the_base_load_for_the_grace_only():
    conductor = Conductor("L1", limit=10)
    conductor.carry(base=2, cars=8, start_s=0, end_s=100, grace_s=15)
    conductor.carry(base=5, cars=8, start_s=100, end_s=114, grace_s=15)
    assert conductor.first_caused_s is None
    conductor.carry(base=5, cars=8, start_s=114, end_s=120, grace_s=15)
    assert (conductor.first_caused_s, conductor.caused_h) == (115, pytest.approx(3 * 5 / 3600))


def test_a_conductor_excuses_no_rise_of_the_cars():
    conductor = Conductor("L1", limit=10)
    conductor.carry(base=2, cars=8, start_s=0, end_s=100, grace_s=15)
    conductor.carry(base=2, cars=8.1, start_s=100, end_s=100.5, grace_s=15)
    assert conductor.first_caused_s == 100


def test_a_car_whose_charger_is_no_longer_listed_follows_the_power():
    car = Car(Visit("a", "s", 0, 3600, 10, 11), kw_per_a=0.69)
    setpoint = {"session": "s", "sequence": 1, "power_kw": 5, "fallback_kw": 0, "valid_for_s": 60}
    car.take_setpoint(setpoint, 0)
    car.settle(30)
    assert car.limit_kw == 5


@pytest.mark.parametrize("phases", [("L3",), ("L1", "L2", "L3")])
@pytest.mark.parametrize("at_s", [10, 60])
def test_power_and_currents_agree_while_a_car_starts_on_one_phase(phases, at_s):
    charger = Charger(id="a", phases=phases, max_current_a=16)
    site = Transformer(id="site", capacity_kw=17, max_current_a=25, charger=[charger])
    visit = Visit("a", "s", 0, 3600, 10, 11, phases=3, behaviour=Behaviour(one_phase_s=30))
    feeder = Feeder(site, BaseLoad(Constant(0.0)), 0.0)
    plant = Plant([visit], feeder, Prices(Constant(0.2)), 0)
    plant.advance(0)
    offer = {"power_kw": 2.3 * len(phases), "current_a": 10, "fallback_kw": 0, "fallback_a": 0}
    plant.cars["a"].take_setpoint({"session": "s", "sequence": 1, "valid_for_s": 99, **offer}, 0)
    plant.advance(at_s)
    power_kw, currents_a = feeder.load(None, plant.cars.values(), at_s)
    assert sum(currents_a) == pytest.approx(10 * (len(phases) if at_s > 30 else 1))
    assert power_kw == pytest.approx(0.23 * sum(currents_a))
