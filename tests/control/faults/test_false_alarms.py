"""Sound meters and obedient cars must not be taken for faulty ones."""

import pytest

from controller.model import events
from tests.control.house import House
from tests.control.rig import Rig


def alarms(house, seconds):
    return {kind for _ in range(seconds // 10) for kind in house.wait(10).problems()}


@pytest.mark.parametrize("stale_power_s", [0, 50])
def test_a_draw_that_fell_between_two_readings_does_not_condemn_the_meter(stale_power_s):
    house, until_s = House(5), []

    def blip(kind, payload):
        if kind == "telemetry" and house.now_s < max(until_s, default=0):
            return payload | {"power_kw": 11.04, "current_a": [16, 16, 16]}
        return payload

    house.edit = blip
    house.plug(timer_s=10_000, report_period_s=30, counter="absent")
    house.wait(200)
    until_s.append(house.now_s + 30 + stale_power_s)
    assert "meter-wrong" not in alarms(house, 400)


def test_a_frozen_meter_is_found_even_by_a_car_that_a_probe_must_pause():
    house = House(5, charger=[{"id": "a", "max_current_a": 6}])
    house.meter.failure = "frozen"
    house.plug()
    assert "meter-wrong" in alarms(house, 300)


def test_one_quiet_phase_with_no_car_on_it_is_no_frozen_meter():
    house = House(5, {"noise": 0.003}, charger=[{"id": "a", "phases": ["L1"], "max_current_a": 16}])
    house.plug(phases=1)
    house.wait(600)

    def steady(kind, payload):
        if kind == "load":
            payload = payload | {"current_a": [payload["current_a"][0], 5.0, 5.0]}
        return payload

    house.edit = steady
    assert not alarms(house, 300)
    assert house.amperes() == 16


def test_a_charger_that_has_a_later_sequence_is_caught_up_with():
    rig = Rig()
    rig.meter(0)
    rig.connect("a")
    ahead = rig.setpoints["a"].sequence + 86_400_000
    rig.wait(1)
    rig.report("a", 0, sequence=ahead)
    rig.meter(0)
    assert rig.setpoints["a"].sequence > ahead


def test_a_car_that_is_paused_whenever_it_reports_has_no_faulty_power_reading():
    rig = Rig(options={"scheme": "baseline"})
    rig.meter(0)
    rig.connect("a", max_kw=3.6)
    for minute in range(1, 5):
        rig.wait(58)
        rig.meter(30)
        rig.wait(1)
        rig.send(events.Telemetry("a", 0, 0.05 * minute))
        assert "power-reading" not in rig.problems()
        rig.wait(1)
        rig.meter(0)


def test_a_load_that_is_off_for_a_minute_just_as_a_car_starts_is_no_late_meter():
    house = House(16, max_current_a=63, capacity_kw=45, meter={"noise": 0.003})
    house.plug()
    house.set_load(0.6)
    house.wait(60).set_load(16)
    assert house.wait(120).problems() == set()
