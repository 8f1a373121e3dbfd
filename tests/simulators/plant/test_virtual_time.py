"""Virtual time skips what is quiet, but nothing that real devices would answer."""

from itertools import pairwise

from controller.model.commands import Setpoint
from tests.control.rig import START_S, virtual_site, visit


def test_an_attempt_to_wake_a_car_ends_in_time_though_it_gets_only_part_of_its_room():
    cars = [visit("a", 0, 9, 0.6, 3.68, stated_energy_kwh=5), visit("b", 0, 2, 7.3, 3.68)]
    chargers = [{"id": name, "phases": ["L1"], "max_current_a": 16} for name in "ab"]
    site, told = virtual_site(cars, charger=chargers, max_current_a=22), []
    site.listeners.append(
        lambda each: (
            isinstance(each, Setpoint)
            and each.charger_id == "a"
            and site.plant.cars["a"].is_full
            and told.append((site.now.utc_s, each.reason, each.current_a))
        )
    )
    site.run(START_S + 6000)
    attempts_s = [after[0] - at[0] for at, after in pairwise(told) if at[1:] == ("limit", 6)]
    assert attempts_s
    assert max(attempts_s) <= 180
