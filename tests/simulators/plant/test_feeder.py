import pytest

from simulators.plant.car import Car
from simulators.plant.feeder import Conductor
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
